"""The wiring between a device model and the bus: when it samples, and how late samples and commands arrive."""

import math

import numpy as np

from firmware_interfaces.datasheets import Datasheet
from firmware_interfaces.records import Command, Sample
from firmware_interfaces.signals import Cell, clear_words, copy_words
from plant.craft import Craft
from plant.devices.base import SHORTEST_STEP_S, Behaviour, DeviceContext
from spacemath.compiled import Floats, Record, Task, kernel, run
from spacemath.settings import to_ns


class DelayLine(Record):
    source: Floats
    target: Floats
    slots: Floats
    ticks: int
    cursor: int


def delay_line(source: Record, target: Record, ticks: int) -> DelayLine:
    return DelayLine(source=source.memory, target=target.memory, slots=np.zeros(ticks * source.words), ticks=ticks)


@kernel
def shift(line: DelayLine) -> None:
    """Pass one tick: the target gets what the source held `ticks` ago."""
    words = len(line.source)
    if line.ticks == 0:
        copy_words(line.source, 0, line.target, 0, words)
        return
    copy_words(line.slots, line.cursor * words, line.target, 0, words)
    copy_words(line.source, 0, line.slots, line.cursor * words, words)
    line.cursor = (line.cursor + 1) % line.ticks


class Output(Record):
    reading: Sample
    measure: Task
    divisor: int
    countdown: int
    off: Cell  # its outlet
    line: DelayLine


class Input(Record):
    line: DelayLine
    offset_s: float  # the part of the latency that is less than a tick
    due_s: float = math.inf
    off: Cell
    obey: Task
    plan: Task
    act: Task
    settle: Task


def wire_output(sheet: Datasheet, context: DeviceContext, behaviour: Behaviour, sample: Sample, off: Cell) -> Output:
    period_s = context.craft.period_s
    late_ticks = 0 if sheet.command.words else -(-to_ns(sheet.latency_s) // to_ns(period_s))
    line = delay_line(context.reading, sample, late_ticks)
    return Output(
        reading=context.reading, measure=behaviour.measure, divisor=sheet.divisor(period_s), line=line, off=off
    )


def wire_input(sheet: Datasheet, context: DeviceContext, behaviour: Behaviour, command: Command, off: Cell) -> Input:
    ticks, offset_ns = divmod(to_ns(sheet.latency_s), to_ns(context.craft.period_s))
    tasks = {name: getattr(behaviour, name) for name in ("obey", "plan", "act", "settle")}
    return Input(line=delay_line(command, context.order, ticks), offset_s=offset_ns * 1e-9, off=off, **tasks)


@kernel
def take_sample(output: Output, craft: Craft) -> None:
    if output.countdown == 0:
        output.countdown = output.divisor
        output.reading.valid, output.reading.time_s = True, craft.time_s
        run(output.measure, craft)
    output.countdown -= 1
    output.reading.valid &= output.off.value == 0.0
    shift(output.line)


@kernel
def deliver_if_due(port: Input, craft: Craft) -> None:
    """Hand over this tick's command if its time has come, or else end the step when it does."""
    wait_s = port.due_s - craft.time_s
    if wait_s < SHORTEST_STEP_S:
        port.due_s = math.inf
        shift(port.line)
        if port.off.value != 0.0:
            clear_words(port.line.target)
        run(port.obey, craft)
    elif wait_s < craft.step_s:
        craft.step_s = wait_s
