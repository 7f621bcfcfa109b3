"""Sorts lines into streams, each being what one kind of line gave, under its headings if it has any."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firmware_interfaces.text.joining import Joiner
from firmware_interfaces.text.labels import axis_of, sensor_of, words_of
from firmware_interfaces.text.lines import (
    NUMBER,
    STAMP,
    Field,
    Line,
    TextError,
    cells_of,
    fields_of,
    has_decimal_commas,
    separator_of,
)
from spacemath.compiled import Floats, Integers, Mask

MAX_FORMS, MAX_HEADER_LINES = 20_000, 200
CLOCK = 0  # the column that holds a line's time stamp

_NAMES_A_SOURCE = re.compile(r"\b(sensor|type|tag|id|name|attribute|source|device|imu|channel|topic|instance|kind)\b")
_ACCOUNTANTS_MINUS = re.compile(
    rf"(?<![^,;\t|\" ])\({NUMBER}\)[,;\t|\"]|[,;\t|\"]\({NUMBER}\)|{NUMBER}-(?:[,;\t|\"]|$)"
)
# Lines that many sketches print for Adafruit's calibration tools. They say nothing of their own columns.
_KNOWN_TAGS = {
    "uni": [
        f"{name} {axis} {unit}" for name, unit in (("accel", ""), ("gyro", "rad/s"), ("mag", "uT")) for axis in "xyz"
    ]
}


@dataclass
class Stream:
    tag: str  # the text that tells its lines from others
    example: Line
    fields: dict[int, Field]
    columns: dict[int, Floats]  # NaN where a line has no number there
    lines: Floats  # their numbers, from 1
    key: object  # of its lines' layouts
    selector: tuple[int, float] | None = None  # a column, and the number in it that marks its lines

    def rows(self, wanted: Mask | Integers) -> "Stream":
        return replace(self, columns={at: each[wanted] for at, each in self.columns.items()}, lines=self.lines[wanted])


class Form(NamedTuple):
    """The lines that differ only in their numbers."""

    example: Line
    numbers: "array[float]"  # of each line: its number, its stamp, and the numbers in it

    @property
    def table(self) -> Floats:
        return np.frombuffer(self.numbers).reshape(-1, 2 + len(self.example.numbers))


class _Layout(NamedTuple):
    key: object  # the same for forms that belong together
    tag: str
    fields: dict[int, Field]  # by their place among the line's numbers


class Sorter:
    """Finds the streams in some lines, and then knows the lines of those streams that come later.

    The wanted lines have `word`, and `least` numbers or more. `check` may refuse a form that is common.
    """

    def __init__(
        self, lines: list[str], word: str | None = None, least: int = 3, check: Callable[[Form], None] = lambda _: None
    ) -> None:
        self.decimal_commas = has_decimal_commas(lines[:: len(lines) // 2000 + 1])
        self._least, self._check, self._needed = least, check, ""
        self._later_layout = lru_cache(1000)(self._layout)
        self.streams = every = self._sorted(lines)
        if word:
            tagged = [each for each in every if words_of(word) and f" {words_of(word)} " in f" {words_of(each.tag)} "]
            self._needed = "" if tagged else word.lower()
            literal = [each for each in tagged if word.lower() in each.example.text.lower() or each.selector]
            self.streams = literal or tagged or self._sorted(lines)
            if every and not self.streams:
                raise TextError(f"no line has {word!r}. It has {'; '.join(repr(each.tag) for each in every):.300}")
        most = max((len(each.lines) for each in self.streams), default=0)
        self.streams = [each for each in self.streams if len(each.lines) >= min(2, most)]  # a boot message comes once

    def row(self, line: Line, stream: Stream) -> dict[int, float]:
        """The line's numbers by column, if it belongs to that stream."""
        if not self._is_wanted(line) or _ACCOUNTANTS_MINUS.search(line.form):
            return {}
        key, _, fields = self._later_layout(line.form, stream.lines[0], stream.lines[0])
        row = {each.column: line.numbers[place] for place, each in fields.items()}
        is_selected = not stream.selector or row.get(stream.selector[0]) == stream.selector[1]
        return row if key == stream.key and is_selected else {}

    def _is_wanted(self, line: Line) -> bool:
        return len(line.numbers) >= self._least and self._needed in line.text.lower()

    def _sorted(self, lines: list[str]) -> list[Stream]:
        joiner, forms = Joiner(self.decimal_commas), dict[str, Form]()
        titles: dict[str, int] = {}  # lines that may be headings, and where each first stood
        for number, text in enumerate(lines, 1):
            for line in joiner.feed(text):
                if line.form not in forms and len(titles) < MAX_FORMS and re.search(r"[^\W\d]", line.form):
                    titles.setdefault(text if line.stamp_s is None else re.sub(r"^.*?->(?=.)", STAMP, text), number)
                if self._is_wanted(line):
                    form = forms.get(line.form) or forms.setdefault(line.form, Form(line, array("d")))
                    form.numbers.extend([number, np.nan if line.stamp_s is None else line.stamp_s, *line.numbers])
            if len(forms) > MAX_FORMS:
                raise TextError(f"over {MAX_FORMS} kinds of line so far. Is it a sensor's log?", number)
        data_starts = {int(form.numbers[0]) for form in forms.values() if len(form.table) > 2}
        self._headers = _Headers({text: number for text, number in titles.items() if number not in data_starts})
        self._spaced: dict[object, list[Field]] = {}
        groups: dict[object, list[Stream]] = defaultdict(list)
        for form in sorted(forms.values(), key=lambda form: -len(form.table)):
            table = form.table
            if _ACCOUNTANTS_MINUS.search(form.example.form):
                if len(table) > 2 and not re.search(r"[^\W\d]", form.example.form):
                    raise TextError(
                        "its brackets or trailing signs are ambiguous. Save negative numbers as -1.5", table[0, 0]
                    )
                continue
            if len(table) > 2:
                self._check(form)
            key, tag, fields = self._layout(form.example.form, table[0, 0], table[-1, 0])
            columns = {each.column: table[:, 2 + place] for place, each in fields.items()}
            columns |= {CLOCK: table[:, 1]} if STAMP in form.example.form else {}
            by_column = {each.column: each for each in fields.values()}
            groups[key].append(Stream(tag, form.example, by_column, columns, table[:, 0], key))
        streams = (part for group in groups.values() for part in _split_by_number(_merged(group)))
        return sorted(streams, key=lambda stream: stream.lines[0])

    def _layout(self, form: str, first: float, last: float) -> _Layout:
        """Of a form whose lines lie between those two."""
        fields, separator = fields_of(form), separator_of(form)
        cells = cells_of(form.replace(f"{STAMP} -> ", STAMP), separator)
        places = [at for at, cell in enumerate(cells) for _ in range(cell.count(NUMBER))]
        is_labelled = sum(bool(axis_of(each.label)) for each in fields) >= 3
        headings = None if is_labelled else self._headers.of(cells, separator, first, last)
        tag = tag_of(form)
        # An empty cell keeps its column, but spaces may be padding.
        labels = tuple(words_of(each.label) for each in fields if each.label)
        key: object = words_of(tag), labels, len(fields) if separator == " " else fields[-1].column, STAMP in form
        if headings and len(places) == len(fields):
            # Notes and states may vary from line to line. Only text that names a source parts the streams.
            texts = [(heading, cell) for heading, cell in zip(headings, cells, strict=False) if NUMBER not in cell]
            tag = " ".join(cell for at, (heading, cell) in enumerate(texts) if _names_a_source(heading, cell, at))
            units = [
                each.unit * bool(re.search(r"[^\W\d]", cells[at])) for at, each in zip(places, fields, strict=True)
            ]
            stated = " ".join(cell for heading, cell in texts if re.search(r"\bunits?\b", words_of(heading)))
            fields = [Field(at + 1, headings[at], unit or stated) for at, unit in zip(places, units, strict=True)]
            key = tuple(headings), tag, stated, " ".join(filter(None, units))
        elif len(known := _KNOWN_TAGS.get(words_of(tag), [])) == len(fields):
            fields = [each._replace(label=label) for each, label in zip(fields, known, strict=True)]
        elif separator == " ":
            fields = self._spaced.setdefault(key, fields)
        shared = Counter(each.column for each in fields)  # a cell with several numbers in it holds no reading
        return _Layout(key, tag, {place: each for place, each in enumerate(fields) if shared[each.column] == 1})


