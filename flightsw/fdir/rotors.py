"""Each wheel's change of speed, and each gimbal's change of angle, against its commands."""

import math
from collections.abc import Sequence

from firmware_interfaces import datasheets
from firmware_interfaces.signals import Cell
from flightsw.actuators.cmgs import Cmgs
from flightsw.core.computer import Computer
from flightsw.fdir.margins import NOISE_SIGMAS
from flightsw.fdir.responses import Fdir
from flightsw.fdir.shortfall import MEMORY_LAGS, Shortfall, shortfall, unexplained
from flightsw.fdir.symptoms import Health, Symptom, count_symptom, is_checked, raise_symptom
from spacemath.compiled import Record, kernel
from spacemath.relative import wrapped
from spacemath.vectors import norm

OFFSET_SHARE = 0.01  # of a wheel's limits: what it may gain with no command, since no friction explains a gain
RUNAWAY_SHARE = 0.6  # of its torque. It is twice the command below which one sample is taken to show a runaway


class RotorCheck(Record):
    """A tachometer or an encoder measures the sum of the commands, here in rad/s or rad."""

    health: Health
    command: Cell
    measured: Cell
    limit: float  # of the command
    gain: float  # what it measures gains this much in a second, for each unit of command
    slack: float  # of the command, for friction
    shortfall: Shortfall
    asked: float  # since the last sample
    last: float
    last_s: float = -math.inf


class WheelCheck(RotorCheck):
    top_rad_s: float
    noise_rad_s: float
    latency_s: float
    commanded_s: float = -math.inf  # when it was last driven at all, and hard each way
    forward_s: float = -math.inf
    backward_s: float = -math.inf
    runaway: float  # the sign of one that the last sample showed
    motion_rad_s: float  # averaged like the shortfall
    usual_drag: float  # these two over much longer
    usual_rad_s: float
    slowest_rad_s: float  # since it was last driven


class RotorChecks(Record):
    wheels: Sequence[WheelCheck]
    gimbals: Sequence[RotorCheck]


def wheel_check(fdir: Fdir, name: str, sheet: datasheets.Wheel) -> WheelCheck:
    context, limit = fdir.context, sheet.max_torque_N_m or math.inf
    interval_s, sigma = (
        sheet.divisor(context.period_s) * context.period_s,
        math.sqrt(sheet.variance(context.period_s)[0]),
    )
    return WheelCheck(
        health=fdir.health[name],
        command=Cell(context.command(name).memory),
        measured=Cell(context.devices[name].values),
        limit=limit,
        gain=1.0 / sheet.spin_inertia_kg_m2,
        slack=fdir.settings.friction_share * limit,
        shortfall=shortfall(
            sheet.latency_s + 0.2 * (interval_s + sheet.latency_s), 0.0, sheet.spin_inertia_kg_m2 * sigma
        ),
        top_rad_s=sheet.max_speed_rad_s or math.inf,
        noise_rad_s=NOISE_SIGMAS * math.sqrt(2.0) * sigma,
        latency_s=sheet.latency_s,
    )


def rotor_checks(fdir: Fdir, cmgs: Cmgs) -> RotorChecks:
    config, gimbals, checks = fdir.context.config, iter(cmgs.gimbals), []
    for name, sheet in config.all_of(datasheets.CmgCluster).items():
        for number, gimbal in zip(range(1, len(sheet.rotors()) + 1), gimbals, strict=False):
            ramp_s = gimbal.max_rate_rad_s / (sheet.max_acceleration_rad_s2 or math.inf)
            check = RotorCheck(
                health=fdir.add_part(name, f"{name}'s gimbal {number}", gimbal.part),
                command=gimbal.command,
                measured=gimbal.encoder,
                gain=1.0,
                slack=fdir.settings.friction_share * gimbal.max_rate_rad_s,
                shortfall=shortfall(sheet.lag_s + ramp_s, 0.0, math.sqrt(sheet.variance(fdir.context.period_s)[0])),
            )
            checks.append(check)
    wheels = [wheel_check(fdir, name, sheet) for name, sheet in config.all_of(datasheets.Wheel).items()]
    return RotorChecks(wheels=wheels, gimbals=checks)


@kernel
def _take_sample(check: RotorCheck, computer: Computer) -> tuple[float, float, float]:
    """The time since the last sample, the mean command in it and the change. That time is 0 if they cannot be compared."""
    device = check.health.device
    check.asked += check.command.value * computer.period_s
    if not device.fresh:
        return 0.0, 0.0, 0.0
    span_s, asked, change = device.sample.time_s - check.last_s, check.asked, check.measured.value - check.last
    check.asked, check.last, check.last_s = 0.0, check.measured.value, device.sample.time_s
    if span_s < device.oldest_s and not computer.has_skipped:
        return span_s, asked / span_s, change
    return 0.0, 0.0, 0.0


@kernel
def _friction(wheel: WheelCheck, speed_rad_s: float) -> float:
    """The most that a healthy wheel may have. Its drag is within twice what it has shown, and lets it reach its top speed."""
    if wheel.top_rad_s == math.inf:
        return wheel.slack
    shown = (2.0 * max(0.0, wheel.usual_drag) + OFFSET_SHARE * wheel.limit) / (wheel.usual_rad_s + 1e-9)
    return wheel.slack + abs(speed_rad_s) * min(shown, wheel.limit / wheel.top_rad_s)


