"""FDIR's checks of every sample, and the isolation and restoring of each device that follow from them."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import get_args

import numpy as np

from firmware_interfaces import datasheets
from firmware_interfaces.events import announce
from firmware_interfaces.records import Sample
from firmware_interfaces.signals import clear_words
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.core.device_state import Health, Monitor
from flightsw.core.fdir_settings import Check
from spacemath.compiled import Record, kernel

DECAY = 0.1  # of a count, for each good sample
OUTLIER_PATIENCE, OUTLIER_DECAY = 3.0, 0.5
BACK_OFF, LONGEST_ISOLATION_S = 3.0, 480.0  # the latter for a sensor that can show itself to be well while out of use
RELAPSE_S = 1800.0  # since it was last restored


class Symptom(IntEnum):
    """In the order of the checks' names in [flightsw.fdir]."""

    IMPLAUSIBLE = 0
    DISAGREES = 1
    STALE = 2
    STUCK = 3
    MISSES_COMMAND = 4
    SPINS_UP = 5
    OUTVOTED = 6
    MISLEADS = 7


_SYMPTOMS = {
    Symptom.IMPLAUSIBLE: "gives implausible readings",
    Symptom.DISAGREES: "disagrees with the other sensors",
    Symptom.STALE: "gives no fresh readings",
    Symptom.STUCK: "is stuck at one reading",
    Symptom.MISSES_COMMAND: "does not do as it is commanded",
    Symptom.SPINS_UP: "makes B-dot raise the rate",
    Symptom.OUTVOTED: "disagrees with the other sensors and with Euler's equation",
    Symptom.MISLEADS: "does not show how the craft is turning",
}


class Monitors(Record):
    all: Sequence[Monitor]
    parts: Sequence[Health]  # such as single coils
    unhealthy_devices: float


def health_fields(context: BuildContext, label: str, device: str) -> dict[str, object]:
    fdir = context.fdir
    needed = np.array([math.inf if check in fdir.off else fdir.persistence for check in get_args(Check)])
    needed[Symptom.DISAGREES] *= OUTLIER_PATIENCE
    return {
        "first_isolation_s": fdir.isolation_s,
        "retries": fdir.retries,
        "needed": needed,
        "counts": np.zeros(len(Symptom)),
        "failed": context.notice(
            "fault", lambda symptom: f"{label} {_SYMPTOMS[Symptom(int(symptom))]}; not using it", device
        ),
        "recovered": context.notice(
            "recovered", lambda span: f"{label} has shown no fault for {span:g} s; using it again", device
        ),
        "cleared": context.notice(
            "recovered", lambda _: f"{label} was not to blame, since the symptom went on; using it again", device
        ),
    }


def _noisy_below(sheet: datasheets.Datasheet) -> float:
    """An axis that clips may rightly repeat itself, and so may a part of a quaternion that is near 1."""
    if isinstance(sheet, datasheets.Magnetometer | datasheets.Gyro):
        return 0.99 * (sheet.range or math.inf)
    return 0.9 if isinstance(sheet, datasheets.StarTracker) else 0.0


def build_monitor(context: BuildContext, name: str, sheet: datasheets.Datasheet) -> Monitor:
    sample, interval_s = context.sample(name), sheet.divisor(context.period_s) * context.period_s
    least, most = sheet.plausible_lengths()
    monitor = Monitor(
        sample=sample,
        values=sample.memory[Sample.words :],
        least=least,
        most=min(most, np.finfo(float).max ** 0.25),
        oldest_s=sheet.latency_s + 3.0 * interval_s + 1.0,
        stuck_repeats=context.fdir.repeats,
        noisy_below=_noisy_below(sheet),
        may_be_blind=sheet.may_be_blind,
        is_noisy=not sheet.command.words and min(sheet.white_noise(interval_s)) > sheet.resolution,
        **health_fields(context, name, name),
    )
    context.publish(monitor, "healthy", under=name)
    return monitor


