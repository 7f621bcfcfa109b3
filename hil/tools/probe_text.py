"""`hil probe text`: what a board prints, and the table that would read it."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from firmware_interfaces.drivers.text import LineReader, shape_of, shape_words
from firmware_interfaces.ports import SerialPort
from firmware_interfaces.text.labels import axis_of, is_counts, is_time, parse_unit, sensor_of, unit_in
from firmware_interfaces.text.lines import Field, fields_of, has_decimal_commas, parse_line
from hil.errors import InputError
from hil.tools.standalone import standalone_channels
from spacemath.compiled import Floats

BAUDS = 115200, 9600, 57600, 38400, 19200
MOST_KINDS, LEAST_LINES = 8, 6
EARTH_T = 20e-6, 150e-6  # what a magnetometer on a desk may read, with its own iron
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


def _triples(fields: list[Field], values: Floats) -> Iterator[list[int]]:
    axes = [axis_of(field.label) for field in fields]
    if labelled := [
        at
        for at in range(len(axes))
        if set(axes[at : at + 3]) == set("xyz") and axes[:at].count(axes[at]) * 3 == sum(map(bool, axes[:at]))
    ]:
        yield from ([at + axes[at : at + 3].index(axis) for axis in "xyz"] for at in labelled)
        return
    is_clock = [len(fields) > 3 and bool((np.diff(column) > 0.0).all()) for column in values.T]
    places = [at for at, field in enumerate(fields) if not (is_clock[at] or is_time(field.label))]
    yield from (places[at : at + 3] for at in range(0, len(places) - 2, 3))


def _suggestions(form: str, values: Floats, wanted: Sequence[str]) -> Iterator[Suggestion]:
    fields = fields_of(form)
    if "photodiodes" in wanted:
        columns = [field.column for field in fields if not is_time(field.label)]
        yield Suggestion(
            "photodiodes", {"columns": columns, "full_sun": 1.0}, "Set full_sun to what one reads facing the Sun."
        )
        return
    for places in _triples(fields, values):
        words = " ".join(f"{fields[at].label} {fields[at].unit}" for at in sorted(places))
        size = float(np.median(np.linalg.norm(values[:, places], axis=1)))
        guessed = next(
            (
                unit
                for unit in ("uT", "mG", "nT", "gauss", "T")
                if EARTH_T[0] < size * parse_unit(unit, "magnetometer").factor < EARTH_T[1]
            ),
            None,
        )
        kind = sensor_of(words) or (wanted[0] if len(wanted) == 1 else "magnetometer" if guessed else "gyro")
        if kind == "other" or (wanted and kind not in wanted):
            continue
        named = None if is_counts(words) else unit_in(f"x {words}", kind)  # type: ignore[arg-type]
        unit = named.name if named else (guessed or "uT") if kind == "magnetometer" else "deg/s"
        remark = "" if named else "The lines name no unit, so this one is a guess. Check it against the sketch."
        remark += "" if sensor_of(words) or wanted else " The type of sensor is a guess too; --type sets it."
        yield Suggestion(kind, {"columns": [fields[at].column for at in places], "unit": unit}, remark.strip())


def suggest(
    url: str, types: Sequence[str], keys: Mapping[str, Any], seconds: float, check: Callable[[], None]
) -> list[Suggestion]:
    """Prints each kind of line that the board repeats, and a table for each sensor in them."""
    settings = standalone_channels("text", types, keys)[0].settings
    lines, baud = _listen(url, settings, [settings.baud] if "baud" in keys else BAUDS, seconds, check)
    commas, kinds = has_decimal_commas(lines), defaultdict(list)
    for text in lines:
        line = parse_line(text, commas)
        kinds[shape_of(line.form)].append((text, line))
    repeated = [each for each in kinds.values() if len(each) > 1 and each[0][1].numbers][:MOST_KINDS]
    print(f"It prints at {baud} baud:")
    for each in repeated or list(kinds.values())[:MOST_KINDS]:
        print(f"  {len(each):5d} like  {each[-1][0].strip()[:120]!s}".translate(dict.fromkeys(range(32), " ")))
    found = []
    for each in repeated:
        form, others = each[-1][1].form, " ".join(other[-1][0] for other in repeated if other is not each).lower()
        word = next(
            (word for word in shape_words(form).replace(":", " ").split() if others and word.lower() not in others),
            None,
        )
        common = ({"baud": baud} if baud != BAUDS[0] else {}) | ({"lines": word} if word else {})
        values = np.array([line.numbers for _, line in each])
        found += [one._replace(keys=common | one.keys | dict(keys)) for one in _suggestions(form, values, types)]
    if not found:
        raise InputError(
            f"{url}: no line that it repeats holds the three axes of a magnetometer or gyro. --set columns=[1,2,3] names them"
        )
    for one in found:
        table = {"driver": "text", "source": "real", "port": url} | one.keys
        print(f"\n[devices.{_NAMES[one.type]}.hardware]" + (f"  # {one.remark}" if one.remark else ""))
        print("\n".join(f"{key} = {json.dumps(value)}" for key, value in table.items()))
    print(flush=True)
    return found
