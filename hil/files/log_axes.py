"""Which three columns of a log's streams are x, y and z of the sensor that is wanted."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firmware_interfaces.text.labels import Sensor, axis_of, is_time, sensor_of, unit_in, words_of
from firmware_interfaces.text.lines import Field
from hil.errors import InputError
from hil.files.log_streams import Stream
from spacemath.compiled import Floats

FEW_LINES, MAX_TRIED = 20, 40


@dataclass(frozen=True)
class Choices:
    """What the user has said about a log."""

    columns: Sequence[str] | None = None
    lines: str | None = None  # text that the wanted lines have
    device: str | None = None


@dataclass
class Axes:
    stream: Stream
    fields: tuple[Field, ...]
    is_guess: bool = False

    @property
    def labels(self) -> list[str]:
        """Of each axis, with the unit after it. A unit may also stand before the first or after the last."""
        return [f"{each.label or 'x'} {each.unit}".strip() for each in self.fields]

    @property
    def sensor(self) -> Sensor | None:
        said = [sensor_of(label) for label in self.labels]
        is_alone = not any(each.label for each in self.stream.fields.values()) or len(self.stream.fields) < 6
        by_tag = sensor_of(self.stream.tag) if is_alone or not self.fields[0].label else None
        own = next(filter(None, reversed(said)), None)
        return own or by_tag or (sensor_of(self.stream.tag) if all(map(axis_of, self.labels)) else None)

    @property
    def values(self) -> Floats:
        return np.column_stack([self.stream.columns[each.column] for each in self.fields])

    @property
    def numbers(self) -> str:
        return ",".join(str(each.column) for each in self.fields)

    def __str__(self) -> str:
        names = ", ".join(each.label for each in self.fields if each.label)
        tag = self.stream.tag if words_of(self.stream.tag) != words_of(names) else ""
        return (
            f"columns {self.numbers}" + f" ({names:.120})" * bool(names) + f' of the lines with "{tag:.60}"' * bool(tag)
        )


def rises(values: Floats) -> bool:
    """As a clock or a counter does."""
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) > 0 and bool(
        np.mean(steps > 0.0) > 0.9 or (np.mean(steps >= 0.0) > 0.98 and np.sum(steps > 0.0) > 2)
    )


def choose_axes(
    path: Path, streams: list[Stream], sensor: Sensor, choices: Choices, could_be: Callable[[Floats], bool] | None
) -> Axes:
    """`could_be` tells whether readings that have no label behave as this sensor's would."""
    if not streams:
        raise InputError(f"{path}: has no rows of three numbers")
    streams = [each for each in streams if len(each.lines) >= min(FEW_LINES, max(len(s.lines) for s in streams))]
    if choices.lines is not None:
        tags = [each.tag for each in streams]
        streams = [each for each in streams if f" {words_of(choices.lines)} " in f" {words_of(each.tag)} "]
        if not streams:
            raise InputError(f"{path}: --lines should be words of one of these: {'; '.join(map(repr, tags)):.300}")
    if choices.columns:
        found = _named(path, streams, choices.columns)
    else:
        found = [axes for stream in streams for axes in _triples(stream)]
    said = [axes for axes in found if axes.sensor == sensor]
    unsaid = [axes for axes in found if axes.sensor is None]
    likely = _narrowed(said or unsaid or (found if choices.columns or choices.lines else []), sensor, choices.device)
    if len(likely) > 1 and could_be and len(likely) <= MAX_TRIED:
        fitting = [axes for axes in likely if could_be(axes.values[np.isfinite(axes.values).all(axis=1)])]
        likely = fitting or likely
        likely[0].is_guess = True
    if not likely:
        others = "; ".join(map(str, found[:4])) or "no three columns that belong together"
        raise InputError(
            f"{path}: nothing in it looks like a {sensor}'s x, y and z. It has {others}. Name them with --columns"
        )
    if len(likely) > 1:
        is_one_stream = all(axes.stream is likely[0].stream for axes in likely)
        advice = f"--columns {likely[0].numbers}" if is_one_stream else f'--lines "{likely[0].stream.tag:.60}"'
        hint = " If commas mark both decimals and columns, separate by semicolons." * (not likely[0].stream.tag)
        options = "; ".join(map(str, likely[:6]))
        raise InputError(f"{path}: which is the {sensor} is ambiguous: {options}.{hint} Say which, as in {advice}")
    likely[0].is_guess |= len(found) > 1 and not (said or choices.columns)
    return likely[0]


