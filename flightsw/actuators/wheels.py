"""Any array of reaction wheels. Each is held to the momentum asked of it, which takes out its friction."""

import math
from collections.abc import Sequence

import numpy as np

from firmware_interfaces import datasheets
from firmware_interfaces.signals import Cell
from flightsw.actuators.axes import Axis, AxisArray, axis_array, distribute, set_usable
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer, Rotors
from flightsw.core.device_state import Device
from flightsw.core.onboard_config import OnboardConfig
from spacemath.compiled import Floats, Record, kernel
from spacemath.vectors import ZERO, Vec3, add_scaled, clamp, cross, dot, norm, scale, sub

SPIN_UP_S = 1500.0
BALANCING_PER_S = 0.01  # of the speeds in a redundant array that cancel each other


class Wheel(Axis):
    device: Device
    inertia: float
    capacity_N_m_s: float
    nominal_N_m_s: float
    clear_N_m_s: float  # its part of the speeds that cancel each other, and keep the array's wheels from zero
    tracking_per_s: float
    momentum_N_m_s: float
    wanted_N_m_s: float
    driven_s: float = -math.inf
    measured_s: float = -math.inf
    unasked_N_m_s: float  # gained beyond its commands, and not yet taken up by the others


class Wheels(Record):
    all: Sequence[Wheel]
    array: AxisArray
    runaway_N_m: Vec3  # of those that are out of use, for the others to oppose
    steer: bool = True  # unless there are CMGs


def wheels_of(config: OnboardConfig) -> Wheels:
    """Not yet wired to anything."""
    wheels = [
        Wheel(
            direction=sheet.axis,
            limit=sheet.max_torque_N_m or math.inf,
            inertia=sheet.spin_inertia_kg_m2,
            capacity_N_m_s=sheet.spin_inertia_kg_m2 * (sheet.max_speed_rad_s or math.inf),
            nominal_N_m_s=sheet.spin_inertia_kg_m2 * (sheet.nominal_speed_rad_s or 0.0),
        )
        for sheet in config.all_of(datasheets.Wheel).values()
    ]
    return Wheels(all=wheels, array=axis_array(wheels))


def clear_pattern(wheels: Sequence[Wheel]) -> Floats:
    """Momenta in the array's null space, the largest being 1, that leave the slowest wheel as fast as can be."""
    axes = np.array([wheel.direction for wheel in wheels]).reshape(-1, 3)
    null = np.eye(len(wheels)) - axes @ np.linalg.pinv(axes, rcond=1e-3)
    is_free = np.diag(null) > 1e-6
    if not is_free.any() or any(wheel.nominal_N_m_s or wheel.capacity_N_m_s == math.inf for wheel in wheels):
        return np.zeros(len(wheels))
    tries = np.copysign(1.0, null[is_free] + 1e-9) @ null
    tries /= np.abs(tries).max(axis=1, keepdims=True) + 1e-12
    best: Floats = tries[np.abs(tries[:, is_free]).min(axis=1).argmax()]
    return best


def build_wheels(context: BuildContext, clearance: float) -> Wheels:
    wheels = wheels_of(context.config)
    for wheel, part in zip(wheels.all, clear_pattern(wheels.all) * clearance, strict=True):
        wheel.clear_N_m_s = part * min(each.capacity_N_m_s for each in wheels.all) if part else 0.0
    for wheel, (name, sheet) in zip(wheels.all, context.config.all_of(datasheets.Wheel).items(), strict=True):
        wheel.command, wheel.device = Cell(context.command(name).memory), context.devices[name]
        lag_s = sheet.divisor(context.period_s) * context.period_s + sheet.latency_s
        wheel.tracking_per_s = min(1.0, 0.25 / lag_s)
    return wheels


@kernel
def rate_wheels(wheels: Wheels, rotors: Rotors) -> None:
    rotors.blind, torque, momentum = wheels.array.blind, math.inf, math.inf
    rotors.bias_N_m_s = ZERO
    for wheel in wheels.all:
        if wheel.usable:
            rotors.bias_N_m_s = add_scaled(rotors.bias_N_m_s, wheel.direction, wheel.nominal_N_m_s)
            torque = min(torque, wheel.limit / norm(wheel.share))
            momentum = min(momentum, (wheel.capacity_N_m_s - abs(wheel.nominal_N_m_s)) / norm(wheel.share))
    spans = rotors.blind[0][0] + rotors.blind[1][1] + rotors.blind[2][2] < 0.5
    rotors.torque_N_m, rotors.momentum_N_m_s = (torque, momentum) if spans else (0.0, 0.0)


@kernel
def _has_room(wheel: Wheel) -> bool:
    return abs(wheel.momentum_N_m_s) < 0.9 * wheel.capacity_N_m_s


@kernel
def _take_speed(wheel: Wheel, computer: Computer) -> None:
    device = wheel.device
    measured, is_recent = wheel.inertia * device.values[0], device.sample.time_s - wheel.measured_s < device.oldest_s
    unasked = wheel.unasked_N_m_s * (not wheel.usable) + measured - wheel.momentum_N_m_s
    wheel.unasked_N_m_s = unasked if is_recent and not computer.has_skipped else 0.0
    wheel.momentum_N_m_s, wheel.measured_s = measured, device.sample.time_s
    if not is_recent:
        computer.rotors.regained_s = computer.time_s


