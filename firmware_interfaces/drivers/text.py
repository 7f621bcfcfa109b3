"""Any board that prints lines of numbers. They are read as the lines of a log are."""

import math
import re
import time
from collections.abc import Sequence
from typing import Annotated, NamedTuple, cast

from pydantic import Field

from firmware_interfaces.drivers.base import Channel, DeviceError, Driver, Emulator, Protocol, Refusal
from firmware_interfaces.drivers.sensor_settings import SensorSettings
from firmware_interfaces.ports import Port
from firmware_interfaces.text.axes import Axes, Choices, candidates, diodes_in, the_one
from firmware_interfaces.text.joining import Joiner
from firmware_interfaces.text.labels import Sensor
from firmware_interfaces.text.lines import TextError
from firmware_interfaces.text.streams import Sorter
from spacemath.settings import Count, Positive, SettingError, Text

LONGEST_LINE, REPEATS, EMULATED_RATE_HZ = 2000, 3, 50.0
ENOUGH_READINGS, MOST_LINES = 30, 400  # to show what else a board with no labels prints, and to give up after
_EMULATED_UNITS = {"magnetometer": "uT", "gyro": "deg/s"}


class Settings(SensorSettings):
    timeout_s: Annotated[Positive, Field(le=10.0)] = 3.0  # boards print as slowly as once a second
    columns: Annotated[list[Annotated[Count, Field(ge=1, le=200)]], Field(max_length=24)] | None = None
    """Which numbers of a line are the sensor's, counted from 1. By default its labels tell, or else they are the first."""
    lines: Text | None = None
    """A word that the sensor's lines have, where a board prints several kinds."""
    full_sun: Positive = 1.0
    """What a photodiode reads in full Sun. For `arduino` that is a share of the ADC's range."""

    def check(self, kind: str) -> None:
        super().check(kind)
        if self.columns and (
            len(set(self.columns)) < len(self.columns) or (kind != "photodiodes" and len(self.columns) != 3)
        ):
            raise SettingError("columns", "should name a different number for each axis or diode")


class LineReader:
    """Whole lines as they come. The first is dropped, since it may have begun before the port was opened."""

    def __init__(self, port: Port) -> None:
        self._port, self._partial, self._has_begun = port, b"", False
        self.received = self.unprintable = 0

    def take(self, wait_s: float) -> list[str]:
        data = self._port.read(wait_s)
        self.received += len(data)
        self.unprintable += len(re.sub(r"[\t\r\n -~°µμ²§−]", "", data.decode(errors="replace")))
        *lines, partial = re.split(rb"[\r\n]", self._partial + data)
        self._partial, lines, self._has_begun = (
            partial[:LONGEST_LINE],
            lines[not self._has_begun :],
            self._has_begun or bool(lines),
        )
        return [_decoded(line) for line in lines if line.strip() and len(line) < LONGEST_LINE]

    def discard(self) -> None:
        for _ in range(1000):
            before = self.received
            self.take(0.0)
            if self.received == before:
                return

    @property
    def is_garbled(self) -> bool:
        return self.unprintable > 0.3 * self.received


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")


class _Source(NamedTuple):
    """Where a channel's numbers are in what the board prints."""

    sorter: Sorter
    axes: Axes
    factor: float

    def is_settled(self, is_patient: bool) -> bool:
        is_sure = self.axes.sensor and not self.axes.is_guess
        return len(self.axes.readings) >= (ENOUGH_READINGS if is_patient and not is_sure else REPEATS)


def _columns(channel: Channel) -> list[int]:
    count = channel.reading.words - 2
    if len(columns := channel.settings.columns or list(range(1, count + 1))) != count:
        raise Refusal(f"columns names {len(columns)} numbers for {count} diodes")
    return columns


