"""The order of work in a tick. Every link runs these same kernels, which is why their telemetry is identical."""

from collections.abc import Sequence
from enum import IntEnum

from firmware_interfaces.links.native import MAX_TICK, NativeSocket, Packet, receive_packet, send_packet
from firmware_interfaces.messages import COMMANDS, SAMPLES
from firmware_interfaces.signals import Cell, copy_words
from spacemath.clock import Clock, set_tick
from spacemath.compiled import Floats, Record, Task, kernel, run

BLOCK_ROWS = 1000


class Block(Record):
    """Rows waiting to be written, stored a column at a time."""

    cells: Sequence[Cell]
    values: Floats
    rows: int


class Outcome(IntEnum):
    """What became of a tick's samples."""

    ANSWERED = 0
    LATE = 1
    NOT_SENT = 2
    FAILED = 3  # the flight software crashed or fell silent, which ended the run


class Exchange(Record):
    outcome: Outcome
    restart: bool  # the flight software starts afresh before it takes these samples
    unanswered: int  # ticks in a row
    was_answered: bool  # any tick
    hold_ticks: int
    commands: Floats
    latches: Floats  # 1 for each of those that stays as it is when the rest go safe


class TickSchedule(Record):
    last_tick: int
    log_every: int
    sense: Sequence[Task]
    exchange: Exchange
    every_tick: Sequence[Task]
    logged_ticks: Sequence[Task]
    advance: Sequence[Task]
    telemetry: Block
    inputs: Block

    started: bool
    finished: bool
    until_log: int
    wants_attention: bool  # a block is full, or the run is over


class InProcessLoop(Record):
    """Both sides in one compiled loop."""

    ticks: int
    schedule: TickSchedule
    step: Task
    flight: Task
    flight_clock: Clock
    restart: Task
    samples: Floats
    flight_samples: Floats  # each side has a bus of its own, as over any link
    flight_commands: Floats


class LinkedLoop(Record):
    """The plant's end of a ZeroMQ link, in one compiled loop."""

    ticks: int
    schedule: TickSchedule
    step: Task
    socket: NativeSocket
    request: Packet
    reply: Packet
    samples: Floats
    telemetry: Floats
    is_unanswered: bool  # the last tick that it sent


@kernel
def _append(schedule: TickSchedule, block: Block) -> None:
    cells, values, row = block.cells, block.values, min(block.rows, BLOCK_ROWS - 1)
    for column in range(len(cells)):
        values[column * BLOCK_ROWS + row] = cells[column].value
    block.rows = row + 1
    if block.rows == BLOCK_ROWS:
        schedule.wants_attention = True


@kernel
def _record(schedule: TickSchedule, clock: Clock) -> None:
    exchange = schedule.exchange
    exchange.unanswered = 0 if exchange.outcome == Outcome.ANSWERED else exchange.unanswered + 1
    exchange.was_answered |= exchange.unanswered == 0 and not clock.halted
    if exchange.unanswered > exchange.hold_ticks or clock.halted:
        for at in range(len(exchange.commands)):
            exchange.commands[at] = exchange.commands[at] if exchange.latches[at] else 0.0
    for task in schedule.every_tick:
        run(task, clock)
    schedule.finished = clock.halted or clock.tick == schedule.last_tick
    if schedule.until_log == 0 or schedule.finished:
        schedule.until_log = schedule.log_every
        for task in schedule.logged_ticks:
            run(task, clock)
        _append(schedule, schedule.telemetry)
    schedule.until_log -= 1
    if len(schedule.inputs.cells) > 0 and (not clock.halted or exchange.outcome == Outcome.FAILED):
        _append(schedule, schedule.inputs)
    exchange.restart &= exchange.outcome == Outcome.NOT_SENT  # then it waits for the next tick that is sent
    exchange.outcome = Outcome.ANSWERED


@kernel
def step(schedule: TickSchedule, clock: Clock) -> None:
    """From one exchange to the next: record this tick, move on, and take the next tick's samples.

    With the clock halted, it records this tick with safe commands and stops there.
    """
    if schedule.started:
        _record(schedule, clock)
        if not schedule.finished:
            for task in schedule.advance:
                run(task, clock)
        if schedule.finished or clock.halted:
            schedule.finished = schedule.wants_attention = True
            return
        set_tick(clock, clock.tick + 1)
    schedule.started = True
    for task in schedule.sense:
        run(task, clock)


@kernel
def run_in_process(loop: InProcessLoop, clock: Clock) -> None:
    exchange = loop.schedule.exchange
    for _ in range(loop.ticks):
        if exchange.outcome == Outcome.ANSWERED:
            if exchange.restart:
                run(loop.restart, clock)
            copy_words(loop.samples, 0, loop.flight_samples, 0, len(loop.samples))
            loop.flight_clock.tick = clock.tick
            run(loop.flight, loop.flight_clock)
            copy_words(loop.flight_commands, 0, exchange.commands, 0, len(exchange.commands))
            if loop.flight_clock.halted:
                return
        run(loop.step, clock)
        if loop.schedule.wants_attention:
            return


@kernel
def run_over_link(loop: LinkedLoop, clock: Clock) -> None:
    """It returns at the first tick that is not plain, which it may have sent."""
    exchange, request, reply = loop.schedule.exchange, loop.request, loop.reply
    for _ in range(loop.ticks):
        if exchange.outcome != Outcome.ANSWERED or exchange.restart or clock.tick > MAX_TICK:
            return
        copy_words(loop.samples, 0, request.body, 0, len(loop.samples))
        send_packet(loop.socket, request, SAMPLES, clock.tick)
        loop.is_unanswered = not receive_packet(loop.socket, reply, COMMANDS, clock.tick)
        if loop.is_unanswered:
            return
        copy_words(reply.body, 0, exchange.commands, 0, len(exchange.commands))
        copy_words(reply.body, len(exchange.commands), loop.telemetry, 0, len(loop.telemetry))
        run(loop.step, clock)
        if loop.schedule.wants_attention:
            return
