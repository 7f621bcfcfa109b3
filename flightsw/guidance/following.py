"""The goal that the scenario's target sets, and the errors from the reference that the laws work on."""

from flightsw.core.computer import Computer
from spacemath.compiled import Record, kernel
from spacemath.gravity import earth_gravity
from spacemath.orbits import orbital_rate
from spacemath.rotations import NO_ROTATION, Quat, relative, rotate_back, to_rotation_vector, turned
from spacemath.targets import Frame, aim, nearest_meeting
from spacemath.vectors import ZERO, Vec3, add, add_scaled, cross, reject, scale, sub

LOOK_AHEAD_S = 0.25


@kernel
def orbit_after(computer: Computer, span_s: float) -> tuple[Vec3, Vec3]:
    """For a moment ahead or behind."""
    position, velocity = computer.estimates.position_m, computer.estimates.velocity_m_s
    pull = earth_gravity(computer.ephemeris, position)
    return add_scaled(position, add_scaled(velocity, pull, 0.5 * span_s), span_s), add_scaled(velocity, pull, span_s)


@kernel
def _aim_after(computer: Computer, span_s: float) -> Quat:
    position, velocity = orbit_after(computer, span_s)
    return aim(computer.target, computer.ephemeris, computer.time_s + span_s, position, velocity)


@kernel
def differentiate(before: Quat, now: Quat, after: Quat, span_s: float) -> tuple[Vec3, Vec3]:
    """The rate and acceleration of an attitude, from its values `span_s` before and after."""
    behind, ahead = to_rotation_vector(relative(before, now)), to_rotation_vector(relative(after, now))
    return scale(sub(ahead, behind), 0.5 / span_s), scale(add(ahead, behind), 1.0 / span_s**2)


@kernel
def _free_the_turn(computer: Computer, earlier: Quat) -> None:
    """Rotors follow a goal that spins on from where it was. Coils cannot keep a phase, so theirs starts from the craft."""
    target, goal = computer.target, computer.goal
    spin, aimed = scale(target.axis, target.spin_rad_s), goal.attitude
    is_continued = computer.rotors.torque_N_m > 0.0 and computer.reference.valid and not goal.jumped
    start = turned(earlier, scale(spin, computer.step_s)) if is_continued else computer.estimates.attitude
    goal.attitude = nearest_meeting(target, aimed, start)
    free = relative(goal.attitude, aimed)
    across = reject(rotate_back(free, goal.rate_rad_s), target.axis)
    goal.rate_rad_s = add(across, spin)
    goal.acceleration_rad_s2 = add(
        reject(rotate_back(free, goal.acceleration_rad_s2), target.axis), cross(across, spin)
    )


@kernel
def follow_target(_state: Record, computer: Computer) -> None:
    estimates, target, goal = computer.estimates, computer.target, computer.goal
    goal.valid, goal.improvised = estimates.orbit_valid or target.frame == Frame.INERTIAL, False
    computer.spin_rad_s = target.spin_rad_s
    if not goal.valid:
        return
    earlier = goal.attitude
    goal.attitude = aim(target, computer.ephemeris, computer.time_s, estimates.position_m, estimates.velocity_m_s)
    goal.rate_rad_s = goal.acceleration_rad_s2 = ZERO
    if target.frame == Frame.ORBITAL:
        goal.rate_rad_s = rotate_back(goal.attitude, orbital_rate(estimates.position_m, estimates.velocity_m_s))
    elif target.frame == Frame.GROUND:
        before, after = _aim_after(computer, -LOOK_AHEAD_S), _aim_after(computer, LOOK_AHEAD_S)
        goal.rate_rad_s, goal.acceleration_rad_s2 = differentiate(before, goal.attitude, after, LOOK_AHEAD_S)
    if target.holds_axis:
        _free_the_turn(computer, earlier)


@kernel
def find_errors(computer: Computer) -> None:
    """Without a reference, the errors are those from being at rest where the craft is."""
    estimates, reference = computer.estimates, computer.reference
    estimates.error_valid = reference.valid
    error = estimates.attitude_error = (
        relative(estimates.attitude, reference.attitude) if reference.valid else NO_ROTATION
    )
    wanted = estimates.reference_rate_rad_s = rotate_back(error, reference.rate_rad_s) if reference.valid else ZERO
    estimates.rate_error_rad_s = sub(estimates.rate_rad_s, wanted) if estimates.rate_valid else ZERO
    acceleration = rotate_back(error, reference.acceleration_rad_s2) if reference.valid else ZERO
    estimates.reference_acceleration_rad_s2 = add(acceleration, cross(wanted, estimates.rate_rad_s))


@kernel
def follow_nothing(_state: Record, computer: Computer) -> None:
    computer.reference.valid = computer.reference.manoeuvring = computer.reference.slewing = False
    computer.spin_rad_s = 0.0
    find_errors(computer)
