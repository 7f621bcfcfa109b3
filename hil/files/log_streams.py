"""Sorts the lines of a log into streams, each being what one kind of line gave, under its headings if it has any."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from firmware_interfaces.text.labels import axis_of, sensor_of, words_of
from firmware_interfaces.text.lines import (
    NUMBER,
    STAMP,
    Field,
    cells_of,
    fields_of,
    has_decimal_commas,
    parse_line,
    separator_of,
)
from hil.errors import InputError
from spacemath.compiled import Floats, Integers, Mask

MAX_FORMS, MAX_HEADER_LINES = 20_000, 200
CLOCK = 0  # the column that holds the time of day

_NAMES_A_SOURCE = re.compile(r"\b(sensor|type|tag|id|name|attribute|source|device|imu|channel|topic|instance|kind)\b")
_SIGN_AS_AN_ACCOUNTANT = re.compile(rf"\({NUMBER}\)[,;\t|\"]|[,;\t|\"]\({NUMBER}\)|{NUMBER}-(?:[,;\t|\"]|$)")
_CELLS_BESIDE_COMMAS = re.compile(f'{NUMBER}"?[;\t|]"?{NUMBER}.*[;\t|]|"{NUMBER},{NUMBER}"')
# Lines that many sketches print for Adafruit's calibration tools. They say nothing of their own columns.
_KNOWN_TAGS = {
    "uni": [
        f"{name} {axis} {unit}" for name, unit in (("accel", ""), ("gyro", "rad/s"), ("mag", "uT")) for axis in "xyz"
    ]
}


@dataclass
class Stream:
    tag: str  # the text that tells its lines from others
    fields: dict[int, Field]
    columns: dict[int, Floats]  # NaN where a line has no number there
    lines: Floats  # their numbers, from 1

    def rows(self, wanted: Mask | Integers) -> "Stream":
        return Stream(
            self.tag, self.fields, {at: each[wanted] for at, each in self.columns.items()}, self.lines[wanted]
        )


@dataclass
class _Form:
    """The lines that differ only in their numbers."""

    text: str
    # Of each line: its number, its stamp, and the numbers in it.
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    count: int = 0

    @property
    def table(self) -> Floats:
        return np.frombuffer(self.numbers).reshape(self.count, -1)


def read_streams(path: Path, lines: list[str]) -> list[Stream]:
    decimal_commas = has_decimal_commas(lines[:: len(lines) // 2000 + 1])
    forms: dict[str, _Form] = {}
    titles: dict[str, int] = {}  # lines that may be headings, and where each first stood
    for number, text in enumerate(lines, 1):
        line = parse_line(text, decimal_commas)
        if line.form not in forms and len(titles) < MAX_FORMS and re.search(r"[^\W\d]", line.form):
            titles.setdefault(re.sub(r"^.*?->(?=.)", STAMP, text) if line.stamp_s is not None else text, number)
        if len(line.numbers) >= 3:
            form = forms.get(line.form) or forms.setdefault(line.form, _Form(line.form))
            form.numbers.extend([number, np.nan if line.stamp_s is None else line.stamp_s, *line.numbers])
            form.count += 1
            if len(forms) > MAX_FORMS:
                raise InputError(f"{path}, line {number}: over {MAX_FORMS} kinds of line so far. Is it a sensor's log?")
    data_starts = {int(form.numbers[0]) for form in forms.values() if form.count > 2}
    headers = _Headers(path, {text: number for text, number in titles.items() if number not in data_starts})
    groups: dict[object, list[Stream]] = defaultdict(list)
    for form in forms.values():
        if form.count > 2:
            _refuse_formatted_numbers(path, form)
        if not _SIGN_AS_AN_ACCOUNTANT.search(form.text):
            key, stream = _stream_of(form, headers)
            groups[key].append(stream)
    return [part for group in groups.values() for part in _split_by_number(_joined(group))]


def _refuse_formatted_numbers(path: Path, form: _Form) -> None:
    """A spreadsheet's ways of showing a number would be read as other numbers."""
    where, is_table = f"{path}, line {form.numbers[0]:.0f}", separator_of(form.text) != " "
    if _SIGN_AS_AN_ACCOUNTANT.search(form.text) and not re.search(r"[^\W\d]", form.text):
        raise InputError(f"{where}: its brackets or trailing signs are ambiguous. Save negative numbers as -1.5")
    if f"{NUMBER},{NUMBER}" in form.text and _CELLS_BESIDE_COMMAS.search(form.text):
        raise InputError(f"{where}: its commas are ambiguous. Save numbers with no grouped digits")
    for found in re.finditer(f"{NUMBER}[ '’\u00a0\u202f]{NUMBER}", form.text) if is_table else ():
        at = 2 + form.text[: found.start()].count(NUMBER)
        thousands, rest = form.table[:, at : at + 2].T
        if np.all((thousands % 1.0 == 0.0) & (np.abs(thousands) < 1000.0) & (rest >= 0.0) & (rest < 1000.0)):
            raise InputError(f"{where}: a gap between its digits is ambiguous. Save numbers with no grouped digits")


