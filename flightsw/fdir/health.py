"""FDIR's checks of every sample, and the isolation and restoring of each device that follow from them."""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from firmware_interfaces import datasheets
from firmware_interfaces.events import announce
from firmware_interfaces.records import Sample
from flightsw.build_context import BuildContext
from flightsw.computer import Computer
from flightsw.device_state import Health, Monitor
from spacemath.compiled import Record, kernel

PERSISTENCE = 3  # the count of bad samples that makes a fault
DECAY = 0.1  # of a count, for each good sample
ISOLATION_S, LONGEST_ISOLATION_S = 30.0, 480.0  # of good behaviour; it doubles each time that a device relapses
REPEATS = 12  # identical samples of a noisy sensor, which chance gives less than once in 1e18


class Symptom(IntEnum):
    IMPLAUSIBLE = 0
    DISAGREES = 1
    STALE = 2
    STUCK = 3
    MISSES_COMMAND = 4


_SYMPTOMS = {
    Symptom.IMPLAUSIBLE: "gives implausible readings",
    Symptom.DISAGREES: "disagrees with the other sensors",
    Symptom.STALE: "gives no fresh readings",
    Symptom.STUCK: "is stuck at one reading",
    Symptom.MISSES_COMMAND: "does not do as it is commanded",
}


class Monitors(Record):
    all: Sequence[Monitor]
    parts: Sequence[Health]  # such as single coils
    unhealthy_devices: float


def health_fields(context: BuildContext, label: str, device: str) -> dict[str, object]:
    return {
        "isolation_s": ISOLATION_S,
        "counts": np.zeros(len(Symptom)),
        "failed": context.notice(
            "fault", lambda symptom: f"{label} {_SYMPTOMS[Symptom(int(symptom))]}; not using it", device
        ),
        "recovered": context.notice(
            "recovered", lambda span: f"{label} has shown no fault for {span:g} s; using it again", device
        ),
    }


def build_monitor(context: BuildContext, name: str, sheet: datasheets.Datasheet) -> Monitor:
    sample, interval_s = context.sample(name), sheet.divisor(context.period_s) * context.period_s
    least, most = sheet.plausible_lengths()
    monitor = Monitor(
        sample=sample,
        values=sample.memory[Sample.words :],
        least=least,
        most=min(most, np.finfo(float).max ** 0.25),
        oldest_s=sheet.latency_s + 3.0 * interval_s + 1.0,
        may_be_blind=sheet.may_be_blind,
        is_noisy=not sheet.command.words and min(sheet.white_noise(interval_s)) > sheet.resolution,
        **health_fields(context, name, name),
    )
    context.publish(monitor, "healthy", under=name)
    return monitor


@kernel
def isolate(health: Health, time_s: float, symptom: Symptom) -> None:
    if health.healthy:
        relapsed = time_s - health.suspect_until_s < health.isolation_s
        health.healthy = False
        health.isolation_s = min(2.0 * health.isolation_s, LONGEST_ISOLATION_S) if relapsed else ISOLATION_S
        announce(health.failed, time_s, float(symptom.value))
    health.suspect_until_s = time_s + health.isolation_s


@kernel
def count_symptom(health: Health, symptom: Symptom, shown: bool, time_s: float) -> None:
    """Note whether one sample showed a symptom."""
    counts, at = health.counts, symptom.value
    counts[at] = min(counts[at] + 1.0, PERSISTENCE) if shown else max(0.0, counts[at] - DECAY)
    if shown and (counts[at] >= PERSISTENCE or not health.healthy):
        isolate(health, time_s, symptom)


@kernel
def _restore_if_due(health: Health, time_s: float) -> None:
    if not health.healthy and time_s >= health.suspect_until_s:
        health.healthy = True
        announce(health.recovered, time_s, health.isolation_s)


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
        if monitor.repeats >= REPEATS:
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