@kernel
def sense_wheels(wheels: Wheels, computer: Computer) -> None:
    stored, has_spare, wheels.runaway_N_m = computer.estimates.stored_momentum_N_m_s, len(wheels.all) > 3, ZERO
    for wheel in wheels.all:
        wheel.momentum_N_m_s += wheel.command.value * computer.period_s
        if wheel.device.fresh:
            _take_speed(wheel, computer)
        elif computer.time_s - wheel.measured_s > wheel.device.oldest_s:
            computer.rotors.unmeasured_s = computer.time_s
        is_usable = wheel.device.healthy and not wheel.device.is_stuck_on
        if set_usable(wheels.array, wheel, is_usable) and wheels.steer:
            rate_wheels(wheels, computer.rotors)
        if has_spare and not is_usable:
            torque = clamp(wheel.unasked_N_m_s / computer.period_s, -1.5 * wheel.limit, 1.5 * wheel.limit)
            wheel.unasked_N_m_s -= torque * computer.period_s
            wheels.runaway_N_m = add_scaled(wheels.runaway_N_m, wheel.direction, torque)
        stored = add_scaled(stored, wheel.direction, wheel.momentum_N_m_s)
    computer.estimates.stored_momentum_N_m_s = stored
    for wheel in wheels.all:  # once one of them is full, the rest would only turn the momentum to another axis
        if has_spare and dot(wheel.share, wheels.runaway_N_m) * wheel.momentum_N_m_s < 0.0 and not _has_room(wheel):
            wheels.runaway_N_m = ZERO


@kernel
def momentum_rate(computer: Computer) -> Vec3:
    """ḣ = τ_magnetic − u − ω_ref × h. What is left, Δω × h, takes no energy, and cancelling it would feed in gyro noise."""
    estimates = computer.estimates
    rate = sub(computer.magnetic_torque_N_m, computer.demand.torque_N_m)
    halfway = add_scaled(estimates.stored_momentum_N_m_s, rate, 0.5 * computer.period_s)
    return sub(rate, cross(estimates.reference_rate_rad_s, halfway))


@kernel
def _track(wheel: Wheel, torque: float, computer: Computer) -> None:
    """Move the momentum asked of a wheel on by this torque, and command what keeps the wheel to it."""
    period_s, reach = computer.period_s, wheel.limit / wheel.tracking_per_s
    if computer.time_s - wheel.driven_s > 1.5 * period_s:
        wheel.wanted_N_m_s = wheel.momentum_N_m_s
    lag = clamp(wheel.wanted_N_m_s - wheel.momentum_N_m_s, -reach, reach)
    start = wheel.momentum_N_m_s + lag
    end = start + torque * period_s
    wheel.wanted_N_m_s, wheel.driven_s = clamp(end, -wheel.capacity_N_m_s, wheel.capacity_N_m_s), computer.time_s
    torque = (wheel.wanted_N_m_s - start) / period_s + wheel.tracking_per_s * lag
    wheel.command.value = clamp(torque, -wheel.limit, wheel.limit)
    computer.saturated |= wheel.wanted_N_m_s != end


@kernel
def _excess(wheel: Wheel) -> float:
    return wheel.momentum_N_m_s - wheel.nominal_N_m_s - wheel.clear_N_m_s


@kernel
def drive_wheels(wheels: Wheels, computer: Computer) -> None:
    if not computer.wants_torque:
        return
    surplus = ZERO
    if distribute(wheels.array, sub(momentum_rate(computer), wheels.runaway_N_m)) < 1.0:
        computer.saturated = True
    for wheel in wheels.all:
        if wheel.usable:
            surplus = add_scaled(surplus, wheel.direction, _excess(wheel))
    for wheel in wheels.all:
        if wheel.usable:
            idle = _excess(wheel) - dot(wheel.share, surplus)
            _track(wheel, wheel.command.value - BALANCING_PER_S * idle, computer)


@kernel
def hold_wheels(wheels: Wheels, computer: Computer) -> None:
    """While coils detumble, wheels that have a nominal speed go to it, no faster than the coils take up the reaction."""
    for wheel in wheels.all:
        if wheel.usable and wheel.nominal_N_m_s != 0.0:
            most = abs(wheel.nominal_N_m_s) / SPIN_UP_S
            _track(wheel, clamp((wheel.nominal_N_m_s - wheel.momentum_N_m_s) * BALANCING_PER_S, -most, most), computer)


@kernel
def absorb_runaway(wheels: Wheels, computer: Computer) -> None:
    """While coils detumble, the other wheels take up what a failed one gains, which would otherwise spin the craft."""
    if wheels.runaway_N_m != ZERO:
        distribute(wheels.array, scale(wheels.runaway_N_m, -1.0))
        for wheel in wheels.all:
            if wheel.usable:
                _track(wheel, wheel.command.value, computer)


@kernel
def limit_wheels(wheels: Wheels, computer: Computer) -> None:
    """For commands that were written to the devices directly."""
    for wheel in wheels.all:
        if abs(wheel.command.value) > wheel.limit:
            wheel.command.value = math.copysign(wheel.limit, wheel.command.value)
            computer.saturated = True
