"""Named numbers inside records: what telemetry is made of."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spacemath.compiled import Floats, Record, kernel
from spacemath.compiled.record import Storage

COMPONENTS = {3: "xyz", 4: "wxyz"}
UNWRITTEN_BITS = 0x7FF8_0000_0000_0001
UNWRITTEN = float(np.int64(UNWRITTEN_BITS).view(np.float64))  # a NaN that no arithmetic makes, and that links keep


class Cell(Record):
    value: float


class Signal(NamedTuple):
    cell: Cell
    labels: tuple[str, ...] = ()  # what the values of a choice mean


def signals_of(prefix: str, record: Record, *only: str) -> dict[str, Signal]:
    """The numbers of a record by their dotted names; all of them unless some fields are named."""
    signals = {}
    for name in only or record.layout:
        field, words = record.layout[name], record.view(name)
        if field.storage is Storage.VECTOR:
            for index, component in enumerate(COMPONENTS[field.words]):
                signals[f"{prefix}.{name}.{component}"] = Signal(Cell(words[index:]))
        elif field.storage is Storage.CHOICE:
            signals[f"{prefix}.{name}"] = Signal(Cell(words), tuple(choice.name.lower() for choice in field.holds))
        elif field.storage in (Storage.FLOAT, Storage.BOOL):
            signals[f"{prefix}.{name}"] = Signal(Cell(words))
    return signals


def laid_out(words: Floats, labels: Mapping[str, Sequence[str]]) -> dict[str, Signal]:
    """A signal for each word, from their names and labels in order."""
    return {name: Signal(Cell(words[at:]), tuple(labels[name])) for at, name in enumerate(labels)}


@kernel
def is_unwritten(value: float) -> bool:
    """Whether a signal has yet to be given a value. One that was given NaN has one."""
    return bool(np.float64(value).view(np.int64) == UNWRITTEN_BITS)


@kernel
def copy_words(source: Floats, source_at: int, target: Floats, target_at: int, count: int) -> None:
    source, target = source[source_at:], target[target_at:]  # an index that might be negative compiles to slow code
    for index in range(count):
        target[index] = source[index]


@kernel
def clear_words(words: Floats) -> None:
    for index in range(len(words)):
        words[index] = 0.0


@kernel
def gather(cells: Sequence[Cell], target: Floats) -> None:
    for index in range(len(cells)):
        target[index] = cells[index].value
