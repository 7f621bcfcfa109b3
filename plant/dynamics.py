"""Orbit and attitude of a rigid body with rotors, by fourth-order Runge-Kutta.

The state holds the total angular momentum in inertial axes, which only outside torques can change. Whatever the
rotors do, and wherever they meet a limit, it is conserved exactly. The rate follows as ω = J⁻¹(RᵀH − h).
"""

import math

from plant.craft import Craft
from spacemath.arc import arc_at
from spacemath.compiled import kernel, run
from spacemath.ephemeris import ground_velocity
from spacemath.gravity import earth_gravity, third_body_gravity
from spacemath.rotations import Quat, multiply, normalised, rotate_back, to_matrix
from spacemath.vectors import ZERO, Mat3, Vec3, add, add_scaled, cross, matvec, norm, sub, vecmat

MAX_STEP_S = 1.0
MAX_TURN_RAD = 0.04  # per step

State = tuple[Vec3, Vec3, Quat, Vec3]  # position, velocity, attitude, angular momentum


@kernel
def longest_step(craft: Craft) -> float:
    """Short enough for the body's turning, and for the nutation that stored momentum causes."""
    pace = max(norm(craft.truth.rate_rad_s), 0.25 * craft.agility * norm(craft.momentum))
    return min(craft.longest_step_s, MAX_TURN_RAD / pace) if pace > 0.0 else craft.longest_step_s


@kernel
def airspeed(craft: Craft, position: Vec3, velocity: Vec3) -> Vec3:
    return sub(velocity, ground_velocity(craft.ephemeris, position)) if craft.air_turns else velocity


@kernel
def outside_loads(craft: Craft, state: State, to_inertial: Mat3, field: Vec3, pull: Vec3) -> tuple[Vec3, Vec3, Vec3]:
    """Force and torque in body axes, and inertial gravity."""
    position, velocity, force = state[0], state[1], craft.drive.force_N
    torque = add(craft.drive.torque_N_m, cross(craft.drive.dipole_A_m2, vecmat(field, to_inertial)))
    gravity = add(earth_gravity(craft.ephemeris, position), pull)
    if len(craft.disturbances) == 0:
        return force, torque, gravity
    loads = craft.loads
    loads.position_m, loads.velocity_m_s, loads.to_inertial = position, velocity, to_inertial
    loads.field_T, loads.force_N, loads.torque_N_m, loads.gravity_m_s2 = field, force, torque, gravity
    for disturbance in craft.disturbances:
        run(disturbance, loads)
    return loads.force_N, loads.torque_N_m, loads.gravity_m_s2


@kernel
def rates_of(state: State, to_inertial: Mat3, rate: Vec3, loads: tuple[Vec3, Vec3, Vec3], mass: float) -> State:
    (force, torque, acceleration), (x, y, z) = loads, rate
    if force != ZERO:
        acceleration = add_scaled(acceleration, matvec(to_inertial, force), 1.0 / mass)
    return state[1], acceleration, multiply(state[2], (0.0, 0.5 * x, 0.5 * y, 0.5 * z)), matvec(to_inertial, torque)


@kernel
def _slope(craft: Craft, state: State, stored: Vec3, field: Vec3, pull: Vec3, mass: float) -> State:
    to_inertial = to_matrix(state[2])
    rate = matvec(craft.free_inverse, sub(vecmat(state[3], to_inertial), stored))
    return rates_of(state, to_inertial, rate, outside_loads(craft, state, to_inertial, field, pull), mass)


@kernel
def moved(state: State, slope: State, span: float) -> State:
    q, turning = state[2], slope[2]
    return (
        add_scaled(state[0], slope[0], span),
        add_scaled(state[1], slope[1], span),
        (q[0] + turning[0] * span, q[1] + turning[1] * span, q[2] + turning[2] * span, q[3] + turning[3] * span),
        add_scaled(state[3], slope[3], span),
    )


@kernel
def begin_step(craft: Craft) -> tuple[State, Vec3, float]:
    """The state, and the pull of the Sun and Moon and the mass at the middle of the step."""
    truth, half = craft.truth, 0.5 * craft.step_s
    middle = add_scaled(truth.position_m, truth.velocity_m_s, half)
    pull = third_body_gravity(craft.ephemeris, craft.time_s + half, middle)
    start = (truth.position_m, truth.velocity_m_s, truth.attitude, craft.momentum)
    return start, pull, truth.mass_kg - craft.drive.mass_flow_kg_s * half


@kernel
def end_step(craft: Craft, end: State) -> None:
    truth = craft.truth
    truth.position_m, truth.velocity_m_s, attitude, craft.momentum = end
    truth.attitude = normalised(attitude)
    truth.mass_kg -= craft.drive.mass_flow_kg_s * craft.step_s


@kernel
def integrate(craft: Craft) -> None:
    """One step of craft.step_s under craft.drive."""
    truth, drive, loads, step, now = craft.truth, craft.drive, craft.loads, craft.step_s, craft.time_s
    (start, pull, mass), half = begin_step(craft), 0.5 * step
    field = arc_at(craft.field.arc, now + half)

    loads.opens_step, loads.elapsed_s = True, 0.0
    first = _slope(craft, start, drive.stored_start, arc_at(craft.field.arc, now), pull, mass)
    loads.opens_step, loads.elapsed_s = False, half
    second = _slope(craft, moved(start, first, half), drive.stored_middle, field, pull, mass)
    third = _slope(craft, moved(start, second, half), drive.stored_middle, field, pull, mass)
    loads.elapsed_s = step
    last = _slope(craft, moved(start, third, step), drive.stored_end, arc_at(craft.field.arc, now + step), pull, mass)
    end_step(craft, moved(start, moved(moved(first, last, 1.0), moved(second, third, 1.0), 2.0), step / 6.0))
    truth.rate_rad_s = matvec(craft.free_inverse, sub(rotate_back(truth.attitude, craft.momentum), drive.stored_end))


@kernel
def even_step(remaining_s: float, longest_s: float) -> float:
    """The step that covers what remains in the fewest equal parts."""
    return remaining_s if remaining_s <= longest_s else remaining_s / math.ceil(remaining_s / longest_s)