class _Headers:
    def __init__(self, path: Path, titles: dict[str, int]) -> None:
        self._path, self._titles = path, titles
        self._rows: dict[str, list[tuple[int, list[str]]]] = {}

    def _split_by(self, separator: str) -> list[tuple[int, list[str]]]:
        if separator not in self._rows:
            rows = ((number, cells_of(text.lstrip("#%/ "), separator)) for text, number in self._titles.items())
            worded = [row for row in rows if sum(bool(re.search(r"[^\W\deE]|°", cell)) for cell in row[1]) >= 3]
            self._rows[separator] = [row for row in worded if not _has_plain_numbers(row[1])][:MAX_HEADER_LINES]
        return self._rows[separator]

    def of(self, cells: list[str], separator: str, first: int, last: int) -> list[str] | None:
        """The headings over a form, joined with a row of units if there is one."""
        rows = self._split_by(separator)
        fitting = [row for row in rows if len(row[1]) == len(cells) or _width(row[1]) == _width(cells)]
        if own := [row for row in fitting if row[1][0] == cells[0]]:  # each tag may have headings of its own
            fitting = own
        above, with_axes = [row for row in fitting if row[0] < first], [row for row in fitting if _has_axes(row[1])]
        if not above:
            too_few = [row for at, row in rows if at < first and _width(row) < _width(cells) <= 2 * _width(row)]
            if separator == "," and any(map(_has_axes, too_few)) and not re.search(r"[^\W\d]", "".join(cells)):
                raise InputError(
                    f"{self._path}, line {first}: has more numbers than headings, which is ambiguous. "
                    "With decimal commas, separate by semicolons"
                )
            return None
        number, headings = next((row for row in reversed(above) if _has_axes(row[1])), above[-1])
        if changed := [row for row in with_axes if first < row[0] < last and row[1] != headings]:
            raise InputError(f"{self._path}, line {changed[0][0]}: the headings change here. Split the log in two")
        beside = [row for at, row in above if 0 < abs(at - number) <= 2 and not _has_axes(row)][-1:]
        return [" ".join(parts).strip() for parts in zip(headings, *beside, strict=False)]


def _width(cells: list[str]) -> int:
    return max((at for at, cell in enumerate(cells, 1) if cell), default=0)


def _has_axes(cells: list[str]) -> bool:
    return {"x", "y", "z"} <= set(map(axis_of, cells))


def _has_plain_numbers(cells: list[str]) -> bool:
    return sum(bool(re.fullmatch(r"(.*[:=] *)?[-+]?[\d.,]+([eE][-+]?\d+)?", cell)) for cell in cells) >= 2