def _narrowed(found: list[Axes], sensor: Sensor, device: str | None) -> list[Axes]:
    most = max((len(axes.stream.lines) for axes in found), default=0)
    found = [axes for axes in found if len(axes.stream.lines) > 0.05 * most]  # the rest are damaged lines
    ours = [axes for axes in found if axes.fields[0].label.startswith(f"sample.{device}.")]
    raw = [axes for axes in found if re.search(r"\b(raw|uncal\w*|uncomp\w*)\b", words_of(axes.labels[0]))]
    return ours or [axes for axes in raw if unit_in(axes.labels[0], sensor)] or found


def _named(path: Path, streams: list[Stream], columns: Sequence[str]) -> list[Axes]:
    found, wanted = [], [name.strip().lower() for name in columns]
    for stream in streams:
        known = {str(at): each for at, each in stream.fields.items()}
        known |= {each.label.lower(): each for each in stream.fields.values() if each.label}
        if len(wanted) == 3 == len({known[name] for name in wanted if name in known}):
            found.append(Axes(stream, tuple(known[name] for name in wanted)))
    if not found:
        raise InputError(f"{path}: --columns should be three of {', '.join(known):.300}")
    return found


def _triples(stream: Stream) -> Iterator[Axes]:
    """First by the axes that labels name, and then among the numbers that follow one label, or have none."""
    stems: dict[str, list[Field]] = defaultdict(list)
    for each in stream.fields.values():
        if axis_of(each.label):
            stems[re.sub(r"\b[xyz]\b", "", words_of(each.label))].append(each)
    whole = [group for group in stems.values() if _are_axes(group)]
    loose = [
        each for each in stream.fields.values() if axis_of(each.label) and not any(each in group for group in whole)
    ]
    while len(loose) >= 3:
        whole, loose = ([*whole, loose[:3]], loose[3:]) if _are_axes(loose[:3]) else (whole, loose[1:])
    yield from (Axes(stream, tuple(sorted(group, key=lambda each: axis_of(each.label) or ""))) for group in whole)

    runs: list[list[Field]] = []
    for each in stream.fields.values():
        if any(each in group for group in whole) or (is_time(each.label) and rises(stream.columns[each.column])):
            runs.append([])
        elif runs and runs[-1] and _continues(runs[-1], each):
            runs[-1].append(each)
        else:
            runs.append([each])
    for run in filter(None, runs):
        label, unit = run[0].label, run[-1].unit
        run = (
            run
            if len(run) == 3 and not rises(stream.columns[run[0].column])
            else [each for each in run if _varies(stream.columns[each.column])]
        )
        for at in range(len(run) - 2):
            first, second, third = run[at : at + 3]
            yield Axes(
                stream, (first._replace(label=first.label or label), second, third._replace(unit=third.unit or unit))
            )


def _are_axes(fields: Sequence[Field]) -> bool:
    return sorted(axis_of(each.label) or "" for each in fields) == ["x", "y", "z"]


def _continues(run: list[Field], field: Field) -> bool:
    """A number with no label does, unless a unit has closed the run. So do headings that say the same of their sensor."""
    if not field.label:
        return not run[-1].unit or (
            words_of(run[-1].unit) == words_of(field.unit) and len(run) < 3 and bool(run[0].unit)
        )
    return sensor_of(field.label) == sensor_of(run[0].label) and bool(run[-1].label)


def _varies(values: Floats) -> bool:
    """As a reading does, and unlike a clock, a counter or a constant."""
    return bool(np.nanmax(values) > np.nanmin(values)) and not rises(values)
