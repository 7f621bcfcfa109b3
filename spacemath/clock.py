"""Simulated time: a whole number of periods, each a whole number of nanoseconds."""

from spacemath.compiled import Record, kernel
from spacemath.constants import NS_PER_S


class Clock(Record):
    period_ns: int
    tick: int
    time_s: float
    halted: bool  # set by whoever cannot go on


@kernel
def set_tick(clock: Clock, tick: int) -> None:
    clock.tick = tick
    clock.time_s = tick * clock.period_ns / NS_PER_S


def first_tick_from(time_s: float, period_ns: int) -> int:
    return -(-round(time_s * NS_PER_S) // period_ns)


def last_tick_until(time_s: float, period_ns: int) -> int:
    return round(time_s * NS_PER_S) // period_ns