def tag_of(text: str) -> str:
    return " ".join(re.findall(r"[^\W\d_][\w/]*", text))


class _Headers:
    def __init__(self, titles: dict[str, int]) -> None:
        self._titles = titles
        self._rows: dict[str, list[tuple[int, list[str]]]] = {}

    def _split_by(self, separator: str) -> list[tuple[int, list[str]]]:
        if separator not in self._rows:
            rows = ((number, cells_of(text.lstrip("#%/ "), separator)) for text, number in self._titles.items())
            self._rows[separator] = [row for row in rows if _are_headings(row[1])][:MAX_HEADER_LINES]
        return self._rows[separator]

    def of(self, cells: list[str], separator: str, first: float, last: float) -> list[str] | None:
        """The headings over a form, joined with a row of units if there is one."""
        rows = self._split_by(separator)
        fitting = [row for row in rows if len(row[1]) == len(cells) or _width(row[1]) == _width(cells)]
        if own := [row for row in fitting if row[1][0] == cells[0]]:  # each tag may have headings of its own
            fitting = own
        above, with_axes = [row for row in fitting if row[0] < first], [row for row in fitting if _has_axes(row[1])]
        if not (above := above or with_axes[:1]):  # a board may repeat them, and be heard from the middle
            too_few = [row for at, row in rows if at < first and _width(row) < _width(cells) <= 2 * _width(row)]
            if separator == "," and any(map(_has_axes, too_few)) and not re.search(r"[^\W\d]", "".join(cells)):
                cause = (
                    "has more numbers than headings, which is ambiguous. With decimal commas, separate by semicolons"
                )
                raise TextError(cause, first)
            return None
        number, headings = next((row for row in reversed(above) if _has_axes(row[1])), above[-1])
        if changed := [row for row in with_axes if first < row[0] < last and row[1] != headings]:
            raise TextError("the headings change here. Split the log in two", changed[0][0])
        beside = [row for at, row in above if 0 < abs(at - number) <= 2 and not _has_axes(row)][-1:]
        return [" ".join(parts).strip() for parts in zip(headings, *beside, strict=False)]


