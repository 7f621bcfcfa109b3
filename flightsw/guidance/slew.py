"""Smooth slews. The reference is the goal turned by φ(t), a quintic that shrinks to nothing.

It matches attitude, rate and acceleration at both ends, even while the goal moves.
"""

import math

from flightsw.core.computer import Computer, Goal, Motion
from flightsw.core.rigid_body import torque_for
from flightsw.guidance.following import find_errors
from spacemath.compiled import Record, kernel
from spacemath.rotations import (
    from_rotation_vector,
    multiply,
    rate_of_rotation_vector,
    rate_of_turn,
    relative,
    rotate_back,
    to_rotation_vector,
    turned,
)
from spacemath.settings import Flag, Positive, Settings
from spacemath.vectors import Vec3, add, add_scaled, cross, matvec, norm, scale, sub

TORQUE_SHARE, MOMENTUM_SHARE = 0.5, 0.8  # the rest is left for feedback
CHECKED_POINTS = 20
SHORTEST_S = 2.0


class SlewSettings(Settings):
    smooth: Flag = True
    """Whether a change of target is planned as a slew. If not, the law is handed the whole error at once."""
    max_rate_rad_s: Positive = math.radians(1.5)
    """The fastest that a slew turns."""


class Slew(Record):
    smooth: bool
    max_rate_rad_s: float
    start_s: float
    duration_s: float
    angle: Vec3  # φ and its derivatives at the start
    speed: Vec3
    acceleration: Vec3
    commanded: bool  # unlike the first approach to a target


@kernel
def _offset(slew: Slew, elapsed_s: float) -> tuple[Vec3, Vec3]:
    """φ and its rate, from the quintic Hermite basis."""
    span = slew.duration_s
    s = min(1.0, elapsed_s / span)
    left = 1.0 - s
    angle = scale(slew.angle, left**3 * (1.0 + 3.0 * s + 6.0 * s * s))
    angle = add_scaled(angle, slew.speed, span * left**3 * s * (1.0 + 3.0 * s))
    speed = scale(slew.angle, -30.0 * (left * s) ** 2 / span)
    speed = add_scaled(speed, slew.speed, left**2 * (1.0 - 3.0 * s) * (1.0 + 5.0 * s))
    return (
        add_scaled(angle, slew.acceleration, 0.5 * span * span * left**3 * s * s),
        add_scaled(speed, slew.acceleration, span * left**2 * s * (1.0 - 2.5 * s)),
    )


@kernel
def _rate(slew: Slew, goal_rate: Vec3, elapsed_s: float) -> Vec3:
    angle, speed = _offset(slew, elapsed_s)
    return add(rotate_back(from_rotation_vector(angle), goal_rate), rate_of_turn(angle, speed))


@kernel
def _rates(slew: Slew, goal: Goal, elapsed_s: float, period_s: float) -> tuple[Vec3, Vec3]:
    """The rate, and the mean acceleration over the coming period."""
    rate = _rate(slew, goal.rate_rad_s, elapsed_s)
    later = _rate(slew, add_scaled(goal.rate_rad_s, goal.acceleration_rad_s2, period_s), elapsed_s + period_s)
    return rate, scale(sub(later, rate), 1.0 / period_s)


@kernel
def _strain(slew: Slew, computer: Computer, rate_now: Vec3) -> float:
    """The largest share of any limit that the slew would use. What the craft or its goal already does is allowed."""
    estimates, inertia, rotors, goal = computer.estimates, computer.inertia, computer.rotors, computer.goal
    total = norm(add(matvec(inertia, estimates.rate_rad_s), estimates.stored_momentum_N_m_s))
    given = max(norm(matvec(inertia, rate_now)), norm(matvec(inertia, goal.rate_rad_s)))
    room = max(MOMENTUM_SHARE * rotors.momentum_N_m_s - total, 0.1 * rotors.momentum_N_m_s, 1.5 * given)
    fastest = max(slew.max_rate_rad_s, 1.2 * norm(rate_now), 1.5 * norm(goal.rate_rad_s))
    worst = 0.0
    for point in range(1, CHECKED_POINTS):
        rate, acceleration = _rates(slew, goal, slew.duration_s * point / CHECKED_POINTS, computer.period_s)
        torque = norm(torque_for(inertia, rate, acceleration)) + norm(rate) * total
        worst = max(worst, norm(rate) / fastest, norm(matvec(inertia, rate)) / room)
        worst = max(worst, torque / (TORQUE_SHARE * rotors.torque_N_m))
    return worst


