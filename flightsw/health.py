"""Checks that every sample passes before it is believed, and the health of each device that follows from them."""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from firmware_interfaces import datasheets
from firmware_interfaces.events import Notice, announce
from firmware_interfaces.records import Sample
from flightsw.computer import Computer
from flightsw.workshop import Workshop
from spacemath.compiled import Floats, Record, kernel

STRIKES = 3  # bad samples that make a fault
FORGIVEN = 0.1  # of a strike, for each good sample
PROBATION_S, LONGEST_PROBATION_S = 30.0, 480.0  # of good behaviour; it doubles each time that a device relapses
REPEATS = 12  # identical samples of a noisy sensor, which chance gives less than once in 1e18


class Symptom(IntEnum):
    IMPLAUSIBLE = 0
    DISAGREES = 1
    STALE = 2
    STUCK = 3
    DISOBEYS = 4


_SYMPTOMS = {
    Symptom.IMPLAUSIBLE: "gives implausible readings",
    Symptom.DISAGREES: "disagrees with the other sensors",
    Symptom.STALE: "gives no fresh readings",
    Symptom.STUCK: "is stuck at one reading",
    Symptom.DISOBEYS: "does not do as it is commanded",
}


class Health(Record):
    healthy: bool = True
    strikes: Floats  # for each symptom
    probation_s: float = PROBATION_S
    suspect_until_s: float = -math.inf
    failed: Notice
    recovered: Notice


class Monitor(Health):
    sample: Sample
    values: Floats  # the sample without its header
    least: float  # bounds on the length of the values
    most: float
    oldest_s: float  # that a sample may be
    may_be_blind: bool
    is_noisy: bool
    fresh: bool  # this tick brought a new sample that passed the checks
    newest_s: float = -math.inf
    heard_s: float = math.inf
    signature: float  # changes when any value does
    repeats: int


class Monitors(Record):
    all: Sequence[Monitor]
    parts: Sequence[Health]  # such as single coils
    unhealthy_devices: float


def health_fields(shop: Workshop, label: str, device: str) -> dict[str, object]:
    return {
        "strikes": np.zeros(len(Symptom)),
        "failed": shop.notice(
            "fault", lambda symptom: f"{label} {_SYMPTOMS[Symptom(int(symptom))]}; not using it", device
        ),
        "recovered": shop.notice(
            "recovered", lambda span: f"{label} has shown no fault for {span:g} s; using it again", device
        ),
    }


def build_monitor(shop: Workshop, name: str, sheet: datasheets.Datasheet) -> Monitor:
    sample, interval_s = shop.sample(name), sheet.divisor(shop.period_s) * shop.period_s
    least, most = sheet.plausible_lengths()
    monitor = Monitor(
        sample=sample,
        values=sample.memory[Sample.words :],
        least=least,
        most=min(most, np.finfo(float).max ** 0.25),
        oldest_s=sheet.latency_s + 3.0 * interval_s + 1.0,
        may_be_blind=sheet.may_be_blind,
        is_noisy=not sheet.command.words and min(sheet.white_noise(interval_s)) > sheet.resolution,
        **health_fields(shop, name, name),
    )
    shop.publish(monitor, "healthy", under=name)
    return monitor


@kernel
def condemn(health: Health, time_s: float, symptom: Symptom) -> None:
    if health.healthy:
        relapsed = time_s - health.suspect_until_s < health.probation_s
        health.healthy = False
        health.probation_s = min(2.0 * health.probation_s, LONGEST_PROBATION_S) if relapsed else PROBATION_S
        announce(health.failed, time_s, float(symptom.value))
    health.suspect_until_s = time_s + health.probation_s


@kernel
def judge(health: Health, symptom: Symptom, shown: bool, time_s: float) -> None:
    """Note whether one sample showed a symptom."""
    strikes, at = health.strikes, symptom.value
    strikes[at] = min(strikes[at] + 1.0, STRIKES) if shown else max(0.0, strikes[at] - FORGIVEN)
    if shown and (strikes[at] >= STRIKES or not health.healthy):
        condemn(health, time_s, symptom)


@kernel
def _pardon_if_due(health: Health, time_s: float) -> None:
    if not health.healthy and time_s >= health.suspect_until_s:
        health.healthy = True
        announce(health.recovered, time_s, health.probation_s)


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
        condemn(monitor, time_s, Symptom.STALE)
    if monitor.fresh:
        squared = signature = 0.0
        for value in monitor.values:
            squared, signature = squared + value * value, math.pi * signature + value
        monitor.repeats = monitor.repeats + 1 if monitor.is_noisy and signature == monitor.signature else 0
        monitor.newest_s, monitor.signature = sample.time_s, signature
        monitor.fresh = monitor.least**2 <= squared <= monitor.most**2  # false for NaN
        judge(monitor, Symptom.IMPLAUSIBLE, not monitor.fresh, time_s)
        if monitor.repeats >= REPEATS:
            condemn(monitor, time_s, Symptom.STUCK)
    _pardon_if_due(monitor, time_s)


@kernel
def check_samples(monitors: Monitors, computer: Computer) -> None:
    unhealthy = 0
    for monitor in monitors.all:
        _check(monitor, computer.time_s, computer.step_s)
        unhealthy += not monitor.healthy
    for part in monitors.parts:
        _pardon_if_due(part, computer.time_s)
        unhealthy += not part.healthy
    monitors.unhealthy_devices = unhealthy
