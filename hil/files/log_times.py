"""When a log's readings were taken: which column tells, in what unit, at what rate and with which gaps."""

from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from firmware_interfaces.text.axes import Axes, rises
from firmware_interfaces.text.labels import Unit, is_time, time_unit_in
from firmware_interfaces.text.streams import CLOCK
from hil.errors import InputError
from spacemath.compiled import Floats, Integers

UNIX_S = 9e8, 4.2e9  # the years 1998 to 2103
SLOWEST_GUESSED_S = 0.5  # a longer step with no unit could as well be in ms
GAP_STEPS = 3.0  # a step this many times the usual one is a gap
STAMPS = "the lines' time stamps"
_UNITS = Unit("s", 1.0), Unit("ms", 1e-3), Unit("us", 1e-6), Unit("ns", 1e-9)


@dataclass
class Times:
    values: Floats
    source: str
    unit: Unit | None  # None if it cannot be told
    is_guess: bool = False

    def seconds(self, path: Path, advice: str) -> Floats:
        if self.unit is None:
            step = np.median(np.diff(self.values))
            raise InputError(f"{path}: {self.source} steps by {step:.3g}, in a unit that is ambiguous. {advice}")
        return self.values * self.unit.factor

    def __str__(self) -> str:
        return f"{self.source}, in {self.unit and self.unit.name}{' (a guess)' * self.is_guess}"


def find_times(axes: Axes) -> Times | None:
    """Best is a clock with a stated unit, then the sensor's own, and then the finest."""
    stream, found = axes.stream, []
    for at, values in stream.columns.items():
        if any(each.column == at for each in axes.fields) or not rises(values):
            continue
        if at == CLOCK:
            times, kinship = Times(values, STAMPS, _UNITS[0]), -1
        else:
            label = f"{stream.fields[at].label} {stream.fields[at].unit}".strip()
            if not is_time(label) and stream.fields[at].label not in ("", stream.tag) and at != min(stream.fields):
                continue
            times = _in_its_unit(values, f"column {at}" + f" ({label:.60})" * bool(label), label)
            kinship = _shared_parts(label, axes.fields[0].label)
        rank = times.unit is not None, not times.is_guess, np.mean(np.diff(values) >= 0.0) > 0.9, kinship
        found.append((*rank, np.mean(np.diff(values) > 0.0), -at, times))
    return max(found, key=lambda each: each[:-1])[-1] if found else None


def _shared_parts(*dotted: str) -> int:
    parts = zip(*(name.split(".")[:-1] for name in dotted), strict=False)
    return len(list(takewhile(lambda each: len(set(each)) == 1, parts)))


def _in_its_unit(values: Floats, source: str, label: str) -> Times:
    if is_time(label) and (unit := time_unit_in(label)):
        return Times(values, source, unit)
    known = values[np.isfinite(values)]
    for unit in _UNITS:
        is_fine_enough = unit.factor < 1.0 or np.median(np.diff(known)) <= SLOWEST_GUESSED_S  # or it may be micros()
        if (
            UNIX_S[0] < known[0] * unit.factor < UNIX_S[1]
            and is_fine_enough
            and _is_a_rate(np.diff(known) * unit.factor)
        ):
            return Times(values, source, unit, is_guess=True)
    steps = np.diff(known)
    is_seconds = np.any(known % 1.0) and 2e-4 <= np.median(steps[steps > 0.0]) <= SLOWEST_GUESSED_S
    return Times(values, source, _UNITS[0] if is_seconds else None, is_guess=True)


def _is_a_rate(steps_s: Floats) -> bool:
    return bool(2e-5 < np.median(steps_s[steps_s > 0.0]) < 100.0)


def interval_and_gaps(path: Path, seconds: Floats) -> tuple[float, Integers]:
    """The time between readings, and the index of each reading that follows a gap, or a clock that started anew."""
    steps = np.diff(seconds)
    forward = steps[steps > 0.0]
    usual = np.median(forward) if len(forward) else 0.0
    is_gap = (steps < 0.0) | (steps > GAP_STEPS * usual)
    interval_s = float(steps[~is_gap].mean()) if len(forward) else 0.0
    is_common = is_gap.sum() > max(5, 0.002 * len(steps))
    if not interval_s or (is_common and (np.sum(steps < 0.0) > 5 or steps[steps >= 0.0].mean() > 1.1 * interval_s)):
        raise InputError(f"{path}: its times come in bursts or do not rise, so its rate is ambiguous. Give --rate-hz")
    return interval_s, np.flatnonzero(is_gap) + 1
