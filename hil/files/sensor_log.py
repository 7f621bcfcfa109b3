"""A log of a three-axis sensor, as people save it. It says what it took and what it guessed, and asks when in doubt."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from firmware_interfaces.drivers import BUILT_IN, Message, Scanner, find_protocol
from firmware_interfaces.text.axes import Axes, Choices, candidates, the_one
from firmware_interfaces.text.labels import Sensor, Unit, is_counts, words_of
from firmware_interfaces.text.lines import NUMBER, TextError, separator_of
from firmware_interfaces.text.streams import Form, Sorter
from hil.errors import InputError
from hil.files.log_times import Times, find_times
from hil.files.text import MEBIBYTE, is_wide, log_text, read_bytes
from spacemath.compiled import Floats, Mask

MAX_BYTES = 256 * MEBIBYTE
LARGEST = 1e12
_CHUNK = 1 << 16
_CELLS_BESIDE_COMMAS = re.compile(f'{NUMBER}"?[;\t|]"?{NUMBER}.*[;\t|]|"{NUMBER},{NUMBER}"')
_QUANTITIES = {"magnetometer": ("field_T", Unit("T", 1.0)), "gyro": ("rate_rad_s", Unit("rad/s", 1.0))}


@dataclass
class SensorLog:
    path: Path
    values: Floats  # a row for each reading
    lines: Floats  # where each stands in the file, or its place among the messages
    source: str  # which lines and columns those are
    skipped: int
    unit: Unit | None = None
    unit_is_guess: bool = False
    is_counts: bool = False  # by its own word
    is_telemetry: bool = False  # our own export
    times: Times | None = None
    left_out: list[str] = field(default_factory=list)  # how many readings, and why

    def keep(self, wanted: Mask) -> None:
        """Drop the other readings, and count them as skipped."""
        self.skipped += len(self.values) - int(wanted.sum())
        self.values, self.lines = self.values[wanted], self.lines[wanted]
        if self.times:
            self.times.values = self.times.values[wanted]

    def leave_out(self, unwanted: Mask, why: str) -> None:
        if count := int(unwanted.sum()):
            self.left_out.append(f"{count} {why}")
            self.keep(~unwanted)

    def refusal(self, cause: str) -> InputError:
        return InputError(" ".join([f"{self.path}: {cause}{'.' * bool(self.left_out)}", *self._omissions()]))

    def need(self, count: int) -> None:
        if len(self.values) < count:
            raise self.refusal(f"has {len(self.values)} readings in {self.source}, and a fit needs {count}")

    def contradicts(self, unit: Unit) -> bool:
        """Whether the log names another."""
        return bool(self.unit and not self.unit_is_guess and not math.isclose(self.unit.factor, unit.factor))

    def _omissions(self) -> list[str]:
        return [f"Left out as misleading: {'; '.join(self.left_out)}."] * bool(self.left_out)

    def account(self) -> list[str]:
        assert self.unit is not None
        return [
            f"Took {len(self.values)} readings from {self.source}, and skipped {self.skipped} line{'s' * (self.skipped != 1)}.",
            *self._omissions(),
            f"The unit is {self.unit.name}{', which is a guess. --unit says otherwise' * self.unit_is_guess}.",
        ]


def read_sensor_log(
    path: Path, sensor: Sensor, choices: Choices, could_be: Callable[[Floats], bool] | None = None
) -> SensorLog:
    data = read_bytes(path, MAX_BYTES)
    text = log_text(data)
    if not choices.columns and (log := _decoded(path, text.encode() if is_wide(data) else data, sensor)):
        return log
    lines = text.split("\n")
    try:
        streams = Sorter(lines, choices.lines, check=_refuse_grouped_digits).streams
        axes = the_one(candidates(streams, sensor, choices, could_be), sensor, choices)
        unit = axes.unit(sensor)
    except TextError as error:
        raise InputError(f"{path}{f', line {error.line:.0f}' if error.line else ''}: {error}") from None
    stream = axes.stream
    log = SensorLog(
        path,
        axes.values,
        stream.lines,
        f"{axes} in lines {stream.lines[0]:.0f} to {stream.lines[-1]:.0f}{' (a guess)' * axes.is_guess}",
        max(0, sum(bool(line.strip()) for line in lines) - stream.example.span * len(stream.lines)),
        unit,
        is_counts=any(map(is_counts, axes.labels)),
        is_telemetry=axes.fields[0].label.startswith("sample."),
        times=find_times(axes),
    )
    if not unit and re.search(r"\b(angular_velocity|magnetic_field)\.x$", axes.fields[0].label):  # ROS keeps to SI
        log.unit, log.unit_is_guess = _QUANTITIES[sensor][1], True
    log.keep((np.abs(log.values) < LARGEST).all(axis=1) & _is_valid(axes))
    if log.times:  # a slow sensor's reading stands in several rows
        log.keep(np.isfinite(log.times.values))
        rows = np.column_stack([log.times.values, log.values])
        log.keep(np.count_nonzero(np.diff(rows, axis=0, prepend=np.nan), axis=1) > 0)
    return log


def _refuse_grouped_digits(form: Form) -> None:
    """A spreadsheet's 1,234.5 or 1 234.5 would be read as two numbers."""
    text, table = form.example.form, form.table
    if f"{NUMBER},{NUMBER}" in text and _CELLS_BESIDE_COMMAS.search(text):
        raise TextError("its commas are ambiguous. Save numbers with no grouped digits", table[0, 0])
    for found in re.finditer(f"{NUMBER}[ '’]{NUMBER}", text) if separator_of(text) != " " else ():
        at = 2 + text[: found.start()].count(NUMBER)
        thousands, rest = table[:, at : at + 2].T
        if np.all((thousands % 1.0 == 0.0) & (np.abs(thousands) < 1000.0) & (rest >= 0.0) & (rest < 1000.0)):
            raise TextError("a gap between its digits is ambiguous. Save numbers with no grouped digits", table[0, 0])