def _width(cells: list[str]) -> int:
    return max((at for at, cell in enumerate(cells, 1) if cell), default=0)


def _has_axes(cells: list[str]) -> bool:
    return {"x", "y", "z"} <= set(map(axis_of, cells))


def _are_headings(cells: list[str]) -> bool:
    """Words, and not values. Words with numbers, as in a boot message, must also name what a sensor gives."""

    def count(pattern: str) -> int:
        return sum(bool(re.search(pattern, cell)) for cell in cells)

    if count(r"[^\W\deE]|°") < 3 or count(r"(^|[:=])[ (\[]*[-+−]?[\d.,]+([eE][-+]?\d+)?[)\]]?( [^\W\d]\S*)?$") >= 2:
        return False
    return count(r"\s\d+$") < 2 or sum(bool(axis_of(cell) or sensor_of(cell)) for cell in cells) >= 3


def _names_a_source(heading: str, cell: str, place: int) -> bool:
    if heading == cell or _NAMES_A_SOURCE.search(words_of(heading)):
        return True
    return place < 2 and len(cell) < 20 and bool(sensor_of(cell)) and not re.search("note|comment", heading.lower())


def _merged(group: list[Stream]) -> Stream:
    """The first is the commonest."""
    fields = {at: each for stream in reversed(group) for at, each in stream.fields.items()}
    columns = {
        at: np.concatenate([stream.columns.get(at, np.full(len(stream.lines), np.nan)) for stream in group])
        for at in sorted({at for stream in group for at in stream.columns})
    }
    lines = np.concatenate([each.lines for each in group])
    whole = replace(group[0], fields=dict(sorted(fields.items())), columns=columns, lines=lines)
    return whole.rows(np.argsort(lines, kind="stable"))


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
                    tag = f"{stream.tag} {each.label or 'number'} {kind:.0f}".strip()
                    yield replace(stream.rows(values == kind), tag=tag, selector=(at, kind))
                return
    yield stream
