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
PROBATION_S = 30.0  # of good behaviour before a device is trusted again


class Symptom(IntEnum):
    IMPLAUSIBLE = 0
    DISAGREES = 1


_SYMPTOMS = {Symptom.IMPLAUSIBLE: "gives implausible readings", Symptom.DISAGREES: "disagrees with the other sensors"}


class Monitor(Record):
    sample: Sample
    values: Floats  # the sample without its header
    least: float  # bounds on the length of the values
    most: float
    failed: Notice
    recovered: Notice

    healthy: bool = True
    fresh: bool  # this tick brought a new sample that passed the checks
    newest_s: float = -math.inf
    strikes: Floats  # for each symptom
    suspect_until_s: float


class Monitors(Record):
    all: Sequence[Monitor]


def build_monitor(shop: Workshop, name: str, sheet: datasheets.Datasheet) -> Monitor:
    sample = shop.sample(name)
    least, most = sheet.plausible_lengths()
    monitor = Monitor(
        sample=sample,
        values=sample.memory[Sample.words :],
        strikes=np.zeros(len(Symptom)),
        least=least,
        most=min(most, np.finfo(float).max ** 0.25),
        failed=shop.notice("fault", lambda symptom: f"{name} {_SYMPTOMS[Symptom(int(symptom))]}; not using it", name),
        recovered=shop.notice("recovered", lambda _: f"{name} has behaved for {PROBATION_S:g} s; using it again", name),
    )
    shop.publish(monitor, "healthy", under=name)
    return monitor


@kernel
def condemn(monitor: Monitor, time_s: float, symptom: Symptom) -> None:
    monitor.suspect_until_s = time_s + PROBATION_S
    if monitor.healthy:
        monitor.healthy = False
        announce(monitor.failed, time_s, float(symptom.value))


@kernel
def judge(monitor: Monitor, symptom: Symptom, shown: bool, time_s: float) -> None:
    """Note whether one sample showed a symptom."""
    strikes, at = monitor.strikes, symptom.value
    strikes[at] = min(strikes[at] + 1.0, STRIKES) if shown else max(0.0, strikes[at] - FORGIVEN)
    if shown and (strikes[at] >= STRIKES or not monitor.healthy):
        condemn(monitor, time_s, symptom)


@kernel
def _check(monitor: Monitor, time_s: float) -> None:
    monitor.fresh = False
    if not (monitor.sample.valid and monitor.sample.time_s > monitor.newest_s):
        return
    monitor.newest_s = monitor.sample.time_s
    squared = 0.0
    for value in monitor.values:
        squared += value * value
    monitor.fresh = monitor.least**2 <= squared <= monitor.most**2  # false for NaN
    judge(monitor, Symptom.IMPLAUSIBLE, not monitor.fresh, time_s)
    if not monitor.healthy and time_s >= monitor.suspect_until_s:
        monitor.healthy = True
        announce(monitor.recovered, time_s, 0.0)


@kernel
def check_samples(monitors: Monitors, computer: Computer) -> None:
    for monitor in monitors.all:
        _check(monitor, computer.time_s)
