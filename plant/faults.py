"""What a fault does to a sensor's sample, or to the command that reaches an actuator."""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from firmware_interfaces.signals import Cell, clear_words, copy_words
from plant.noise import Stream, draw, draw_one
from spacemath.clock import Clock
from spacemath.compiled import Floats, Record, kernel
from spacemath.constants import NS_PER_S
from spacemath.rotations import turned
from spacemath.vectors import Vec3, add, per_axis, scale, unit

DRIFT_S = 1000.0  # in which a drift grows by its size
WEEK_AT, WEEKS_IN_TEN_BITS = 6, 1024.0
HEADER = 2  # words of a sample before its values


class Kind(IntEnum):
    NONE = 0
    OFF = 1
    STUCK = 2
    BIAS = 3
    SCALE = 4
    NOISE = 5
    SPIKE = 6
    DELAYED = 7
    INTERMITTENT = 8
    REVERSED = 9
    FRICTION = 10
    DRIFT = 11
    STUCK_ON = 12
    ROLLOVER = 13


class Shape(IntEnum):
    """What the values are, and so how an error joins them."""

    PLAIN = 0
    DIRECTION = 1
    ATTITUDE = 2


class Fault(Record):
    kind: Kind
    size: Vec3
    hit: Vec3  # 1 for each axis affected
    threshold: float  # that a standard normal number falls under with the fault's probability
    source: Stream
    shape: Shape
    is_command: bool
    count: int  # of the values, after any header
    target: Floats  # the sample or the command
    sample: Floats
    off: Cell  # its device's outlet
    earlier: Floats  # the words when it began; for a delay, a ring of them
    result: Floats  # stands until a slow sensor's next sample
    began: bool
    began_s: float
    age_s: float
    cursor: int
    sampled_s: float


class Faults(Record):
    all: Sequence[Fault]
    commands: Floats  # copied to `effects` first, unless hardware has set those
    effects: Floats


def begin(fault: Fault, kind: Kind, delay_ticks: int) -> None:
    fault.kind, fault.began, fault.cursor, fault.sampled_s = kind, False, 0, -math.inf
    fault.earlier = np.zeros(len(fault.target) * (max(1, delay_ticks) if kind == Kind.DELAYED else 1))


@kernel
def _happens(fault: Fault) -> bool:
    return draw_one(fault.source, 1.0) < fault.threshold


@kernel
def _add_error(fault: Fault, at: int, error: Vec3) -> None:
    words, error = fault.target, per_axis(error, fault.hit)
    if fault.shape == Shape.ATTITUDE:
        words[at], words[at + 1], words[at + 2], words[at + 3] = turned(
            (words[at], words[at + 1], words[at + 2], words[at + 3]), error
        )
    elif fault.shape == Shape.DIRECTION:
        words[at], words[at + 1], words[at + 2] = unit(add((words[at], words[at + 1], words[at + 2]), error))
    else:
        for index in range(fault.count):
            words[at + index] += error[index % 3]


@kernel
def _distort(fault: Fault, at: int) -> None:
    words, kind = fault.target, fault.kind
    is_driven = not fault.is_command  # an actuator that is told nothing has its driver off, and so adds no error
    for index in range(fault.count):
        is_driven |= words[at + index] != 0.0
    if is_driven and (kind == Kind.BIAS or (kind == Kind.SPIKE and _happens(fault))):
        _add_error(fault, at, fault.size)
    elif is_driven and kind == Kind.NOISE:
        _add_error(fault, at, draw(fault.source, fault.size))
    elif is_driven and kind == Kind.DRIFT:
        _add_error(fault, at, scale(fault.size, fault.age_s / DRIFT_S))
    elif kind == Kind.ROLLOVER:
        words[at + WEEK_AT] -= WEEKS_IN_TEN_BITS
    first = 1 if fault.shape == Shape.ATTITUDE and kind == Kind.REVERSED else 0
    for index in range(first, fault.count):
        if fault.hit[(index - first) % 3] != 0.0:
            if kind == Kind.STUCK:
                words[at + index] = fault.earlier[at + index]
            elif kind == Kind.STUCK_ON:
                words[at + index] = fault.size[index % 3]
            elif kind == Kind.SCALE:
                words[at + index] *= fault.size[index % 3]
            elif kind == Kind.REVERSED or kind == Kind.OFF:
                words[at + index] *= -1.0 if kind == Kind.REVERSED else 0.0


@kernel
def _inject(fault: Fault, clock: Clock) -> None:
    words, size, whole = fault.target, len(fault.target), fault.hit == (1.0, 1.0, 1.0)
    if not fault.began:
        fault.began, fault.began_s = True, clock.time_s
        for slot in range(len(fault.earlier) // size):
            copy_words(words, 0, fault.earlier, slot * size, size)
    fault.age_s = clock.time_s - fault.began_s
    if fault.kind == Kind.STUCK_ON and size > fault.count:  # a coil's time on
        words[size - 1] = clock.period_ns / NS_PER_S
    if fault.kind == Kind.DELAYED:
        for index in range(size):
            words[index], fault.earlier[fault.cursor + index] = fault.earlier[fault.cursor + index], words[index]
        fault.cursor = (fault.cursor + size) % len(fault.earlier)
    elif fault.is_command:
        if fault.kind == Kind.INTERMITTENT and _happens(fault):
            clear_words(words)
        elif fault.kind == Kind.STUCK and whole:
            copy_words(fault.earlier, 0, words, 0, size)
        else:
            _distort(fault, 0)
    elif words[1] == fault.sampled_s:
        copy_words(fault.result, 0, words, 0, size)
    else:
        fault.sampled_s = words[1]
        if (fault.kind == Kind.OFF and whole) or (fault.kind == Kind.INTERMITTENT and _happens(fault)):
            words[0] = 0.0
        else:
            _distort(fault, HEADER)
        copy_words(words, 0, fault.result, 0, size)


@kernel
def inject_into_samples(faults: Faults, clock: Clock) -> None:
    for fault in faults.all:
        if (
            fault.kind == Kind.STUCK
            and fault.off.value != 0.0
            and not fault.is_command
            and fault.hit == (1.0, 1.0, 1.0)
        ):
            fault.kind = Kind.NONE  # a sensor that has frozen whole is cured by a power cycle
        if fault.kind != Kind.NONE and not fault.is_command:
            _inject(fault, clock)
        elif fault.kind == Kind.OFF and fault.hit == (1.0, 1.0, 1.0):  # an actuator without power reports nothing
            fault.sample[0] = 0.0


@kernel
def inject_into_commands(faults: Faults, clock: Clock) -> None:
    copy_words(faults.commands, 0, faults.effects, 0, len(faults.commands))
    for fault in faults.all:
        if fault.kind != Kind.NONE:
            _inject(fault, clock)
