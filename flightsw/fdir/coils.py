"""Each coil's measured dipole against the last tick's command."""

import math
from collections.abc import Sequence

from firmware_interfaces.datasheets import Magnetometer, Magnetorquer
from flightsw.actuators.coils import Coil, Coils
from flightsw.core.computer import Computer
from flightsw.core.device_state import is_usable
from flightsw.fdir.responses import Fdir
from flightsw.fdir.shortfall import Shortfall, shortfall, unexplained
from flightsw.fdir.symptoms import Health, Symptom, clear_of_blame, count_symptom, raise_symptom
from spacemath.compiled import Record, kernel
from spacemath.vectors import ZERO, clamp

SENSING_SHARE = 0.3  # a coil has no friction, so less of its limit may go unexplained than of a rotor's
FAINTEST_SHARE = 1e-5  # of a coil's limit, for a change of command to show its polarity


class Polarity(Record):
    """The correlation of changes of the measurement with those of the command. No offset disturbs it, however small they are."""

    least_variance: float  # of those changes, for it to mean anything
    commanded: float  # each smoothed briefly, and over ten times as long
    usually_commanded: float
    measured: float
    usually_measured: float
    variance: float
    measured_variance: float
    covariance: float


class CoilCheck(Record):
    health: Health
    coil: Coil
    slack: float
    lag_s: float
    driven_s: float = -math.inf
    shortfall: Shortfall
    polarity: Polarity


class CoilChecks(Record):
    all: Sequence[CoilCheck]
    magnetometers: Sequence[Health]
    has_stray_dipole: bool


def coil_checks(fdir: Fdir, coils: Coils) -> CoilChecks:
    config, period_s, fitted, checks = fdir.context.config, fdir.context.period_s, iter(coils.all), []
    for name, sheet in config.all_of(Magnetorquer).items():
        lag_s = 2.0 * period_s + sheet.latency_s + sheet.time_constant_s
        for axis, limit, variance in zip("xyz", sheet.limits, sheet.variance(period_s), strict=True):
            if limit > 0.0:
                coil = next(fitted)
                check = CoilCheck(
                    health=fdir.add_part(name, f"{name}'s {axis} coil", coil.part),
                    coil=coil,
                    slack=SENSING_SHARE * fdir.settings.friction_share * limit,
                    lag_s=lag_s + 4.0 * sheet.time_constant_s,
                    shortfall=shortfall(lag_s, math.sqrt(variance)),
                    polarity=Polarity(least_variance=9.0 * variance + (FAINTEST_SHARE * limit) ** 2),
                )
                checks.append(check)
    return CoilChecks(all=checks, magnetometers=[fdir.health[name] for name in config.all_of(Magnetometer)])


@kernel
def is_reversed(seen: Polarity, commanded: float, measured: float, weight: float) -> bool:
    """`weight` is that of one sample in the brief smoothing, which must outlast the coil's lag."""
    seen.commanded += weight * (commanded - seen.commanded)
    seen.measured += weight * (measured - seen.measured)
    change, answer = seen.commanded - seen.usually_commanded, seen.measured - seen.usually_measured
    seen.usually_commanded += 0.1 * weight * change
    seen.usually_measured += 0.1 * weight * answer
    seen.variance += 0.1 * weight * (change * change - seen.variance)
    seen.covariance += 0.1 * weight * (change * answer - seen.covariance)
    seen.measured_variance += 0.1 * weight * (answer * answer - seen.measured_variance)
    is_mirrored = seen.covariance < 0.0 and seen.covariance**2 > 0.5 * seen.variance * seen.measured_variance
    return is_mirrored and min(seen.variance, seen.measured_variance) > seen.least_variance and change * answer < 0.0


@kernel
def check_coil(check: CoilCheck, computer: Computer) -> None:
    coil, health, polarity = check.coil, check.health, check.polarity
    commanded, measured = coil.command.value * coil.on_time.value / computer.period_s, coil.measured.value
    check.driven_s = computer.time_s if commanded != 0.0 else check.driven_s
    if not health.device.fresh or computer.has_skipped:
        health.part.is_stuck_on &= health.device.healthy and health.device.is_powered
        check.shortfall.mean *= health.device.is_powered
        return
    if computer.stray_dipole_A_m2 != ZERO:  # a driver that is stuck on may not rest its other coils either
        commanded = clamp(measured, min(commanded, coil.command.value), max(commanded, coil.command.value))
    is_failing = unexplained(check.shortfall, commanded, measured, computer.period_s) > check.slack
    if is_usable(health.part, health.device):
        is_failing |= is_reversed(polarity, commanded, measured, computer.period_s / check.shortfall.memory_s)
    else:  # each trial is judged afresh
        polarity.variance = polarity.measured_variance = polarity.covariance = 0.0
        polarity.commanded = polarity.usually_commanded = 0.0
        polarity.measured = polarity.usually_measured = measured
    count_symptom(health, Symptom.MISSES_COMMAND, is_failing)
    is_idle = not health.part.healthy and computer.time_s - check.driven_s > check.lag_s
    health.part.is_stuck_on = is_idle and abs(measured) > check.shortfall.noise + check.slack
    if health.part.is_stuck_on:
        raise_symptom(health, Symptom.STUCK_ON)


@kernel
def check_coils(checks: CoilChecks, computer: Computer) -> None:
    for check in checks.all:
        check_coil(check, computer)
    if checks.has_stray_dipole != (computer.stray_dipole_A_m2 != ZERO):  # which is what a magnetometer will have felt
        checks.has_stray_dipole = not checks.has_stray_dipole
        for health in checks.magnetometers:
            clear_of_blame(health)
