"""Tables of numbers and dates from spreadsheets: any separator, decimal commas, and rows of titles."""

import csv
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from hil.errors import InputError

SEPARATORS = ",;\t|"
MAX_TITLE_ROWS = 50

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]\s*(\d\d?)(:.*))?")
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})T(.*)")


def parse_number(text: str) -> float:
    """A finite number with a decimal point or comma. No quantity read here is large enough for grouped digits."""
    plain = text.strip().replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(number := float(plain)):
        raise ValueError(f"{text!r:.60} is not a number" if plain else "is empty")
    return number


def parse_moment(text: str) -> datetime:
    """A date with the year first, in UTC unless it says otherwise."""
    text = text.strip().removesuffix("UTC").strip()
    try:
        if ordinal := _DAY_OF_YEAR.fullmatch(text):
            moment = datetime.fromisoformat(f"{ordinal[1]}-01-01T{ordinal[3]}") + timedelta(days=int(ordinal[2]) - 1)
        elif parts := _YEAR_FIRST.fullmatch(text):
            clock = f"T{parts[4]:0>2}{parts[5]}" if parts[4] else ""
            moment = datetime.fromisoformat(f"{parts[1]}-{parts[2]:0>2}-{parts[3]:0>2}{clock}")
        else:
            moment = datetime.fromisoformat(text)
    except ValueError:
        if re.search(r"23:59:60(?!\d)", text):
            raise ValueError(f"{text!r:.60} is inside a leap second. Give a time before or after it") from None
        why = "" if re.search("[A-Za-z]{3}|^$", text) else "; other orders are ambiguous"
        raise ValueError(f"{text!r:.60} is not a year-month-day date{why}. Write it as 2024-05-09") from None
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def heading(text: str) -> str:
    """A column's name, whatever its case and spacing."""
    return re.sub(r"[\s_-]+", "_", text.strip()).upper()


@dataclass
class Row:
    """Named values from one place in a file."""

    where: str
    cells: dict[str, str]

    def text(self, column: str) -> str:
        return self.cells.get(column, "").strip()

    def number(self, column: str, default: float | None = None) -> float:
        if default is not None and not self.text(column):
            return default
        try:
            return parse_number(self.text(column))
        except ValueError as error:
            raise InputError(f"{self.where}: {column} {error}") from None

    def moment(self, column: str) -> datetime:
        try:
            return parse_moment(self.text(column))
        except ValueError as error:
            raise InputError(f"{self.where}: {column} {error}") from None


def split_line(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def read_rows(path: Path, text: str, needed: Collection[str]) -> Iterator[Row]:
    """The rows below the first line that names all the needed columns."""
    lines = text.split("\n")
    start, separator, columns = _find_header(path, lines, needed)
    for number, line in _joined_within_quotes(lines, start + 1):
        cells = split_line(line, separator)
        if not any(cell.strip() for cell in cells) or line.lstrip().startswith(("#", "```")):
            continue
        if [heading(cell) for cell in cells] == columns:
            continue  # the header again, where two downloads were joined
        if any(cell.strip() for cell in cells[len(columns) :]):
            cause = f"{len(cells)} values under {len(columns)} columns; with decimal commas, separate by semicolons"
            raise InputError(f"{path}, line {number}: {cause}")
        yield Row(f"{path}, line {number}", dict(zip(columns, cells, strict=False)))


def _joined_within_quotes(lines: list[str], at: int) -> Iterator[tuple[int, str]]:
    """Numbered lines, of which a cell with line breaks in it makes one."""
    while at < len(lines):
        span = 1
        if lines[at].count('"') % 2:
            span = next((more + 1 for more, line in enumerate(lines[at : at + 10]) if more and line.count('"') % 2), 1)
        yield at + 1, " ".join(lines[at : at + span])
        at += span


def _find_header(path: Path, lines: list[str], needed: Collection[str]) -> tuple[int, str, list[str]]:
    missing = set(needed)
    for index, line in enumerate(lines[:MAX_TITLE_ROWS]):
        for separator in SEPARATORS:
            columns = [heading(cell) for cell in split_line(line, separator)]
            missing = min(missing, set(needed) - set(columns), key=len)
            if not missing:
                if twice := [column for column in needed if columns.count(column) > 1]:
                    raise InputError(f"{path}, line {index + 1}: two columns are named {twice[0]}")
                return index, separator, columns
    raise InputError(f"{path}: no header row has the column{'s' * (len(missing) > 1)} {', '.join(sorted(missing))}")
