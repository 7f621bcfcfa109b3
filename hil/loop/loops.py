"""Ways to turn the bench until the run is over. Each calls `attend` when a block is full, and a few times a second."""

import time
from collections.abc import Callable

from firmware_interfaces.events import FlightSoftwareFailed
from firmware_interfaces.links.native import MAX_WORDS, NativeLink, message_in, packet
from firmware_interfaces.messages import MAX_MESSAGE_BYTES
from firmware_interfaces.plant_session import PlantSession
from flightsw.assembly import FlightSoftware
from hil.loop.bench import Bench
from hil.loop.tick import InProcessLoop, LinkedLoop, run_in_process, run_over_link
from spacemath.compiled import Callback, Task

ATTEND_EVERY_S = 0.25

Loop = Callable[[Callable[[], None]], None]


def _next_batch(ticks: int, flown: int, began: float) -> int:
    """How many ticks fit between two calls of `attend`."""
    return max(1, min(16 * ticks, int(flown / max(time.monotonic() - began, 1e-6) * ATTEND_EVERY_S)))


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
            state.ticks = _next_batch(state.ticks, bench.clock.tick - first_tick, began)
            failure = software.take_failure() if software.clock.halted else None
            bench.events += software.events
            software.events.clear()
            if failure:
                raise FlightSoftwareFailed(failure)
            schedule.wants_attention = False
            attend()

    return loop


def linked_loop(bench: Bench, session: PlantSession, exchange: Callable[[int], None]) -> Loop:
    """Over a link that machine code can use, with `exchange` for the ticks that are not plain. Over any other, a stepped loop."""
    schedule, clock, bus, link = bench.schedule, bench.clock, bench.bus, session.link
    replied = len(bus.command_words) + len(session.telemetry)
    is_small = max(replied, len(bus.sample_words)) <= MAX_WORDS
    if not (isinstance(link, NativeLink) and is_small and (socket := link.native(session.retry_s))):
        return stepped_loop(bench, exchange)
    state = LinkedLoop(
        ticks=4,
        schedule=schedule,
        step=bench.step,
        socket=socket,
        request=packet(len(bus.sample_words)),
        reply=packet(replied, MAX_MESSAGE_BYTES),
        samples=bus.sample_words,
        telemetry=session.telemetry,
    )
    task = Task(run_over_link, state)

    def loop(attend: Callable[[], None]) -> None:
        bench.step(clock)
        due = time.monotonic() + ATTEND_EVERY_S
        while not schedule.finished:
            began, first_tick, state.is_unanswered, state.request.length = time.monotonic(), clock.tick, False, -1
            link.native(session.retry_s)  # the session may have changed the time-out
            task(clock)
            session.note_request(message_in(state.request))
            state.ticks = _next_batch(state.ticks, clock.tick - first_tick, began)
            if state.is_unanswered:
                session.finish_exchange(clock.tick, message_in(state.reply))
                bench.step(clock)
            elif clock.tick == first_tick and not schedule.finished:
                exchange(clock.tick)
                bench.step(clock)
            if schedule.wants_attention or time.monotonic() > due:
                schedule.wants_attention, due = False, time.monotonic() + ATTEND_EVERY_S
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
