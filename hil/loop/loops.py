"""Ways to turn the bench until the run is over. Each calls `attend` when a block is full, and a few times a second."""

import time
from collections.abc import Callable

from firmware_interfaces.events import RunAborted
from flightsw.assembly import FlightSoftware
from hil.loop.bench import Bench
from hil.loop.tick import InProcessLoop, run_in_process
from spacemath.compiled import Callback, Task

ATTEND_EVERY_S = 0.25

Loop = Callable[[Callable[[], None]], None]


def compiled_loop(bench: Bench, software: FlightSoftware) -> Loop:
    """Both sides in this process, many ticks to a call."""
    schedule = bench.schedule
    state = InProcessLoop(
        ticks=4,
        schedule=schedule,
        step=bench.step,
        flight=software.task,
        flight_clock=software.clock,
        restart=Callback(software.restart),
        samples=bench.bus.sample_words,
        flight_samples=software.bus.sample_words,
        flight_commands=software.bus.command_words,
    )
    task = Task(run_in_process, state)

    def loop(attend: Callable[[], None]) -> None:
        bench.step(bench.clock)
        while not schedule.finished:
            began, first_tick = time.monotonic(), bench.clock.tick
            task(bench.clock)
            pace = (bench.clock.tick - first_tick) / max(time.monotonic() - began, 1e-6)
            state.ticks = max(1, min(16 * state.ticks, int(pace * ATTEND_EVERY_S)))
            failure = software.take_failure() if software.clock.halted else None
            bench.events += software.events
            software.events.clear()
            if failure:
                raise RunAborted(failure)
            schedule.wants_attention = False
            attend()

    return loop


def stepped_loop(bench: Bench, exchange: Callable[[int], None]) -> Loop:
    """One tick at a time, with `exchange` turning the bus's samples into its commands."""

    def loop(attend: Callable[[], None]) -> None:
        schedule, clock, step, now = bench.schedule, bench.clock, bench.step, time.monotonic
        wants_attention = schedule.view("wants_attention").data
        step(clock)
        due = now() + ATTEND_EVERY_S
        for tick in range(schedule.last_tick + 1):
            exchange(tick)
            step(clock)
            if wants_attention[0] or now() > due:
                schedule.wants_attention, due = False, now() + ATTEND_EVERY_S
                attend()
                if schedule.finished:
                    return

    return loop
