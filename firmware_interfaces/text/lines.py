"""The grammar of a line: numbers, the text between them, and perhaps a time of day.

A line's form is that text, with a mark in place of each number. Lines of one form need be understood only once.
"""

import csv
import math
import re
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from firmware_interfaces.text.labels import axis_of, is_unit

NUMBER, STAMP = "\x01", "\x02"
LONGEST_LINE = 100_000
LARGEST = 1e20  # beyond a clock in nanoseconds
DAY_S = 86400.0

_NOISE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0b-\x1f]|\*[0-9A-Fa-f]{2,4}\s*$")  # colours, and a checksum
_WIDE = {0xA0: 0x20} | {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # spaces and digits of other widths
_LOOSE_SIGN = re.compile(r"(?:(?<=[,;:=(\[\t|])|^) *[-−] +(?=\d)|[‐-–−](?=\.?\d)")
_DATE = r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)|\d\d?(?:/\d\d?/|-\d\d?-|\.\d\d?\.)\d{4}"
_CLOCK = (
    r"(?P<h>\d\d?):(?P<min>\d\d):(?P<s>\d\d+(?:\.\d+|,\d+(?![\d,.]))?)(?: ?(?P<half>[AP]M))?(?P<zone>Z|[-+]\d\d:\d\d)?"
)
_STAMP = re.compile(rf"(?<![\d.])(?:(?:{_DATE})[T _]+)?{_CLOCK}")
_BARE_DATE = re.compile(r"(?<![\d.])(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4})(?![\d.])")
# Digits in a word are no number, as in LSM6DSOX or s^-1; but a sign may follow a digit, and a number its axis.
_START = r"(?:(?<![\w.^*+-])|(?<=\d)(?=[-+])|(?<=[XYZxyz])(?=[-+]?\d+[.,]\d))(?!0[xX][\dA-Fa-f])"
# What is printed in place of a number keeps that number's column. A log level, as in [INF], is no such thing.
_MISSING = (
    r"(?<![^\s,;|:=(\[\"])(?:[-+]?(?i:nan|ovf|inf(?:inity)?(?<!\[inf)|#?n/a)|null|None|#[A-Z/0]+[!?])(?![^\s,;|)\]}\"])"
)
_NUMBERS = {
    False: re.compile(rf"({_START}[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|{_MISSING})", re.ASCII),
    True: re.compile(rf"({_START}[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?|{_MISSING})", re.ASCII),
}
_PARTING_COMMA = re.compile(r"\d,[-+.]|\d,\d+,[-+]?\d|\d,\d+\.\d|\.\d+,\d")
_UNANSWERED_AXIS = re.compile(r"^.*?(?:[XYZ]|\b[a-z]?[xyz]|[^\W\d]_[xyz]) ?[:=](?=.*[:=])")  # as in "X: Y: 2"
_TRAILING_WORD = re.compile(
    r"""[\s\])}"']*[\[(]?(?P<word>[^\s,;|:=\[\]()"']+(?: s\^?-[12])?)[\])]?(?P<rest>[\s,;|].*)?"""
)
_LISTED_AXES = re.compile(r"(?i)(?<![^\W_])([xyz])[ ,;/]*(?!\1)([xyz])[ ,;/]*(?!\1|\2)([xyz])(?![^\W_])")
_SCALED_UNIT = re.compile(r"[^()\[\]]+[)\]] *[:=]")  # what follows the number in "Mag (0.1 uT):"


class TextError(Exception):
    """The lines do not say enough, or contradict what the user said."""

    def __init__(self, cause: str, line: float | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Line(NamedTuple):
    form: str
    numbers: list[float]  # NaN for one that is missing
    stamp_s: float | None  # Unix time if it has a date with the year first, and otherwise since midnight
    text: str
    span: int = 1  # how many lines it was printed on

    def __str__(self) -> str:
        return repr(self.text.strip()[:80])


class Field(NamedTuple):
    """One number of a form."""

    column: int  # from 1: its cell in a plain table, and otherwise its place among the line's numbers
    label: str
    unit: str  # the text after it, if that is one
    closes: bool = False  # a bracket


def has_decimal_commas(lines: Iterable[str]) -> bool:
    texts = [_STAMP.sub(STAMP, line[:2000]) for line in lines]
    parting = sum(bool(_PARTING_COMMA.search(text)) for text in texts)
    return sum(bool(re.search(r"\d,\d", text)) for text in texts) > 2 * parting


def parse_line(text: str, decimal_commas: bool = False) -> Line:
    plain, stamp_s = _NOISE.sub("", text[:LONGEST_LINE].translate(_WIDE)), None
    if plain.count(":") > 1 and (found := _STAMP.search(plain)):
        plain, stamp_s = _STAMP.sub(STAMP, plain), _seconds(found)
    parts = _NUMBERS[decimal_commas].split(_BARE_DATE.sub(STAMP, _LOOSE_SIGN.sub("-", plain)))
    return Line(NUMBER.join(parts[::2]), list(map(_value, parts[1::2])), stamp_s, text)


def _value(text: str) -> float:
    value = float(text.replace(",", ".")) if text[-1] in "0123456789." else math.nan
    return value if abs(value) < LARGEST else math.nan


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
    form = re.sub(r"(?<=[(\[]) +", "", form)  # padding, which changes with the first number's sign
    pieces = [piece.replace(STAMP, "") for piece in form.split(NUMBER)]
    labels, units = pieces[:-1], [""] * (len(pieces) - 1)
    units_follow = is_unit(pieces[-1])
    has_initials = re.search(r"\b[A-Za-z] [XYZxyz]\W*$", next(filter(axis_of, labels), ""))  # as in "m X: 1 ... g X: 2"
    for at, piece in enumerate(pieces[1:-1]):
        found = _TRAILING_WORD.fullmatch(piece.lstrip(",;|") if units_follow else piece)
        rest = (found and found["rest"]) or ""
        is_label = found and (
            rest.lstrip()[:1] in (":", "=") or (len(found["word"]) == 1 and (has_initials or rest.lstrip()[:1] in "(["))
        )
        in_object, brace, beyond = piece.partition("}")
        if brace and is_unit(in_object):  # as in {"z": 1, "unit": "uT"}
            units[at], labels[at + 1] = in_object, beyond
        elif found and not is_label and is_unit(found["word"]) and not axis_of(found["word"]):
            units[at], labels[at + 1] = found["word"], rest
        elif pieces[at].endswith(("(", "[")) and _SCALED_UNIT.match(piece) and is_unit(piece):
            labels[at + 1] = f"counts of {piece}"
    if units and units_follow:
        units[-1] = pieces[-1]
    places = [at for at, cell in enumerate(cells_of(form, separator_of(form)), 1) for _ in range(cell.count(NUMBER))]
    is_table = len(set(places)) == len(units) and not any(re.search("[:=]", label) for label in labels[1:])
    columns = places if is_table else range(1, len(units) + 1)
    labels = [_UNANSWERED_AXIS.sub("", label).strip(" \t,;|\"'[({:=->") for label in labels]
    for at, label in enumerate(labels[:-2]):
        listed = _LISTED_AXES.search(label)
        if listed and "".join(listed.groups()).lower() != "xyz" and not any(labels[at + 1 : at + 3]):
            labels[at : at + 3] = [_LISTED_AXES.sub(axis, label) for axis in listed.groups()]
    return [
        Field(column, label if re.search(r"[^\W\d]", label) else "", unit, after.lstrip().startswith((")", "]")))
        for column, label, unit, after in zip(columns, labels, units, pieces[1:], strict=True)
    ]
