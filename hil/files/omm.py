"""CCSDS orbit mean-elements messages, as JSON, CSV, XML or KVN."""

import json
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

from sgp4.api import WGS72, Satrec

from hil.errors import InputError
from hil.files.element_set import NOT_SGP4, ElementSet
from hil.files.tables import Row, heading, read_rows
from spacemath.constants import EARTH_MU
from spacemath.timescales import DAY_S

_ANGLES = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
_NEEDED = ("EPOCH", "ECCENTRICITY", "BSTAR", *_ANGLES)
_UNDERSTOOD = {
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "TLE"),
}
_SGP4_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
KVN_LINE = re.compile(r"^\s*([A-Za-z_]+)\s*=\s*(.*?)\s*(\[[^\]]*\])?\s*$", re.MULTILINE)


def json_rows(path: Path, text: str) -> Iterator[Row]:
    decoder, at, entries = json.JSONDecoder(parse_float=str, parse_int=str), 0, []
    try:
        while text[at:].strip():  # one document, or one a line
            found, at = decoder.raw_decode(text, at + len(text[at:]) - len(text[at:].lstrip()))
            entries += found if isinstance(found, list) else [found]
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be an OMM") from None
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, dict):
            raise InputError(f"{path}, entry {number}: should be an object with the fields of an OMM")
        yield Row(
            f"{path}, entry {number}", {heading(key): str(value) for key, value in entry.items() if value is not None}
        )


def xml_segments(path: Path, text: str) -> Iterator[tuple[str, list[tuple[str, Element]]]]:
    """Of any CCSDS message: where each segment is, and its elements in order, by name."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise InputError(f"{path}: not usable XML: {error}") from None
    segments = [node for node in root.iter() if node.tag.rpartition("}")[2].lower() == "segment"]
    for number, segment in enumerate(segments, 1):
        yield f"{path}, segment {number}", [(heading(node.tag.rpartition("}")[2]), node) for node in segment.iter()]


def xml_rows(path: Path, text: str) -> Iterator[Row]:
    for where, nodes in xml_segments(path, text):
        yield Row(where, {name: node.text or "" for name, node in nodes})


def kvn_rows(path: Path, text: str) -> Iterator[Row]:
    row = Row(f"{path}, line 1", {})
    for number, line in enumerate(text.split("\n"), 1):
        if not (pair := KVN_LINE.match(line[:1000])):
            continue
        key = heading(pair[1])
        if key in row.cells and key != "COMMENT":  # the next message begins
            yield row
            row = Row(f"{path}, line {number}", {})
        row.cells[key] = pair[2]
    yield row


def csv_rows(path: Path, text: str) -> Iterator[Row]:
    return read_rows(path, text, _NEEDED)


def element_set(row: Row) -> ElementSet:
    number = int(row.number("NORAD_CAT_ID")) if row.text("NORAD_CAT_ID") else None
    return ElementSet(row.text("OBJECT_NAME"), number, row.where, partial(_parse, row))


def _turns_a_day(row: Row) -> float:
    """A semi-major axis stands for the mean motion that Kepler's law gives it."""
    axis = next((key for key in ("SEMI_MAJOR_AXIS", "SEMIMAJOR_AXIS") if row.text(key)), None)
    if axis and not row.text("MEAN_MOTION"):
        if not 6000.0 < row.number(axis) < 1.5e6:
            raise InputError(f"{row.where}: {axis} is {row.number(axis):g}, which is no Earth orbit in kilometres")
        return math.sqrt(abs(row.number("GM", EARTH_MU / 1e9)) / row.number(axis) ** 3) * DAY_S / (2.0 * math.pi)
    if "MEAN_MOTION" not in row.cells:
        raise InputError(f"{row.where}: MEAN_MOTION is missing")
    if not 0.0 <= row.number("MEAN_MOTION") <= 20.0:
        raise InputError(f"{row.where}: MEAN_MOTION is {row.number('MEAN_MOTION'):g}, outside 0 to 20")
    return row.number("MEAN_MOTION")


def _parse(row: Row) -> Satrec:
    if row.text("EPHEMERIS_TYPE") == "4" or "XP" in row.text("MEAN_ELEMENT_THEORY").upper():
        raise InputError(f"{row.where}: {NOT_SGP4}")
    for key, values in _UNDERSTOOD.items():
        if row.text(key) and row.text(key).upper() not in values:
            raise InputError(f"{row.where}: {key} is {row.text(key)!r:.40}, and only {values[0]} can be read")
    if missing := [key for key in _NEEDED if key not in row.cells]:
        raise InputError(f"{row.where}: {missing[0]} is missing")
    if not re.search(r"\d", row.text("EPOCH")):
        raise InputError(f"{row.where}: EPOCH holds no date. Remove any row of units or totals")
    if not re.search(r":\d\d:\d\d|T\d{6}", row.text("EPOCH")):
        raise InputError(
            f"{row.where}: EPOCH {row.text('EPOCH')!r:.40} has no seconds; a spreadsheet may have cut it short"
        )
    limits = {"ECCENTRICITY": 0.9999999, **dict.fromkeys(_ANGLES, 360.0), "INCLINATION": 180.0}
    for key, most in limits.items():
        if not 0.0 <= row.number(key) <= most:
            raise InputError(f"{row.where}: {key} is {row.number(key):g}, outside 0 to {most:g}")
    epoch = row.moment("EPOCH")
    record = Satrec()
    perigee, inclination, anomaly, node = (math.radians(row.number(key)) for key in _ANGLES)
    per_minute = _turns_a_day(row) * 2.0 * math.pi / 1440.0
    days = (epoch - _SGP4_ORIGIN) / timedelta(days=1)
    shape = row.number("ECCENTRICITY"), perigee, inclination, anomaly, per_minute, node
    record.sgp4init(WGS72, "i", 0, days, row.number("BSTAR"), 0.0, 0.0, *shape)
    return record