@kernel
def _plan(slew: Slew, computer: Computer, start: Motion) -> None:
    goal, period_s = computer.goal, computer.period_s
    offset = relative(start.attitude, goal.attitude)
    carried = rotate_back(offset, goal.rate_rad_s)
    own_rate = sub(start.rate_rad_s, carried)
    own = add(sub(start.acceleration_rad_s2, rotate_back(offset, goal.acceleration_rad_s2)), cross(own_rate, carried))
    slew.start_s, slew.angle = computer.time_s, to_rotation_vector(offset)
    slew.speed = rate_of_rotation_vector(slew.angle, own_rate)
    later = rate_of_rotation_vector(add_scaled(slew.angle, slew.speed, period_s), add_scaled(own_rate, own, period_s))
    slew.acceleration = scale(sub(later, slew.speed), 1.0 / period_s)
    slew.duration_s = best_s = max(goal.allowed_s, SHORTEST_S, 8.0 * period_s)
    least = math.inf
    while least > 1.0 and slew.duration_s < 1e5:
        strain = _strain(slew, computer, start.rate_rad_s)
        if strain < least:
            least, best_s = strain, slew.duration_s
        slew.duration_s *= 1.05
    slew.duration_s = best_s


@kernel
def _begin(slew: Slew, computer: Computer) -> None:
    """From where the reference has got to, or else from where the craft is."""
    reference, estimates, step_s = computer.reference, computer.estimates, computer.step_s
    slew.commanded = reference.valid
    if reference.valid:
        halfway = add_scaled(reference.rate_rad_s, reference.acceleration_rad_s2, 0.5 * step_s)
        reference.attitude = turned(reference.attitude, scale(halfway, step_s))
        reference.rate_rad_s = add_scaled(reference.rate_rad_s, reference.acceleration_rad_s2, step_s)
    else:
        reference.attitude, reference.rate_rad_s = estimates.attitude, estimates.rate_rad_s
        reference.acceleration_rad_s2 = (0.0, 0.0, 0.0)
    reference.since_s, slew.duration_s = computer.time_s, 0.0
    if slew.smooth and computer.rotors.torque_N_m > 0.0:
        _plan(slew, computer, reference)


@kernel
def guide(slew: Slew, computer: Computer) -> None:
    goal, reference, estimates = computer.goal, computer.reference, computer.estimates
    able = goal.valid and estimates.attitude_valid and estimates.rate_valid
    if able and (goal.jumped or not reference.valid):
        _begin(slew, computer)
    goal.jumped, goal.allowed_s, reference.valid = False, 0.0, able
    elapsed_s = computer.time_s - slew.start_s
    reference.slewing = able and elapsed_s < slew.duration_s
    reference.manoeuvring = slew.commanded if reference.slewing else able and goal.improvised
    if reference.slewing:
        reference.attitude = multiply(goal.attitude, from_rotation_vector(_offset(slew, elapsed_s)[0]))
        reference.rate_rad_s, reference.acceleration_rad_s2 = _rates(slew, goal, elapsed_s, computer.period_s)
    else:
        reference.attitude, reference.rate_rad_s = goal.attitude, goal.rate_rad_s
        reference.acceleration_rad_s2 = goal.acceleration_rad_s2
    find_errors(computer)
