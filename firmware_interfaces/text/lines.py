"""The grammar of a line: numbers, the text between them, and perhaps a time of day.

A line's form is that text, with a mark in place of each number. Lines of one form need be understood only once.
"""

import csv
import re
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from firmware_interfaces.text.labels import is_unit

NUMBER, STAMP = "\x01", "\x02"
LONGEST_LINE = 100_000
DAY_S = 86400.0

_NOISE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0b-\x1f]|\*[0-9A-Fa-f]{2,4}\s*$")  # colours, and a checksum
_LOOSE_SIGN = re.compile(r"(?:(?<=[,;:=(\[\t|])|^) *- +(?=\d)|[‐-–](?=\d)")
_DATE = r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)|\d\d?(?:/\d\d?/|-\d\d?-|\.\d\d?\.)\d{4}"
_CLOCK = (
    r"(?P<h>\d\d?):(?P<min>\d\d):(?P<s>\d\d+(?:\.\d+|,\d+(?![\d,.]))?)(?: ?(?P<half>[AP]M))?(?P<zone>Z|[-+]\d\d:\d\d)?"
)
_STAMP = re.compile(rf"(?<![\d.])(?:(?:{_DATE})[T _]+)?{_CLOCK}")
_BARE_DATE = re.compile(r"(?<![\d.])(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4})(?![\d.])")
# Digits in a word are no number, as in LSM6DSOX or s^-1; but a sign may follow a digit, and a number its axis.
_START = r"(?:(?<![\w.^*+-])|(?<=\d)(?=[-+])|(?<=[XYZxyz])(?=[-+]?\d+[.,]\d))(?!0[xX][\dA-Fa-f])"
_NUMBERS = {
    False: re.compile(rf"{_START}([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)", re.ASCII),
    True: re.compile(rf"{_START}([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)", re.ASCII),
}
_PARTING_COMMA = re.compile(r"\d,[-+.]|\d,\d+,[-+]?\d|\d,\d+\.\d|\.\d+,\d")
_TRAILING_WORD = re.compile(
    r"""[\s\])}"']*[\[(]?(?P<word>[^\s,;|:=\[\]()"']+(?: s\^?-[12])?)[\])]?(?P<rest>[\s,;|].*)?"""
)


class Line(NamedTuple):
    form: str
    numbers: list[float]
    stamp_s: float | None  # Unix time if it has a date with the year first, and otherwise since midnight


class Field(NamedTuple):
    """One number of a form."""

    column: int  # from 1: its cell in a plain table, and otherwise its place among the line's numbers
    label: str
    unit: str  # the text after it, if that is one


def has_decimal_commas(lines: Iterable[str]) -> bool:
    texts = [_STAMP.sub(STAMP, line[:2000]) for line in lines]
    parting = sum(bool(_PARTING_COMMA.search(text)) for text in texts)
    return sum(bool(re.search(r"\d,\d", text)) for text in texts) > 2 * parting


def parse_line(text: str, decimal_commas: bool = False) -> Line:
    text, stamp_s = _NOISE.sub("", text[:LONGEST_LINE]), None
    if text.count(":") > 1 and (found := _STAMP.search(text)):
        text, stamp_s = _STAMP.sub(STAMP, text), _seconds(found)
    parts = _NUMBERS[decimal_commas].split(_BARE_DATE.sub(STAMP, _LOOSE_SIGN.sub("-", text)))
    numbers = [part.replace(",", ".") for part in parts[1::2]] if decimal_commas else parts[1::2]
    return Line(NUMBER.join(parts[::2]), list(map(float, numbers)), stamp_s)


def _seconds(stamp: re.Match[str]) -> float:
    hours = int(stamp["h"]) % 12 + 12 * (stamp["half"] == "PM") if stamp["half"] else int(stamp["h"])
    seconds = 3600.0 * hours + 60.0 * int(stamp["min"]) + float(stamp["s"].replace(",", "."))
    if zone := (stamp["zone"] or "").strip("Z"):
        seconds -= int(zone[0] + "60") * (60 * int(zone[1:3]) + int(zone[4:]))
    try:
        return seconds + DAY_S * (date(*map(int, stamp.group("year", "month", "day"))) - date(1970, 1, 1)).days
    except (TypeError, ValueError):
        return seconds


def separator_of(form: str) -> str:
    """What parts its numbers most often; a space if nothing else does."""
    between = re.sub(r'"[^"]*"', "", form.strip(" "))
    counts = {separator: between.count(separator) for separator in "\t;|,"}
    best = max(counts, key=lambda separator: counts[separator])
    return best if counts[best] >= 2 else " "


def cells_of(text: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets belongs to the heading before it
        return re.findall(r"""(?:"[^"]*"|\S+)(?:\s+(?:\[[^\]\x01]*\]|\([^)\x01]*\)))?""", text)
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = text.split(separator)
    return [cell.strip() for cell in cells]


def fields_of(form: str) -> list[Field]:
    pieces = [piece.replace(STAMP, "") for piece in form.split(NUMBER)]
    labels, units = pieces[:-1], [""] * (len(pieces) - 1)
    units_follow = is_unit(pieces[-1])
    for at, piece in enumerate(pieces[1:-1]):
        found = _TRAILING_WORD.fullmatch(piece.lstrip(",;|") if units_follow else piece)
        rest = (found and found["rest"]) or ""
        is_label = found and (rest.lstrip()[:1] in (":", "=") or (len(found["word"]) == 1 and not rest.strip()))
        if found and not is_label and is_unit(found["word"]):
            units[at], labels[at + 1] = found["word"], rest
    if units and units_follow:
        units[-1] = pieces[-1]
    places = [at for at, cell in enumerate(cells_of(form, separator_of(form)), 1) for _ in range(cell.count(NUMBER))]
    is_table = len(set(places)) == len(units) and not any(re.search("[:=]", label) for label in labels[1:])
    columns = places if is_table else range(1, len(units) + 1)
    return [
        Field(column, label.strip(" \t,;|\"'[({:=->") if re.search(r"[^\W\d]", label) else "", unit)
        for column, label, unit in zip(columns, labels, units, strict=True)
    ]