def _names_a_source(heading: str, cell: str, place: int) -> bool:
    if heading == cell or _NAMES_A_SOURCE.search(words_of(heading)):
        return True
    return place < 2 and len(cell) < 20 and bool(sensor_of(cell)) and not re.search("note|comment", heading.lower())


def _stream_of(form: _Form, headers: _Headers) -> tuple[object, Stream]:
    """The stream of one form, and a key that is the same for forms which belong together."""
    table, fields, separator = form.table, fields_of(form.text), separator_of(form.text)
    cells = cells_of(form.text.replace(f"{STAMP} -> ", STAMP), separator)
    places = [at for at, cell in enumerate(cells) for _ in range(cell.count(NUMBER))]
    is_labelled = sum(bool(axis_of(each.label)) for each in fields) >= 3
    headings = None if is_labelled else headers.of(cells, separator, int(table[0, 0]), int(table[-1, 0]))
    tag = " ".join(re.findall(r"[^\W\d_][\w/]*", form.text))
    key: object = words_of(tag), len(fields), STAMP in form.text
    if headings and len(places) == len(fields):
        # Notes and states may vary from line to line. Only text that names a source parts the streams.
        texts = [(heading, cell) for heading, cell in zip(headings, cells, strict=False) if NUMBER not in cell]
        tag = " ".join(cell for at, (heading, cell) in enumerate(texts) if _names_a_source(heading, cell, at))
        units = [each.unit if re.search(r"[^\W\d]", cells[at]) else "" for at, each in zip(places, fields, strict=True)]
        stated = " ".join(cell for heading, cell in texts if re.search(r"\bunits?\b", words_of(heading)))
        fields = [Field(at + 1, headings[at], unit or stated) for at, unit in zip(places, units, strict=True)]
        key = tuple(headings), tag, stated, " ".join(filter(None, units))
    elif len(known := _KNOWN_TAGS.get(words_of(tag), [])) == len(fields):
        fields = [each._replace(label=label) for each, label in zip(fields, known, strict=True)]
    columns = {each.column: table[:, at] for at, each in enumerate(fields, 2)}
    if len(columns) < len(fields):  # a cell with several numbers in it holds no reading
        columns = {at: values for at, values in columns.items() if [each.column for each in fields].count(at) == 1}
    if STAMP in form.text:
        columns[CLOCK] = table[:, 1]
    return key, Stream(tag, {each.column: each for each in fields if each.column in columns}, columns, table[:, 0])


def _joined(group: list[Stream]) -> Stream:
    group = sorted(group, key=lambda stream: len(stream.lines))
    fields = {at: each for stream in group for at, each in stream.fields.items()}
    columns = {
        at: np.concatenate([stream.columns.get(at, np.full(len(stream.lines), np.nan)) for stream in group])
        for at in sorted({at for stream in group for at in stream.columns})
    }
    whole = Stream(group[-1].tag, dict(sorted(fields.items())), columns, np.concatenate([each.lines for each in group]))
    return whole.rows(np.argsort(whole.lines))


def _split_by_number(stream: Stream) -> Iterator[Stream]:
    """Sensors that take turns may be told apart by a number and not a word."""
    for at, each in list(stream.fields.items())[: len(stream.fields) - 3]:
        values, is_named = stream.columns[at], _NAMES_A_SOURCE.search(words_of(each.label))
        if len(values) > 24 and (is_named or not each.label) and 1 < len(kinds := np.unique(values[:2000])) <= 8:
            in_turn = np.mean(values[1:] != values[:-1]) > 0.2 and any(
                np.mean(values[lag:] == values[:-lag]) > 0.9 for lag in range(2, 13)
            )
            if (is_named or in_turn) and np.array_equal(kinds, kinds.round()):
                for kind in kinds:
                    part = stream.rows(values == kind)
                    yield Stream(
                        f"{stream.tag} {each.label or 'number'} {kind:.0f}".strip(),
                        part.fields,
                        part.columns,
                        part.lines,
                    )
                return
    yield stream
