"""Any board that prints lines of numbers, in the grammar of the log reader."""

import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from firmware_interfaces.drivers.base import Channel, DeviceError, Driver, Emulator, Protocol, Refusal
from firmware_interfaces.drivers.sensor_settings import SensorSettings
from firmware_interfaces.ports import Port
from firmware_interfaces.text.labels import sensor_of, unit_in
from firmware_interfaces.text.lines import NUMBER, fields_of, has_decimal_commas, parse_line
from spacemath.settings import Count, Positive, SettingError, Text

LONGEST_LINE, REPEATS, EMULATED_RATE_HZ = 2000, 3, 50.0
_EMULATED_UNITS = {"magnetometer": "uT", "gyro": "deg/s"}


class Settings(SensorSettings):
    timeout_s: Annotated[Positive, Field(le=10.0)] = 3.0  # boards print as slowly as once a second
    columns: Annotated[list[Annotated[Count, Field(ge=1, le=200)]], Field(max_length=24)] | None = None
    """Which numbers of a line are the sensor's, counted from 1. By default they are the first."""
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
        self.unprintable += len(re.sub(r"[\t\r\n -~°µμ²]", "", data.decode(errors="replace")))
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


def shape_of(form: str) -> str:
    """Padding changes with the numbers."""
    return "".join(form.split())


class Layout(NamedTuple):
    shape: str
    places: list[int]  # among the line's numbers
    factor: float


def _columns(channel: Channel) -> list[int]:
    count = channel.reading.words - 2
    if len(columns := channel.settings.columns or list(range(1, count + 1))) != count:
        raise Refusal(f"columns names {len(columns)} numbers for {count} diodes")
    return columns


def _layout(channel: Channel, examples: dict[str, tuple[str, str]]) -> Layout | None:
    """From a form and a line of each shape that repeats. None if none fits. Raises Refusal if that is not clear."""
    settings, columns, fitting = channel.settings, _columns(channel), {}
    for shape, (form, line) in examples.items():
        fields = {field.column: (place, field) for place, field in enumerate(fields_of(form))}
        wanted = columns if settings.columns else list(fields)[: len(columns)]
        if (
            len(wanted) == len(columns)
            and set(wanted) <= fields.keys()
            and (settings.lines or "").lower() in line.lower()
        ):
            fitting[shape] = [fields[column] for column in wanted]
    if len(fitting) > 1:
        named = {
            shape: found
            for shape, found in fitting.items()
            if sensor_of(shape_words(examples[shape][0])) == channel.type
        }
        if len(named) != 1:
            shown = " and ".join(repr(examples[shape][1][:60]) for shape in list(fitting)[:3])
            raise Refusal(f"its lines {shown} could each be {channel.name}'s. Give a word of the right ones in `lines`")
        fitting = named
    for shape, found in fitting.items():
        places = [place for place, _ in found]
        if channel.type == "photodiodes":
            return Layout(shape, places, 1.0 / settings.full_sun)
        words = " ".join(f"{field.label} {field.unit}" for _, field in found)
        if not (unit := unit_in(f"x {words}", channel.type)) and not settings.unit:  # type: ignore[arg-type]
            raise Refusal(f"its lines, such as {examples[shape][1][:60]!r}, name no unit. Give one in `unit`")
        return Layout(shape, places, settings.factor(channel.type, "") if settings.unit or not unit else unit.factor)
    return None


def shape_words(form: str) -> str:
    return form.replace(NUMBER, " ")


class TextDriver(Driver):
    """It only listens. Each reading waits for a new line, so that it is never of a time when the coils were on."""

    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self._reader, self._decimal_commas, self._layouts = LineReader(port), False, dict[str, Layout]()

    def _lines(self, limit_s: float) -> Iterator[str]:
        deadline = time.monotonic() + limit_s
        while (left_s := deadline - time.monotonic()) > 0.0:
            yield from self._reader.take(left_s)

    def start(self) -> str:
        """A kind of line counts once it repeats, which a boot message does not."""
        heard = list[str]()
        for line in self._lines(REPEATS * self.timeout_s):
            heard = [*heard[-60:], line]
            self._decimal_commas = has_decimal_commas(heard)
            forms = [parse_line(each, self._decimal_commas).form for each in heard]
            counts = Counter(map(shape_of, forms))
            examples = {
                shape_of(form): (form, each)
                for form, each in zip(forms, heard, strict=True)
                if counts[shape_of(form)] > 1
            }
            if counts[shape_of(forms[-1])] >= REPEATS:
                found = {channel.name: _layout(channel, examples) for channel in self.channels}
                self._layouts = {name: layout for name, layout in found.items() if layout}
                if len(self._layouts) == len(found):
                    return f"a board that prints {line.strip()[:80]!r}"
        if heard and not self._reader.is_garbled:
            raise Refusal(
                f"no line such as {heard[-1][:80]!r} has the numbers of `columns`. `hil probe text` suggests them"
            )
        raise DeviceError("what it sends is not text" if self._reader.received else "it prints nothing")

    def read(self, channels: Sequence[Channel]) -> None:
        self._reader.discard()
        waiting, deadline = {channel.name for channel in channels}, time.monotonic() + self.timeout_s
        while waiting:
            if (left_s := deadline - time.monotonic()) <= 0.0:
                raise DeviceError(f"no line for {min(waiting)} within {self.timeout_s:g} s")
            for text in self._reader.take(left_s):
                line = parse_line(text, self._decimal_commas)
                for channel in channels:
                    shape, places, factor = self._layouts[channel.name]
                    if shape_of(line.form) == shape and (channel.settings.lines or "").lower() in text.lower():
                        channel.reading.memory[2:] = channel.settings.to_device(
                            [factor * line.numbers[at] for at in places]
                        )
                        channel.reading.valid = True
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
