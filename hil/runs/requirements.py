"""Bounds on signals, judged on every tick."""

import math
from collections.abc import Sequence
from typing import Any, Self

from pydantic import model_validator

from firmware_interfaces.signals import Cell
from spacemath.clock import Clock, first_tick_from, last_tick_until
from spacemath.compiled import Record, kernel
from spacemath.settings import Flag, Number, SettingError, Settings, Text, Time


class Requirement(Settings):
    name: Text
    signal: Text
    below: Number | None = None
    above: Number | None = None
    from_s: Time = 0.0
    until_s: Time | None = None
    after_fault_s: Time | None = None
    mean: Flag | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.above is None:
            self.need("(or above)", "below")
        elif self.below is not None and self.above >= self.below:
            raise SettingError("above", f"leaves no room under below = {self.below:g}")
        return self

    def wording(self) -> str:
        bounds = [
            f"{word} {bound:g}" for word, bound in (("above", self.above), ("below", self.below)) if bound is not None
        ]
        start = f" from {self.from_s:.10g} s" if self.from_s else ""
        end = "" if self.until_s is None else f" until {self.until_s:.10g} s"
        grace = "" if self.after_fault_s is None else f", except during a fault and {self.after_fault_s:.10g} s after"
        return f"{'the mean of ' if self.mean else ''}{self.signal} {' and '.join(bounds)}{start}{end}{grace}"


class Watch(Record):
    signal: Cell
    low: float
    high: float
    first_tick: float
    last_tick: float

    after_fault_s: float
    ticks: int
    total: float
    least_margin: float = math.inf
    worst: float
    worst_at_s: float
    first_breach_s: float = -1.0
    settled_s: float = -1.0  # since when it has been within bounds, counting the time before its window


class Judge(Record):
    watches: Sequence[Watch]
    since_fault: Cell


def watch(rule: Requirement, signal: Cell, period_ns: int) -> Watch:
    return Watch(
        signal=signal,
        after_fault_s=-1.0 if rule.after_fault_s is None else rule.after_fault_s,
        low=-math.inf if rule.above is None else rule.above,
        high=math.inf if rule.below is None else rule.below,
        first_tick=first_tick_from(rule.from_s, period_ns),
        last_tick=math.inf if rule.until_s is None else last_tick_until(rule.until_s, period_ns),
    )


@kernel
def judge(court: Judge, clock: Clock) -> None:
    for seen in court.watches:
        if clock.tick > seen.last_tick or court.since_fault.value <= seen.after_fault_s:
            continue
        value = seen.signal.value
        margin = min(value - seen.low, seen.high - value) if math.isfinite(value) else -math.inf
        if margin <= 0.0:
            seen.settled_s = -1.0
        elif seen.settled_s < 0.0:
            seen.settled_s = clock.time_s
        if clock.tick >= seen.first_tick:
            seen.ticks, seen.total = seen.ticks + 1, seen.total + value
            if margin < seen.least_margin:
                seen.least_margin, seen.worst, seen.worst_at_s = margin, value, clock.time_s
            if margin <= 0.0 and seen.first_breach_s < 0.0:
                seen.first_breach_s = clock.time_s


def verdict(rule: Requirement, seen: Watch, end_s: float, aborted: bool) -> dict[str, Any]:
    """A requirement's entry in summary.json."""
    if rule.mean and seen.ticks:  # judged once, as the window closes
        seen.worst, seen.settled_s = seen.total / seen.ticks, -1.0
        seen.worst_at_s = min(end_s, math.inf if rule.until_s is None else rule.until_s)
        seen.first_breach_s = -1.0 if seen.low < seen.worst < seen.high else seen.worst_at_s
    breached, has_worst = seen.first_breach_s >= 0.0, seen.ticks > 0 and math.isfinite(seen.worst)
    cut_short = aborted and (rule.until_s is None or end_s <= rule.until_s)
    finding = f"worst {seen.worst:.4g} at {seen.worst_at_s:.10g} s"
    if seen.ticks == 0:
        finding = f"its window holds no tick (the run ended at {end_s:.10g} s)"
    elif rule.mean:
        finding = f"mean {seen.worst:.4g}"
    elif breached:
        finding += f", first out of bounds at {seen.first_breach_s:.10g} s"
    elif cut_short:
        finding += ", but the run aborted before the window closed"
    return rule.model_dump() | {
        "passed": seen.ticks > 0 and not breached and not cut_short,
        "wording": rule.wording(),
        "finding": finding,
        "worst": seen.worst if has_worst else None,
        "worst_at_s": seen.worst_at_s if seen.ticks else None,
        "first_breach_s": seen.first_breach_s if breached else None,
        "settled_s": seen.settled_s if seen.settled_s >= 0.0 else None,
    }