def _is_valid(axes: Axes) -> Mask:
    """By a flag of the same sensor, if there is one."""
    valid, own = np.ones(len(axes.stream.lines), bool), words_of(axes.fields[0].label)
    for at, each in axes.stream.fields.items():
        if (words := words_of(each.label)).split()[-1:] == ["valid"] and own.startswith(words.removesuffix("valid")):
            valid &= axes.stream.columns[at] != 0.0
    return valid


def _messages(decoder: Scanner, data: bytes, quantity: str) -> list[Message]:
    chunks = (decoder.feed(data[at : at + _CHUNK]) for at in range(0, len(data), _CHUNK))
    return [message for chunk in (*chunks, decoder.finish()) for message in chunk if quantity in message]


def _decoded(path: Path, data: bytes, sensor: Sensor) -> SensorLog | None:
    """A vendor's own messages, if that is what the file holds."""
    quantity, unit = _QUANTITIES[sensor]
    for name in BUILT_IN:
        protocol = find_protocol(name)
        if protocol.decoder and sensor in protocol.types and _messages(protocol.decoder(), data[:_CHUNK], quantity):
            messages = _messages(decoder := protocol.decoder(), data, quantity)
            kinds = Counter((f"raw_{quantity}" in message, message["type"]) for message in messages)
            is_raw, kind = max(kinds, key=lambda each: (each[0] and kinds[each] > 0.05 * len(messages), kinds[each]))
            key = f"raw_{quantity}" if is_raw else quantity
            taken = [message for message in messages if message["type"] == kind and key in message]
            source = f"the {'uncompensated ' * is_raw}values of {name}'s {kind} messages"
            if decoder.skipped:
                source += f" ({decoder.skipped} bytes were in no sound message)"
            values = np.array([message[key] for message in taken])
            log = SensorLog(path, values, np.arange(1.0, len(taken) + 1), source, len(messages) - len(taken), unit)
            if all("time_s" in message for message in taken):
                log.times = Times(np.array([message["time_s"] for message in taken]), "its own clock", Unit("s", 1.0))
            log.keep(np.isfinite(values).all(axis=1))
            return log
    return None
