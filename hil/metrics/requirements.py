"""Bounds on signals, judged on every tick."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from firmware_interfaces.signals import Cell, is_unwritten
from hil.scenario.requirements import Requirement
from spacemath.clock import Clock, first_tick_from, last_tick_until
from spacemath.compiled import Record, kernel
from spacemath.constants import NS_PER_S

LEAST_SHARE = 0.5
NOT_YET_LOGGED = ", once its signal had been logged"


class RequirementMonitor(Record):
    signal: Cell
    flag: Cell  # not zero while the signal is valid
    low: float
    high: float
    first_tick: float
    last_tick: float

    after_fault_s: float
    after_change_s: float
    ticks: int
    unwritten_ticks: int
    was_valid: bool
    total: float
    least_margin: float = math.inf
    worst: float
    worst_at_s: float
    first_breach_s: float = -1.0
    settled_s: float = -1.0  # since when it has been within bounds, counting the time before its window


class RequirementMonitors(Record):
    all: Sequence[RequirementMonitor]
    since_fault: Cell
    fault_changed_s: Cell


def monitor_of(rule: Requirement, signal: Cell, flag: Cell, period_ns: int) -> RequirementMonitor:
    return RequirementMonitor(
        signal=signal,
        flag=flag,
        after_fault_s=-1.0 if rule.after_fault_s is None else rule.after_fault_s,
        after_change_s=-1.0 if rule.after_change_s is None else rule.after_change_s,
        low=-math.inf if rule.above is None else rule.above,
        high=math.inf if rule.below is None else rule.below,
        first_tick=first_tick_from(rule.from_s + (rule.stability_s or 0.0), period_ns),
        last_tick=math.inf if rule.until_s is None else last_tick_until(rule.until_s, period_ns),
    )


@kernel
def judge(monitors: RequirementMonitors, clock: Clock) -> None:
    for seen in monitors.all:
        seen.was_valid |= clock.tick <= seen.last_tick and seen.flag.value != 0.0
        if clock.tick > seen.last_tick or monitors.since_fault.value <= seen.after_fault_s:
            continue
        if clock.time_s - monitors.fault_changed_s.value <= seen.after_change_s:
            continue
        value = seen.signal.value
        if is_unwritten(value):
            seen.unwritten_ticks += clock.tick >= seen.first_tick
            continue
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


def verdict(rule: Requirement, seen: RequirementMonitor, clock: Clock, last_tick: int, aborted: bool) -> dict[str, Any]:
    """A requirement's entry in summary.json. `last_tick` is where the run was meant to end."""
    end_s, window_ticks = clock.time_s, (last_tick if rule.until_s is None else seen.last_tick) - seen.first_tick + 1
    share = min(1.0, seen.ticks / window_ticks) if window_ticks > 0 else 0.0
    window_s = max(0.0, window_ticks - 1) * clock.period_ns / NS_PER_S
    if rule.mean and seen.ticks:  # judged once, as the window closes
        seen.worst, seen.settled_s = seen.total / seen.ticks, -1.0
        seen.worst_at_s = min(end_s, math.inf if rule.until_s is None else rule.until_s)
        seen.first_breach_s = -1.0 if seen.low < seen.worst < seen.high else seen.worst_at_s
    breached, has_worst = seen.first_breach_s >= 0.0, seen.ticks > 0 and seen.was_valid and math.isfinite(seen.worst)
    cut_short = aborted and (rule.until_s is None or end_s <= rule.until_s)
    finding = f"worst {seen.worst:.4g} at {seen.worst_at_s:.10g} s"
    if seen.ticks == 0 and seen.unwritten_ticks:
        finding = "its signal was never logged in its window"
    elif seen.ticks == 0:
        finding = f"its window holds no tick (the run ended at {end_s:.10g} s)"
    elif not seen.was_valid:
        finding = "its signal was never valid, so there was nothing to judge"
    elif rule.mean:
        finding = f"mean {seen.worst:.4g}"
    elif breached:
        finding += f", first out of bounds at {seen.first_breach_s:.10g} s"
    elif cut_short:
        finding += ", but the run aborted before the window closed"
    if 0.0 < share < 1.0:
        finding += f"; judged for {share * window_s:.0f} s of {window_s:.10g}"
        finding += NOT_YET_LOGGED if seen.unwritten_ticks else ""
    return rule.model_dump() | {
        "signal": rule.judged,
        "passed": seen.ticks > 0 and seen.was_valid and not breached and not cut_short,
        "wording": rule.wording(),
        "finding": finding,
        "judged_share": share,
        "window_s": window_s,
        "worst": seen.worst if has_worst else None,
        "worst_at_s": seen.worst_at_s if seen.ticks else None,
        "first_breach_s": seen.first_breach_s if breached else None,
        "settled_s": seen.settled_s if seen.settled_s >= 0.0 else None,
    }


def coverage_warnings(verdicts: Iterable[dict[str, Any]], end_s: float) -> Iterator[str]:
    for each in verdicts:
        if 0.0 < each["judged_share"] < LEAST_SHARE:
            reached_s = min(each["window_s"], end_s - each["from_s"])
            by_faults = (each["after_fault_s"], each["after_change_s"]) != (
                None,
                None,
            ) and reached_s >= LEAST_SHARE * each["window_s"]
            cause = "faults excused the rest" if by_faults else f"the run ended at {end_s:.10g} s"
            cause = "its signal had yet to be logged" if NOT_YET_LOGGED in each["finding"] else cause
            yield f'The requirement "{each["name"]}" was judged for only {each["judged_share"]:.1%} of its window, as {cause}.'
