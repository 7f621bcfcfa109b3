"""Pointing stability: how far a signal strays from its own mean over a sliding window, as ECSS's relative pointing error does."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from firmware_interfaces.signals import Cell, Signal, is_unwritten
from hil.scenario.requirements import Requirement
from spacemath.clock import Clock, last_tick_until
from spacemath.compiled import Floats, Record, kernel
from spacemath.settings import SettingError

MAX_WINDOW_TICKS = 20_000


class Stability(Record):
    parts: Sequence[Cell]
    ring: Floats  # a row for each tick of the window
    means: Floats
    ticks: int
    first_tick: int  # since which the signal has had a value
    is_peak: bool
    value: float


@kernel
def observe_stability(seen: Stability, clock: Clock) -> None:
    if is_unwritten(seen.parts[0].value):
        seen.first_tick, seen.value = clock.tick + 1, seen.parts[0].value
        return
    age = clock.tick - seen.first_tick
    width, ring, rows = len(seen.parts), seen.ring, min(age + 1, seen.ticks)
    for part in range(width):
        ring[age % seen.ticks * width + part], total = seen.parts[part].value, 0.0
        for row in range(rows):
            total += ring[row * width + part]
        seen.means[part] = total / rows
    total = peak = 0.0
    for row in range(rows):
        squared = 0.0
        for part in range(width):
            squared += (ring[row * width + part] - seen.means[part]) ** 2
        total, peak = total + squared, max(peak, squared)
    seen.value = math.sqrt(peak if seen.is_peak and math.isfinite(total) else total / rows)


def parts_of(signal: str, known: Mapping[str, Signal]) -> list[str]:
    """The signal, or a vector's three."""
    return [signal] if signal in known else [name for part in "xyz" if (name := f"{signal}.{part}") in known]


def build_stability(rule: Requirement, known: Mapping[str, Signal], period_ns: int) -> Stability:
    parts, ticks = parts_of(rule.signal, known), last_tick_until(rule.stability_s or 0.0, period_ns) + 1
    if not 2 <= ticks <= MAX_WINDOW_TICKS:
        raise SettingError("stability_s", f"should be from one flight period to {MAX_WINDOW_TICKS} of them")
    ring, means = np.zeros(ticks * len(parts)), np.zeros(len(parts))
    return Stability(
        parts=[known[name].cell for name in parts], ring=ring, means=means, ticks=ticks, is_peak=rule.statistic != "rms"
    )
