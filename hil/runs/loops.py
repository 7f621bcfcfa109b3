"""Ways to turn the bench until the run is over. Each calls `attend` when a block is full, and a few times a second."""

import time
from collections.abc import Callable

from firmware_interfaces.events import RunAborted
from flightsw.assembly import FlightSoftware
from hil.runs.bench import Bench
from hil.runs.stages import Sprint, sprint
from spacemath.compiled import Callback, Task

ATTEND_EVERY_S = 0.25

Loop = Callable[[Callable[[], None]], None]


def compiled_loop(bench: Bench, software: FlightSoftware) -> Loop:
    """Both sides in this process, many ticks to a call."""
    stage = bench.stage
    state = Sprint(
        ticks=4,
        stage=stage,
        turn=bench.turn,
        flight=software.task,
        flight_clock=software.clock,
        restart=Callback(software.restart),
        samples=bench.bus.sample_words,
        flight_samples=software.bus.sample_words,
        flight_commands=software.bus.command_words,
    )
    task = Task(sprint, state)

    def loop(attend: Callable[[], None]) -> None:
        bench.turn(bench.clock)
        while not stage.finished:
            began, first_tick = time.monotonic(), bench.clock.tick
            task(bench.clock)
            pace = (bench.clock.tick - first_tick) / max(time.monotonic() - began, 1e-6)
            state.ticks = max(1, min(16 * state.ticks, int(pace * ATTEND_EVERY_S)))
            failure = software.events.pop().message if software.clock.halted else None
            bench.events += software.events
            software.events.clear()
            if failure:
                raise RunAborted(failure)
            stage.wants_attention = False
            attend()

    return loop


def stepped_loop(bench: Bench, exchange: Callable[[int], None]) -> Loop:
    """One tick at a time, with `exchange` turning the bus's samples into its commands."""

    def loop(attend: Callable[[], None]) -> None:
        stage, clock, turn, now = bench.stage, bench.clock, bench.turn, time.monotonic
        wants_attention = stage.view("wants_attention").data
        turn(clock)
        due = now() + ATTEND_EVERY_S
        for tick in range(stage.last_tick + 1):
            exchange(tick)
            turn(clock)
            if wants_attention[0] or now() > due:
                stage.wants_attention, due = False, now() + ATTEND_EVERY_S
                attend()
                if stage.finished:
                    return

    return loop
