"""The part of a tour that runs every tick: it points the thruster, and fires it only while the pointing is good."""

import math
from enum import IntEnum

from firmware_interfaces.events import Notice, announce
from firmware_interfaces.records import ThrusterCommand
from flightsw.computer import Computer
from flightsw.guidance.following import LOOK_AHEAD_S, differentiate, follow_target, orbit_after
from flightsw.health import Monitor
from spacemath.almanac import earth_pole
from spacemath.compiled import Record, Task, kernel, run
from spacemath.rotations import Quat, angle_apart, multiply, triad
from spacemath.vectors import ZERO, Vec3, clamp, cross, scale


class Steering(IntEnum):
    TARGET = 0  # the scenario's own
    MERIDIAN = 1
    NORMAL = 2
    FIXED = 3


class Stage(IntEnum):
    WAITING = 0
    DEPARTURE = 1
    PLANE_CHANGE = 2
    PHASING = 3
    FAR_APPROACH = 4
    NEAR_APPROACH = 5
    ARRIVED = 6


class Pilot(Record):
    stage: Stage
    client: float  # its place in the list
    arrivals: float
    holding: bool
    wake_s: float
    wake: Task
    steering: Steering
    sign: float
    fixed: Quat
    thruster_axes: Quat  # the body's attitude in a frame whose x is the thrust
    ignition_s: float
    cutoff_s: float
    burn_left_s: float
    max_pointing_error_rad: float
    command: ThrusterCommand
    monitor: Monitor
    held: Notice


@kernel
def _thrusting_attitude(pilot: Pilot, computer: Computer, ahead_s: float) -> Quat:
    """The thrust along ±p = (ẑ × r) × r, or along the orbit normal; and the body's z as near nadir as it can be."""
    position, velocity = orbit_after(computer, ahead_s)
    along: Vec3 = cross(position, velocity)
    if pilot.steering == Steering.MERIDIAN:
        along = cross(cross(earth_pole(computer.almanac), position), position)
    return multiply(triad(scale(along, pilot.sign), scale(position, -1.0)), pilot.thruster_axes)


@kernel
def steer(pilot: Pilot, computer: Computer) -> None:
    goal = computer.goal
    if computer.time_s >= pilot.wake_s:
        run(pilot.wake, computer)
    if pilot.steering == Steering.TARGET:
        follow_target(pilot, computer)
        return
    goal.valid, goal.improvised = computer.estimates.orbit_valid, True
    if pilot.steering == Steering.FIXED:
        goal.attitude, goal.rate_rad_s, goal.acceleration_rad_s2 = pilot.fixed, ZERO, ZERO
    else:
        goal.attitude = _thrusting_attitude(pilot, computer, 0.0)
        before = _thrusting_attitude(pilot, computer, -LOOK_AHEAD_S)
        after = _thrusting_attitude(pilot, computer, LOOK_AHEAD_S)
        goal.rate_rad_s, goal.acceleration_rad_s2 = differentiate(before, goal.attitude, after, LOOK_AHEAD_S)


@kernel
def fire(pilot: Pilot, computer: Computer) -> None:
    if not (pilot.ignition_s <= computer.time_s < pilot.cutoff_s and pilot.burn_left_s > 0.0):
        pilot.holding = False
        return
    error = (
        angle_apart(computer.estimates.attitude, computer.goal.attitude) if computer.estimates.error_valid else math.pi
    )
    was_holding = pilot.holding
    pilot.holding = error > pilot.max_pointing_error_rad * (0.5 if was_holding else 1.0) or not pilot.monitor.healthy
    if not pilot.holding:
        pilot.command.on_time_s = clamp(pilot.burn_left_s, 0.0, computer.period_s)
        pilot.burn_left_s -= pilot.command.on_time_s
    elif not was_holding:
        announce(pilot.held, computer.time_s, error)