def _source(channel: Channel, heard: list[str]) -> _Source:
    """Raises TextError if the lines so far leave it unclear."""
    settings, count = channel.settings, len(_columns(channel))
    choices = Choices(settings.columns and list(map(str, settings.columns)), settings.lines, is_live=True)
    sorter = Sorter(heard, settings.lines, count)
    if not sorter.streams:
        raise TextError(f"no line such as {heard[-1][:80]!r} has numbers for {count} columns")
    if channel.type == "photodiodes":
        axes = the_one(diodes_in(sorter.streams, choices, count), channel.name, choices)
        return _Source(sorter, axes, 1.0 / settings.full_sun)
    sensor = cast(Sensor, channel.type)
    likely = candidates(sorter.streams, sensor, choices)
    first = likely[0]  # of a line's bare numbers, the first are the default
    is_by_default = not first.sensor and first.fields[0].column == min(first.stream.fields)
    rivals = [each for each in likely[1:] if not (is_by_default and each.stream is first.stream)]
    axes = the_one([first, *rivals], channel.name, choices)
    unit, example = axes.unit(sensor), axes.stream.example
    if not (unit or settings.unit):
        raise TextError(f"its lines, such as {example}, name no unit. Give one in `unit`")
    if unit and settings.unit and not math.isclose(unit.factor, settings.factor(sensor, "")):
        raise TextError(f"unit={settings.unit} contradicts {example}, which is in {unit.name}")
    is_reordered = not settings.columns and list(axes.fields) != sorted(axes.fields)
    if is_reordered and settings.axes and [axis[-1] for axis in settings.axes] != list("xyz"):
        raise TextError(
            f"`axes` may go by the labels of {example} or by its order. Add columns=[{axes.numbers}] for the labels"
        )
    return _Source(sorter, axes, unit.factor if unit else settings.factor(sensor, ""))


class TextDriver(Driver):
    """It only listens. Each reading waits for a new line, so that it is never of a time when the coils were on."""

    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self._reader, self._sources = LineReader(port), dict[str, _Source]()

    def start(self) -> str:
        """Listens until each channel's lines have repeated, and for longer if their labels leave a doubt."""
        heard, began, doubt = list[str](), time.monotonic(), "its lines do not repeat"
        while (left_s := began + REPEATS * self.timeout_s - time.monotonic()) > 0.0 and len(heard) < MOST_LINES:
            if not (lines := self._reader.take(left_s)):
                continue
            heard += lines
            try:
                sources = {channel.name: _source(channel, heard) for channel in self.channels}
            except TextError as error:
                doubt = str(error)
                continue
            is_patient = time.monotonic() < began + self.timeout_s and len(heard) < MOST_LINES
            if all(source.is_settled(is_patient) for source in sources.values()):
                self._sources = sources
                for name, (_, axes, _) in sources.items():
                    if axes.is_guess:
                        self.on_warning(f"{name} is taken to be {axes}, which is a guess. `columns` settles it")
                return f"a board that prints {axes.stream.example}"
        if heard and not self._reader.is_garbled:
            raise Refusal(doubt)
        raise DeviceError("what it sends is not text" if self._reader.received else "it prints nothing")

    def read(self, channels: Sequence[Channel]) -> None:
        self._reader.discard()
        waiting, deadline = {channel.name for channel in channels}, time.monotonic() + self.timeout_s
        joiner, last = Joiner(self._sources[channels[0].name].sorter.decimal_commas), ""
        while waiting:
            if (left_s := deadline - time.monotonic()) <= 0.0:
                raise DeviceError(f"no whole line for {min(waiting)} within {self.timeout_s:g} s{last}")
            for line in (line for text in self._reader.take(left_s) for line in joiner.feed(text)):
                last = f"; the last was {line}"
                for channel in channels:
                    sorter, axes, factor = self._sources[channel.name]
                    row = sorter.row(line, axes.stream)
                    values = [factor * row.get(each.column, math.nan) for each in axes.fields]
                    if all(map(math.isfinite, values)):
                        channel.reading.memory[2:], channel.reading.valid = channel.settings.to_device(values), True
                        waiting.discard(channel.name)


class TextEmulator(Emulator):
    """It prints what the channels' own settings describe."""

    def feed(self, data: bytes) -> bytes:
        return b""

    def advance(self) -> bytes:
        return self.next_unasked() if self.is_due("lines", 1.0 / EMULATED_RATE_HZ) else b""

    def next_unasked(self) -> bytes:
        lines: dict[str, dict[int, str]] = {}
        for channel in self.channels:
            settings, values = channel.settings, channel.reading.memory[2:].tolist()
            if unit := _EMULATED_UNITS.get(channel.type):
                factor, unit = settings.factor(channel.type, unit), "" if settings.unit else f" {unit}"
                cells = [
                    f"{axis}: {value / factor:.7g}{unit}"
                    for axis, value in zip("XYZ", settings.to_outputs(values), strict=True)
                ]
            else:
                cells = [f"D: {value * settings.full_sun:.7g}" for value in values]
            word = settings.lines or ("" if settings.columns or len(self.channels) == 1 else channel.type)
            lines.setdefault(word, {}).update(zip(_columns(channel), cells, strict=True))
        texts = (
            " ".join([word, *(cells.get(at + 1, "N: 0") for at in range(max(cells)))]) for word, cells in lines.items()
        )
        return "".join(f"{text.strip()}\r\n" for text in texts).encode()


PROTOCOL = Protocol(("magnetometer", "gyro", "photodiodes"), TextDriver, TextEmulator, Settings)