@kernel
def isolate(health: Health, time_s: float, symptom: Symptom) -> None:
    """Some symptoms show only in use, and each new try does harm. Those are tried ever more seldom, and then no more."""
    if health.needed[symptom.value] == math.inf:
        return
    if health.healthy:
        harm = 2 if symptom == Symptom.SPINS_UP else 1  # each such try leaves the craft spinning faster
        health.relapses = health.relapses + harm if time_s - health.suspect_until_s < RELAPSE_S else 0
        wait_s = health.first_isolation_s * BACK_OFF ** min(float(health.relapses), 20.0)
        if symptom.value >= Symptom.MISSES_COMMAND.value and symptom != Symptom.OUTVOTED:
            health.isolation_s = wait_s if health.relapses < health.retries else math.inf
        else:
            health.isolation_s = min(wait_s, max(LONGEST_ISOLATION_S, health.first_isolation_s))
        health.healthy = False
        announce(health.failed, time_s, float(symptom.value))
    health.suspect_until_s = time_s + health.isolation_s
    if symptom in (Symptom.IMPLAUSIBLE, Symptom.STALE, Symptom.STUCK):
        health.self_evident_until_s = health.suspect_until_s


@kernel
def restore(health: Health, time_s: float) -> None:
    """Undo an isolation that rested on another device's word."""
    if not health.healthy and time_s >= health.self_evident_until_s:
        health.healthy, health.suspect_until_s = True, time_s
        clear_words(health.counts)
        announce(health.cleared, time_s, 0.0)


@kernel
def count_symptom(health: Health, symptom: Symptom, shown: bool, time_s: float) -> None:
    """Note whether one sample showed a symptom."""
    counts, at = health.counts, symptom.value
    decay = OUTLIER_DECAY if symptom == Symptom.DISAGREES else DECAY
    counts[at] = min(counts[at] + 1.0, health.needed[at]) if shown else max(0.0, counts[at] - decay)
    if shown and counts[at] >= health.needed[at]:
        isolate(health, time_s, symptom)


@kernel
def _restore_if_due(health: Health, time_s: float) -> None:
    if not health.healthy and time_s >= health.suspect_until_s:
        health.healthy = True
        announce(health.recovered, time_s, health.isolation_s)


@kernel
def _has_stuck_axis(monitor: Monitor) -> bool:
    """One axis repeats by chance far more often than three do, so it is given three times as long."""
    x, y, z = monitor.values[-3], monitor.values[-2], monitor.values[-1]
    (last_x, last_y, last_z), (on_x, on_y, on_z), most = monitor.last, monitor.axis_repeats, monitor.noisy_below
    monitor.last, monitor.axis_repeats = (
        (x, y, z),
        (
            (on_x + 1.0) * (x == last_x and abs(x) < most),
            (on_y + 1.0) * (y == last_y and abs(y) < most),
            (on_z + 1.0) * (z == last_z and abs(z) < most),
        ),
    )
    return max(monitor.axis_repeats) >= 3 * monitor.stuck_repeats


@kernel
def _check(monitor: Monitor, time_s: float, step_s: float) -> None:
    sample = monitor.sample
    monitor.fresh = (
        sample.valid and monitor.newest_s < sample.time_s and abs(time_s - sample.time_s) <= monitor.oldest_s
    )
    if monitor.fresh or (monitor.may_be_blind and not sample.valid) or step_s > monitor.oldest_s:
        monitor.heard_s = time_s
    monitor.heard_s = min(monitor.heard_s, time_s)
    if time_s - monitor.heard_s > monitor.oldest_s:
        isolate(monitor, time_s, Symptom.STALE)
    if monitor.fresh:
        squared = signature = 0.0
        for value in monitor.values:
            squared, signature = squared + value * value, math.pi * signature + value
        monitor.repeats = monitor.repeats + 1 if monitor.is_noisy and signature == monitor.signature else 0
        monitor.newest_s, monitor.signature = sample.time_s, signature
        monitor.fresh = monitor.least**2 <= squared <= monitor.most**2  # false for NaN
        count_symptom(monitor, Symptom.IMPLAUSIBLE, not monitor.fresh, time_s)
        has_axes = monitor.is_noisy and monitor.noisy_below > 0.0
        if (has_axes and _has_stuck_axis(monitor)) or monitor.repeats >= monitor.stuck_repeats:
            isolate(monitor, time_s, Symptom.STUCK)
    _restore_if_due(monitor, time_s)


@kernel
def check_samples(monitors: Monitors, computer: Computer) -> None:
    unhealthy = 0
    for monitor in monitors.all:
        _check(monitor, computer.time_s, computer.step_s)
        unhealthy += not monitor.healthy
    for part in monitors.parts:
        _restore_if_due(part, computer.time_s)
        unhealthy += not part.healthy
    monitors.unhealthy_devices = unhealthy
