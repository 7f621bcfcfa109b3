"""A log of a three-axis sensor, as people save it: any separator, with or without titles, headings and other columns."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files.tables import MAX_TITLE_ROWS, parse_number, split_line
from hil.files.text import MEBIBYTE, read_text
from spacemath.compiled import Floats

MAX_BYTES = 256 * MEBIBYTE
_SEPARATORS = ("\t", ";", "|", ", ", ",", " ")  # a comma after the others, since it may be a decimal one
_TIME = re.compile(r"^(t|time|timestamp|seconds|secs?)(?![a-z])", re.IGNORECASE)
_AXIS = r"(?:(?<![a-z]){0}|^[a-z]{{1,4}}{0})(?![a-z])"


@dataclass
class SensorLog:
    values: Floats  # a row for each sample
    heading: str  # of the first axis, which may name the unit
    times: Floats | None = None
    time_heading: str = ""
    skipped: int = 0


def _cells(line: str, separator: str) -> list[str]:
    if separator in (" ", ", "):
        cells = line.split((separator.strip() and separator) or None)
    else:
        cells = split_line(line, separator) if '"' in line else line.split(separator)
    return [cell.strip() for cell in cells]


def _is_number(text: str) -> bool:
    try:
        parse_number(text)
    except ValueError:
        return False
    return True


def _numbers_in(line: str, separator: str) -> int:
    return sum(map(_is_number, _cells(line, separator)))


def read_sensor_log(path: Path, quantity: str, words: str, columns: list[str] | None) -> SensorLog:
    """`quantity` is its key in the output of `hil decode`, and `words` a pattern for its headings."""
    lines = read_text(path, MAX_BYTES).split("\n")
    if "".join(lines[:MAX_TITLE_ROWS]).lstrip().startswith("{"):
        return _decoded(path, lines, quantity)
    sample = [line[:2000] for line in lines[: 4 * MAX_TITLE_ROWS] if line.strip()]
    rows_read = {each: sum(_numbers_in(line, each) >= 3 for line in sample) for each in _SEPARATORS}
    separator = next((each for each in _SEPARATORS if rows_read[each] > 0.5 * max(rows_read.values())), None)
    if separator is None:
        raise InputError(f"{path}: has no rows of three numbers")
    width = Counter(len(_cells(line, separator)) for line in sample if _numbers_in(line, separator) >= 3).most_common(
        1
    )[0][0]
    first = next(
        at
        for at, line in enumerate(lines)
        if len(_cells(line, separator)) == width and _numbers_in(line, separator) >= 3
    )
    while first and len(_cells(lines[first - 1], separator)) == width and _numbers_in(lines[first - 1], separator) >= 2:
        first -= 1  # a damaged row, not a heading
    above = [_cells(line.lstrip("# "), separator) for line in lines[:first]]
    headings = [
        " ".join(parts)
        for parts in zip(*[row for row in above if len(row) == width and sum(map(bool, row)) >= 3][-2:], strict=True)
    ]
    if not headings and any(len(row) * 2 == width and len(row) >= 3 for row in above) and separator == ",":
        raise InputError(f"{path}, line {first + 1}: commas mark both decimals and columns; separate by semicolons")
    opening = [
        cells for cells in (_cells(line, separator) for line in lines[first : first + 20]) if len(cells) == width
    ]
    numeric = [at for at in range(width) if 2 * sum(_is_number(cells[at]) for cells in opening) > len(opening)]
    wanted = _named(path, columns, headings, width) if columns else _guessed(path, headings, numeric, words)
    clock = next((at for at in numeric if at not in wanted and headings and _TIME.search(headings[at])), None)

    rows, skipped = [], []
    for number, line in enumerate(lines[first:], first + 1):
        cells = _cells(line, separator)
        if any(cells) and not line.lstrip().startswith(("#", "```")) and cells not in above:
            try:
                if len(cells) != width or (0 in numeric and not _is_number(cells[0])):
                    raise ValueError(f"has {len(cells)} cells, not {width} numbers")
                rows.append([parse_number(cells[at]) for at in (wanted if clock is None else [*wanted, clock])])
            except ValueError as error:
                skipped.append(f"line {number}: {error}")
    if len(skipped) > 2 + 0.02 * len(rows):
        raise InputError(f"{path}, {skipped[0]}; and {len(skipped) - 1} more lines cannot be read")
    table = np.array(rows).reshape(len(rows), 3 + (clock is not None))
    log = SensorLog(table[:, :3], headings[wanted[0]] if headings else "", skipped=len(skipped))
    if clock is not None:
        log.times, log.time_heading = table[:, 3], headings[clock]
    return log


def _named(path: Path, columns: list[str], headings: list[str], width: int) -> list[int]:
    known = {heading.lower(): at for at, heading in enumerate(headings)} | {str(at + 1): at for at in range(width)}
    if len(set(columns)) != 3 or any(column.strip().lower() not in known for column in columns):
        raise InputError(f"{path}: --columns should be three of {', '.join(known):.300}")
    return [known[column.strip().lower()] for column in columns]


def _guessed(path: Path, headings: list[str], numeric: list[int], words: str) -> list[int]:
    named = [at for at in numeric if headings and re.search(words, headings[at], re.IGNORECASE)]
    for candidates in (named, numeric):
        axes = [
            [at for at in candidates if headings and re.search(_AXIS.format(axis), headings[at], re.IGNORECASE)]
            for axis in "xyz"
        ]
        if all(len(found) == 1 for found in axes):
            return [found[0] for found in axes]
        if len(rest := [at for at in candidates if not (headings and _TIME.search(headings[at]))]) == 3:
            return rest
    if len(numeric) <= 3:
        raise InputError(f"{path}: lacks a column of numbers for one of x, y and z")
    raise InputError(
        f"{path}: has {len(numeric)} columns of numbers, and which are x, y and z is ambiguous. Name them, as in "
        "--columns 2,3,4. If commas mark both decimals and columns, separate by semicolons"
    )


def _decoded(path: Path, lines: list[str], quantity: str) -> SensorLog:
    try:
        messages = [message for message in map(json.loads, filter(str.strip, lines)) if quantity in message]
        values = np.array(
            [message.get(f"raw_{quantity}", message[quantity]) for message in messages], dtype=float
        ).reshape(-1, 3)
        times = (
            np.array([message["time_s"] for message in messages], float)
            if all("time_s" in m for m in messages)
            else None
        )
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: is not the output of `hil decode`: {error}") from None
    if not np.isfinite(values).all():
        raise InputError(f"{path}: a {quantity} is missing a number")
    return SensorLog(values, quantity, times, "time_s")
