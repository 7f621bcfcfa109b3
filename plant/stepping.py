"""The two halves of the plant's tick: sample every device, and move on to the next tick."""

import math
from collections.abc import Sequence
from enum import IntEnum

from plant.craft import Craft
from plant.devices.base import SHORTEST_STEP_S
from plant.dynamics import even_step, integrate, longest_step
from plant.harness import Input, Output, deliver_if_due, take_sample
from spacemath.arc import arc_at
from spacemath.clock import Clock
from spacemath.compiled import Record, Task, kernel, run
from spacemath.constants import EARTH_FLATTENING, EARTH_RADIUS
from spacemath.eclipse import sunlit_fraction
from spacemath.ephemeris import earth_pole, keep_current
from spacemath.field_track import follow_field
from spacemath.rotations import rotate_back
from spacemath.vectors import ZERO, add, dot, is_finite, norm, scale, sub

REENTRY_ALTITUDE_M = 80e3
MAX_RATE_RAD_S = 100.0


class Loss(IntEnum):
    NONE = 0
    NOT_FINITE = 1
    REENTRY = 2
    TOO_FAST = 3


class Vehicle(Record):
    craft: Craft
    preparations: Sequence[Task]  # of the disturbances
    outputs: Sequence[Output]
    inputs: Sequence[Input]
    is_flexible: bool
    flex: Task  # then takes the step, in the rigid body's place
    loss: Loss


@kernel
def altitude(craft: Craft) -> float:
    """Above the ellipsoid, to a few metres in low orbit."""
    radius = norm(craft.truth.position_m)
    sine_squared = (dot(craft.truth.position_m, earth_pole(craft.ephemeris)) / radius) ** 2
    bulge = 1.5 * EARTH_FLATTENING * (1.0 - sine_squared)
    return radius - EARTH_RADIUS * (1.0 - EARTH_FLATTENING * sine_squared * (1.0 + bulge))


@kernel
def find_sun(craft: Craft) -> None:
    sun = arc_at(craft.ephemeris.sun, craft.time_s)
    apart = sub(sun, craft.truth.position_m)
    craft.to_sun = scale(apart, 1.0 / norm(apart))
    craft.sunlit = sunlit_fraction(craft.truth.position_m, sun)
    craft.squared_sun_distance_m2 = dot(apart, apart)


@kernel
def sense(vehicle: Vehicle, clock: Clock) -> None:
    craft, truth = vehicle.craft, vehicle.craft.truth
    craft.time_s = clock.time_s
    keep_current(craft.ephemeris, craft.time_s)
    follow_field(craft.field, craft.ephemeris, craft.time_s, craft.period_s, truth.position_m, truth.velocity_m_s)
    truth.field_T = rotate_back(truth.attitude, arc_at(craft.field.arc, craft.time_s))
    if craft.needs_sun:
        find_sun(craft)
    for preparation in vehicle.preparations:
        run(preparation, craft)
    for output in vehicle.outputs:
        take_sample(output, craft)


@kernel
def _take_step(vehicle: Vehicle, remaining_s: float) -> None:
    craft, drive = vehicle.craft, vehicle.craft.drive
    craft.step_s = remaining_s
    for port in vehicle.inputs:
        deliver_if_due(port, craft)
        run(port.plan, craft)
    craft.step_s = even_step(craft.step_s, max(longest_step(craft), 1e-5))

    drive.stored_start = drive.stored_middle = drive.stored_end = drive.force_N = drive.torque_N_m = ZERO
    drive.dipole_A_m2, drive.mass_flow_kg_s = add(craft.residual_dipole_A_m2, craft.magnet_A_m2), 0.0
    craft.coil_load = craft.real_coil_load = ZERO
    for port in vehicle.inputs:
        run(port.act, craft)
    if vehicle.is_flexible:
        run(vehicle.flex, craft)
    else:
        integrate(craft)
    for port in vehicle.inputs:
        run(port.settle, craft)


@kernel
def advance(vehicle: Vehicle, clock: Clock) -> None:
    """Integrate over one period, under the commands on the bus."""
    craft = vehicle.craft
    for port in vehicle.inputs:
        port.due_s = clock.time_s + port.offset_s
    elapsed_s = 0.0
    while craft.period_s - elapsed_s > 0.01 * SHORTEST_STEP_S:
        craft.step_opens_tick = elapsed_s == 0.0
        _take_step(vehicle, craft.period_s - elapsed_s)
        elapsed_s += craft.step_s
        craft.time_s = clock.time_s + elapsed_s
        vehicle.loss = _loss(craft)
        if vehicle.loss != Loss.NONE:
            clock.halted = True
            return


@kernel
def _loss(craft: Craft) -> Loss:
    rate, position = craft.truth.rate_rad_s, craft.truth.position_m
    if not (is_finite(rate) and math.isfinite(dot(position, craft.truth.velocity_m_s))):
        return Loss.NOT_FINITE
    if dot(rate, rate) > MAX_RATE_RAD_S**2:
        return Loss.TOO_FAST
    low = dot(position, position) < (EARTH_RADIUS + REENTRY_ALTITUDE_M) ** 2
    return Loss.REENTRY if low and altitude(craft) < REENTRY_ALTITUDE_M else Loss.NONE
