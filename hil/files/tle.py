"""Two-line element sets, with or without name lines, and with Alpha-5 catalogue numbers."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from sgp4.alpha5 import from_alpha5
from sgp4.api import Satrec
from sgp4.io import compute_checksum, fix_checksum

from hil.errors import InputError
from hil.files.element_set import NOT_SGP4, ElementSet

ELEMENT_LINE = re.compile(r"([12]) +([A-HJ-NP-Z\d]?\d{1,4})[A-Z]? .*\d\.\d{4}.*\d\.?\d")

# sgp4 reads by column and checks nothing, so a shifted or mistyped line would give a wrong orbit silently.
_EXPONENTIAL = r"(?:[ +-][ \d]{5}[ +-]\d|\d{5}-\d\d)"
_TINY = re.compile(r"(\d{5})-([1-9]\d)")
_ANGLE = r"[ \d]{3}\.\d{4}"
_LAYOUTS = (
    re.compile(
        rf"1 .{{5}}[A-Z ] .{{8}} \d\d[ \d]{{3}}\.\d{{8}} [ +\-0]\.\d{{8}} {_EXPONENTIAL} {_EXPONENTIAL} [ \d] [ \d]{{4}}\d"
    ),
    re.compile(rf"2 .{{5}} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{5}}\d"),
)


def read_tle(path: Path, text: str) -> Iterator[ElementSet]:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    name, at = "", 0
    while at < len(lines):
        number, line = lines[at]
        first = ELEMENT_LINE.match(line)
        if first is None:
            name, at = line.removeprefix("0 ").strip(), at + 1
            continue
        second = ELEMENT_LINE.match(lines[at + 1][1]) if at + 1 < len(lines) else None
        if first[1] != "1" or second is None or second[1] != "2":
            raise InputError(f"{path}, line {number}: element line {first[1]} is without its other line")
        if first[2] != second[2]:
            raise InputError(
                f"{path}, line {lines[at + 1][0]}: catalogue number {second[2]} differs from {first[2]} above"
            )
        yield ElementSet(
            name, from_alpha5(first[2]), f"{path}, line {number}", partial(_parse, path, lines[at : at + 2])
        )
        name, at = "", at + 2


def _parse(path: Path, pair: list[tuple[int, str]]) -> Satrec:
    if all(len(line) == 68 for _, line in pair):  # some tools write no checksums
        pair = [(number, fix_checksum(line)) for number, line in pair]
    for (number, line), layout in zip(pair, _LAYOUTS, strict=True):
        if len(line) != 69:
            cause = f"has {len(line)} characters, not 69: its columns have moved, as when pasting collapses spaces"
        elif not layout.fullmatch(line):
            cause = "does not have the columns of an element line"
        elif compute_checksum(line) != int(line[68]):
            cause = f"has checksum {line[68]} where its digits give {compute_checksum(line)}: one of them is wrong"
        else:
            continue
        raise InputError(f"{path}, line {number}: {cause}")
    (number, first), (_, second) = pair
    if first[62] == "4":
        raise InputError(f"{path}, line {number}: {NOT_SGP4}")
    return Satrec.twoline2rv(first[:44] + _TINY.sub(_with_short_exponent, first[44:61]) + first[61:], second)


def _with_short_exponent(number: re.Match[str]) -> str:
    """An exponent of two digits pushes the mantissa into the sign's column, where sgp4 would misread it."""
    return f" {round(int(number[1]) * 10.0 ** (9 - int(number[2]))):05}-9"
