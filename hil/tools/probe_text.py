"""`hil probe text`: what a board prints, and the table that would read it."""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple, cast

import numpy as np

from firmware_interfaces.drivers.text import LineReader
from firmware_interfaces.ports import SerialPort
from firmware_interfaces.text.axes import Axes, Choices, candidates, diodes_in, the_one
from firmware_interfaces.text.labels import Sensor, is_counts, parse_unit
from firmware_interfaces.text.lines import TextError
from firmware_interfaces.text.streams import Sorter, Stream
from hil.errors import InputError
from hil.tools.standalone import standalone_channels
from spacemath.compiled import Floats

BAUDS = 115200, 9600, 57600, 38400, 19200
MOST_KINDS, LEAST_LINES = 8, 6
EARTH_T = 20e-6, 150e-6  # what a magnetometer on a desk may read, with its own iron
_FIELD_UNITS = "uT", "mG", "nT", "gauss", "T"
_NAMES = {"magnetometer": "mag", "gyro": "gyro", "photodiodes": "diodes"}


class Suggestion(NamedTuple):
    type: str
    keys: dict[str, Any]
    remark: str


def _listen(
    url: str, settings: Any, bauds: Sequence[int], seconds: float, check: Callable[[], None]
) -> tuple[list[str], int]:
    for baud in bauds:
        with closing(SerialPort(url, baud, settings.serial)) as port:
            reader, lines, began = LineReader(port), list[str](), time.monotonic()
            while (waited_s := time.monotonic() - began) < seconds + settings.boot_s and len(lines) < 5000:
                check()
                lines += reader.take(0.05)
                if (reader.received > 200 and reader.is_garbled) or (waited_s > seconds and len(lines) >= LEAST_LINES):
                    break
        if not reader.received:
            raise InputError(f"{url}: it prints nothing. Check its power, and that no serial monitor has the port")
        if lines and not reader.is_garbled:
            return lines, baud
    raise InputError(f"{url}: it sends no lines of text at {', '.join(map(str, bauds))} baud. Try --set baud=N")


def _earthly_unit(readings: Floats, units: Sequence[str]) -> str | None:
    size = np.median(np.linalg.norm(readings, axis=1)) if len(readings) else 0.0
    return next(
        (unit for unit in units if EARTH_T[0] < size * parse_unit(unit, "magnetometer").factor < EARTH_T[1]), None
    )


def _found(streams: list[Stream], kind: str, keys: Mapping[str, Any]) -> list[Axes]:
    """Every sensor of this kind that labels name, or else the one that it must be."""
    choices = Choices(lines=keys.get("lines"), is_live=True)
    if kind == "photodiodes":
        return diodes_in(streams, choices)
    units = [keys["unit"]] if kind == "magnetometer" and "unit" in keys else _FIELD_UNITS
    could_be = (lambda readings: bool(_earthly_unit(readings, units))) if kind == "magnetometer" else None
    likely = candidates(streams, cast(Sensor, kind), choices, could_be)
    return [the_one(group, kind, choices) for group in ([[each] for each in likely] if likely[0].sensor else [likely])]


def suggestions(streams: list[Stream], types: Sequence[str], keys: Mapping[str, Any]) -> list[Suggestion]:
    found, doubts = list[tuple[str, Axes]](), []
    for kind in types or ("magnetometer", "gyro"):
        try:
            found += [(kind, axes) for axes in _found(streams, kind, keys)]
        except TextError as error:
            doubts.append(error)
    if not types:  # a sensor is guessed only where none is named, and then by the size of its readings
        found = [(kind, axes) for kind, axes in found if axes.sensor == kind] or [
            (kind, axes) for kind, axes in found if (kind == "gyro") != bool(_earthly_unit(axes.readings, _FIELD_UNITS))
        ]
    if not found:
        raise doubts[0] if doubts else TextError("its lines name no sensor. Give --type")
    return [_suggestion(kind, axes, streams, bool(types), keys) for kind, axes in found]


def _telling_word(stream: Stream, streams: list[Stream]) -> str:
    others = {word for each in streams if each is not stream for word in each.tag.lower().split()}
    own = (word for word in stream.tag.split() if word.lower() not in others and not stream.selector)
    return next(own, stream.tag)


def _suggestion(kind: str, axes: Axes, streams: list[Stream], is_asked: bool, keys: Mapping[str, Any]) -> Suggestion:
    table: dict[str, Any] = {"columns": [each.column for each in axes.fields]}
    remarks = ["The columns are a guess."] * axes.is_guess
    if len(streams) > 1 and axes.stream.tag:
        table["lines"] = _telling_word(axes.stream, streams)
    if kind == "photodiodes":
        table["full_sun"] = 1.0
        remarks.append("Set full_sun to what one reads facing the Sun.")
    elif unit := axes.unit(cast(Sensor, kind)):
        table["unit"] = unit.name
    elif "unit" not in keys:
        table["unit"] = "deg/s" if kind == "gyro" else _earthly_unit(axes.readings, _FIELD_UNITS) or "uT"
        is_scaled = any(map(is_counts, axes.labels))
        cause = "give counts or a multiple of a unit" if is_scaled else "name no unit"
        remarks.append(f"The lines {cause}, so this one is a guess. Check it against the sketch.")
        remarks += [f'The size of a count is written as in "0.1{table["unit"]}".'] * is_scaled
    if not (axes.sensor or is_asked):
        remarks.append("The type of sensor is a guess; --type sets it.")
    return Suggestion(kind, table | dict(keys), " ".join(remarks))


def suggest(
    url: str, types: Sequence[str], keys: Mapping[str, Any], seconds: float, check: Callable[[], None]
) -> list[Suggestion]:
    """Prints each kind of line that the board repeats, and a table for each sensor in them."""
    settings = standalone_channels("text", types, keys)[0].settings
    lines, baud = _listen(url, settings, [settings.baud] if "baud" in keys else BAUDS, seconds, check)
    print(f"It prints at {baud} baud:")
    try:
        streams = Sorter(lines, keys.get("lines"), 1 if "photodiodes" in types else 3).streams
        kinds = [(len(each.lines), each.example.text.strip()) for each in streams] or [(1, each) for each in lines]
        for count, text in kinds[:MOST_KINDS]:
            print(f"  {count:5d} like  {text[:120]}".translate(dict.fromkeys(range(32), " ")))
        found = suggestions(streams, types, ({"baud": baud} if baud != BAUDS[0] else {}) | dict(keys))
    except TextError as error:
        raise InputError(f"{url}: {error}") from None
    for one in found:
        table = {"driver": "text", "source": "real", "port": url} | one.keys
        print(f"\n[devices.{_NAMES[one.type]}.hardware]" + (f"  # {one.remark}" if one.remark else ""))
        print("\n".join(f"{key} = {json.dumps(value)}" for key, value in table.items()))
    print(flush=True)
    return found