@kernel
def _is_stuck_on(wheel: WheelCheck, change: float, span_s: float, turning_rad_s: float) -> bool:
    """A sample that shows a runaway takes the command off the wheel, and the next shows whether that stopped it."""
    health, speed, time_s = wheel.health, wheel.last, wheel.last_s
    driven_s = wheel.forward_s if change > 0.0 else wheel.backward_s
    most = RUNAWAY_SHARE * wheel.limit + (_friction(wheel, speed) - wheel.slack) * (change * speed < 0.0)
    is_runaway = abs(change) > most * wheel.gain * span_s + wheel.noise_rad_s + 2.0 * turning_rad_s
    is_runaway &= time_s - driven_s > span_s + wheel.latency_s and is_checked(health, Symptom.STUCK_ON)
    has_gone_on, wheel.runaway = is_runaway and change * wheel.runaway > 0.0, math.copysign(is_runaway, change)
    health.part.is_stuck_on = is_runaway
    if time_s - wheel.commanded_s <= span_s + wheel.latency_s:
        wheel.slowest_rad_s = abs(speed)
        return has_gone_on
    wheel.slowest_rad_s = min(wheel.slowest_rad_s, abs(speed))
    if abs(speed) > wheel.slowest_rad_s + OFFSET_SHARE * wheel.top_rad_s + wheel.noise_rad_s + 2.0 * turning_rad_s:
        wheel.slowest_rad_s = abs(speed)
        return True
    is_held_at_top = abs(speed) > wheel.top_rad_s - wheel.noise_rad_s and change * speed >= 0.0
    return has_gone_on or (is_held_at_top and not health.part.healthy)


@kernel
def check_wheel(wheel: WheelCheck, computer: Computer, turning_rad_s: float) -> None:
    """`turning_rad_s` is the craft's own rate, which its tachometer feels too."""
    wheel.commanded_s = computer.time_s if wheel.command.value != 0.0 else wheel.commanded_s
    if abs(wheel.command.value) > 0.5 * RUNAWAY_SHARE * wheel.limit:
        wheel.forward_s = computer.time_s if wheel.command.value > 0.0 else wheel.forward_s
        wheel.backward_s = computer.time_s if wheel.command.value < 0.0 else wheel.backward_s
    span_s, commanded, change = _take_sample(wheel, computer)
    if span_s == 0.0:
        wheel.shortfall.mean *= wheel.health.device.is_powered
        wheel.slowest_rad_s = abs(wheel.last) if wheel.health.device.fresh else wheel.slowest_rad_s
        wheel.health.part.is_stuck_on &= wheel.health.device.is_powered and wheel.health.device.reads_well
        return
    if _is_stuck_on(wheel, change, span_s, turning_rad_s):
        raise_symptom(wheel.health, Symptom.STUCK_ON)
    seen, speed, measured = wheel.shortfall, wheel.last, change / (wheel.gain * span_s)
    if abs(speed) > (1.0 - 3.0 * OFFSET_SHARE) * wheel.top_rad_s and commanded * speed >= 0.0:
        return  # at its top speed it cannot obey
    excess = unexplained(seen, commanded, measured, span_s) - turning_rad_s**2 / wheel.gain
    motion = speed * (
        abs(speed) > (seen.noise + wheel.slack) * wheel.gain * seen.memory_s
    )  # near rest, friction acts either way
    wheel.motion_rad_s += min(1.0, span_s / seen.memory_s) * (motion - wheel.motion_rad_s)
    weight = min(1.0, span_s / (MEMORY_LAGS**2 * seen.memory_s))
    wheel.usual_drag += weight * (math.copysign(1.0, speed) * (commanded - measured) - wheel.usual_drag)
    wheel.usual_rad_s += weight * (abs(speed) - wheel.usual_rad_s)
    is_gain = seen.mean * motion < 0.0 and seen.mean * wheel.motion_rad_s < 0.0 and seen.mean * measured < 0.0
    friction = _friction(wheel, max(abs(speed), abs(wheel.motion_rad_s)))
    noise = (wheel.noise_rad_s + 2.0 * turning_rad_s) / (wheel.gain * span_s)
    is_jolt = abs(measured) > 2.0 * seen.effort + friction + noise  # which the mean would hide
    count_symptom(
        wheel.health, Symptom.MISSES_COMMAND, is_jolt or excess > (OFFSET_SHARE * wheel.limit if is_gain else friction)
    )


@kernel
def check_gimbal(gimbal: RotorCheck, computer: Computer) -> None:
    span_s, commanded, change = _take_sample(gimbal, computer)
    if span_s > 0.0:
        excess = unexplained(gimbal.shortfall, commanded, wrapped(change) / span_s, span_s)
        count_symptom(gimbal.health, Symptom.MISSES_COMMAND, excess > gimbal.slack)


@kernel
def check_rotors(checks: RotorChecks, computer: Computer) -> None:
    estimates = computer.estimates
    turning_rad_s = norm(estimates.rate_rad_s)
    if not estimates.rate_valid and estimates.field_rate_valid:
        turning_rad_s = norm(estimates.field_rate_T_s) / (norm(estimates.field_T) + 1e-30)
    for wheel in checks.wheels:
        check_wheel(wheel, computer, turning_rad_s)
    for gimbal in checks.gimbals:
        check_gimbal(gimbal, computer)
