"""The part of a tour that runs every tick: it points the thruster, and fires it only while the pointing is good."""

import math
from enum import IntEnum

from firmware_interfaces.events import Notice, announce
from firmware_interfaces.records import ThrusterCommand
from flightsw.core.computer import Computer
from flightsw.core.device_state import Device
from flightsw.guidance.following import LOOK_AHEAD_S, differentiate, follow_target, orbit_after
from spacemath.compiled import Record, Task, kernel, run
from spacemath.ephemeris import earth_pole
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


class BurnControl(Record):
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
    device: Device
    held: Notice


@kernel
def _thrusting_attitude(burn_control: BurnControl, computer: Computer, ahead_s: float) -> Quat:
    """The thrust along ±p = (ẑ × r) × r, or along the orbit normal; and the body's z as near nadir as it can be."""
    position, velocity = orbit_after(computer, ahead_s)
    along: Vec3 = cross(position, velocity)
    if burn_control.steering == Steering.MERIDIAN:
        along = cross(cross(earth_pole(computer.ephemeris), position), position)
    return multiply(triad(scale(along, burn_control.sign), scale(position, -1.0)), burn_control.thruster_axes)


@kernel
def steer(burn_control: BurnControl, computer: Computer) -> None:
    goal = computer.goal
    if computer.time_s >= burn_control.wake_s:
        run(burn_control.wake, computer)
    if burn_control.steering == Steering.TARGET:
        follow_target(burn_control, computer)
        return
    goal.valid, goal.improvised = computer.estimates.orbit_valid, True
    if burn_control.steering == Steering.FIXED:
        goal.attitude, goal.rate_rad_s, goal.acceleration_rad_s2 = burn_control.fixed, ZERO, ZERO
    else:
        goal.attitude = _thrusting_attitude(burn_control, computer, 0.0)
        before = _thrusting_attitude(burn_control, computer, -LOOK_AHEAD_S)
        after = _thrusting_attitude(burn_control, computer, LOOK_AHEAD_S)
        goal.rate_rad_s, goal.acceleration_rad_s2 = differentiate(before, goal.attitude, after, LOOK_AHEAD_S)


@kernel
def fire(burn_control: BurnControl, computer: Computer) -> None:
    if not (burn_control.ignition_s <= computer.time_s < burn_control.cutoff_s and burn_control.burn_left_s > 0.0):
        burn_control.holding = False
        return
    error = (
        angle_apart(computer.estimates.attitude, computer.goal.attitude) if computer.estimates.error_valid else math.pi
    )
    was_holding = burn_control.holding
    burn_control.holding = (
        error > burn_control.max_pointing_error_rad * (0.5 if was_holding else 1.0) or not burn_control.device.healthy
    )
    if not burn_control.holding:
        burn_control.command.on_time_s = clamp(burn_control.burn_left_s, 0.0, computer.period_s)
        burn_control.burn_left_s -= burn_control.command.on_time_s
    elif not was_holding:
        announce(burn_control.held, computer.time_s, error)
