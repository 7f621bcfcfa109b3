"""The checks of every sample that need no other device: is it new, is it possible, and does it change?"""

import math
from collections.abc import Sequence

import numpy as np

from firmware_interfaces import datasheets
from flightsw.core.computer import Computer
from flightsw.fdir.responses import Fdir
from flightsw.fdir.symptoms import Health, Symptom, count_symptom, raise_symptom
from flightsw.sensing.coil_cycle import CoilCycle, is_quiet
from spacemath.compiled import Record, kernel
from spacemath.vectors import Vec3

BY_CHANCE = 1e-12  # that a healthy sensor repeats itself so long. At 4 Hz that is once in 8000 years


class SampleCheck(Record):
    health: Health
    least: float  # bounds on the length of its values
    most: float
    may_be_blind: bool
    coils: CoilCycle  # a magnetometer may read anything while they are on
    newest_s: float = -math.inf
    heard_s: float = math.inf
    signature: float  # changes when any value does
    repeats: float
    usual_repeats: float  # which chance passes once in a hundred samples
    most_repeats: float
    last: Vec3
    axis_repeats: Vec3
    most_axis_repeats: float
    varies_below: float  # an axis that clips may rightly repeat itself, and so may a part of a quaternion near 1


class SampleChecks(Record):
    all: Sequence[SampleCheck]


def repeats_by_chance(sheet: datasheets.Datasheet, interval_s: float) -> float:
    """How often one axis may repeat itself, if its noise is only half of what the data sheet gives."""
    sigma = 0.5 * min(sheet.white_noise(interval_s))
    within_a_step = math.erf(sheet.resolution / (2.0 * math.sqrt(2.0) * sigma)) if sigma else 1.0
    if sheet.command.words or within_a_step == 1.0:
        return math.inf
    return math.log(BY_CHANCE) / math.log(within_a_step) if within_a_step else 0.0


def sample_check(fdir: Fdir, name: str, cycle: CoilCycle) -> SampleCheck:
    sheet, period_s, wanted = fdir.context.config.devices[name], fdir.context.period_s, fdir.settings.repeats
    (least, most), by_chance = sheet.plausible_lengths(), repeats_by_chance(sheet, sheet.divisor(period_s) * period_s)
    all_by_chance = by_chance / min(3, max(1, len(fdir.health[name].device.values)))
    varies_below = 0.9 if isinstance(sheet, datasheets.StarTracker) else 0.0
    if isinstance(sheet, datasheets.Magnetometer | datasheets.Gyro):
        varies_below = 0.99 * (sheet.range or math.inf)
    return SampleCheck(
        health=fdir.health[name],
        least=least,
        most=min(most, np.finfo(float).max ** 0.25),
        may_be_blind=sheet.may_be_blind,
        coils=cycle if isinstance(sheet, datasheets.Magnetometer) else CoilCycle(),
        usual_repeats=all_by_chance * math.log(0.01) / math.log(BY_CHANCE),
        most_repeats=max(wanted, all_by_chance),
        most_axis_repeats=max(3 * wanted, by_chance),
        varies_below=varies_below,
    )


@kernel
def is_frozen(check: SampleCheck) -> bool:
    """It has begun to repeat itself, which is a hint long before it is a symptom."""
    return check.repeats > check.usual_repeats


@kernel
def _has_stuck_axis(check: SampleCheck) -> bool:
    values, most = check.health.device.values, check.varies_below
    x, y, z = values[-3], values[-2], values[-1]
    (last_x, last_y, last_z), (on_x, on_y, on_z) = check.last, check.axis_repeats
    check.last = x, y, z
    check.axis_repeats = (
        (on_x + 1.0) * (x == last_x and abs(x) < most),
        (on_y + 1.0) * (y == last_y and abs(y) < most),
        (on_z + 1.0) * (z == last_z and abs(z) < most),
    )
    return max(check.axis_repeats) >= check.most_axis_repeats


@kernel
def check_sample(check: SampleCheck, time_s: float, step_s: float) -> None:
    health, device = check.health, check.health.device
    sample = device.sample
    device.fresh = sample.valid and check.newest_s < sample.time_s and abs(time_s - sample.time_s) <= device.oldest_s
    is_excused = (check.may_be_blind and not sample.valid) or not device.is_powered or step_s > device.oldest_s
    check.heard_s = time_s if device.fresh or is_excused else min(check.heard_s, time_s)
    if time_s - check.heard_s > device.oldest_s:
        raise_symptom(health, Symptom.STALE)
    if device.fresh:
        squared = signature = 0.0
        for value in device.values:
            squared, signature = squared + value * value, math.pi * signature + value
        check.repeats = (check.repeats + 1.0) * (signature == check.signature)
        check.newest_s, check.signature = sample.time_s, signature
        device.fresh = check.least**2 <= squared <= check.most**2  # false for NaN
        if is_quiet(check.coils, sample.time_s):
            count_symptom(health, Symptom.IMPLAUSIBLE, not device.fresh)
        if (check.varies_below > 0.0 and _has_stuck_axis(check)) or check.repeats >= check.most_repeats:
            raise_symptom(health, Symptom.STUCK)


@kernel
def check_samples(checks: SampleChecks, computer: Computer) -> None:
    for check in checks.all:
        check_sample(check, computer.time_s, computer.step_s)
