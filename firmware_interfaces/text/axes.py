"""Which columns of which stream are the sensor that is wanted. A label outranks a guess, and may not contradict the user."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from firmware_interfaces.text.labels import (
    Sensor,
    Unit,
    axis_of,
    is_counts,
    is_derived,
    is_time,
    sensor_of,
    stem_of,
    unit_in,
    words_of,
)
from firmware_interfaces.text.lines import Field, TextError
from firmware_interfaces.text.streams import Stream, tag_of
from spacemath.compiled import Floats

MAX_TRIED, LONGEST_TURN = 40, 8


@dataclass(frozen=True)
class Choices:
    """What the user has said about the lines."""

    columns: Sequence[str] | None = None
    lines: str | None = None  # text that the wanted lines have
    device: str | None = None
    is_live: bool = False  # a board's, for which these are keys and not options

    def spelled(self, key: str, value: str) -> str:
        return f"{key}={f'[{value}]' if key == 'columns' else value}" if self.is_live else f"--{key} {value}"


@dataclass
class Axes:
    stream: Stream
    fields: tuple[Field, ...]
    is_guess: bool = False
    offset: int = 0  # among unlabelled numbers

    @property
    def labels(self) -> list[str]:
        """Of each axis, with the unit after it. A unit may also stand before the first or after the last."""
        return [f"{each.label or 'x'} {each.unit}".strip() for each in self.fields]

    @property
    def sensor(self) -> Sensor | None:
        if all(len(each.label) == 1 and not each.unit for each in self.fields):  # as in p, q and r: no initials
            return None
        if own := next(filter(None, map(sensor_of, reversed(self.labels))), None):
            return own
        # What else the line says counts too, but not the name of a later number, or of an earlier temperature.
        stream, last = self.stream, max(self.fields).column
        foreign = [each.unit for each in stream.fields.values()] + [
            each.label
            for at, each in stream.fields.items()
            if at > last or (sensor_of(each.label) == "other" and not rises(stream.columns[at]))
        ]
        ignored = set(tag_of(" ".join(foreign)).split())
        is_alone = len(stream.fields) < 6 or not self.fields[0].label or all(map(axis_of, self.labels))
        return sensor_of(" ".join(word for word in stream.tag.split() if word not in ignored)) if is_alone else None

    @property
    def values(self) -> Floats:
        return np.column_stack([self.stream.columns[each.column] for each in self.fields])

    @property
    def readings(self) -> Floats:
        """The rows that lack no number."""
        return np.asarray((values := self.values)[np.isfinite(values).all(axis=1)])

    @property
    def numbers(self) -> str:
        return ",".join(str(each.column) for each in self.fields)

    def unit(self, sensor: Sensor) -> Unit | None:
        """The one that the lines name."""
        first = next(iter(self.stream.fields.values())).label  # as in "Mag [uT] t=5 x=1 y=2 z=3"
        labels = self.labels + [first] * (is_time(first) and sensor_of(first) == sensor and len(self.stream.fields) < 6)
        units = set(filter(None, (unit_in(label, sensor) for label in labels)))
        if len(units) > 1:
            raise TextError(f"its axes are in different units, {' and '.join(sorted(each.name for each in units))}")
        return units.pop() if units and not any(map(is_counts, self.labels)) else None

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


def candidates(
    streams: list[Stream], sensor: Sensor, choices: Choices, could_be: Callable[[Floats], bool] | None = None
) -> list[Axes]:
    """The likeliest, and at least one. `could_be` tells whether readings behave as this sensor's would."""
    if not streams:
        raise TextError("has no rows of three numbers")
    found = named(streams, choices.columns) if choices.columns else [a for each in streams for a in _triples(each)]
    is_by_heading = not all(name.strip().isdigit() for name in choices.columns or [])
    sound = [axes for axes in found if is_by_heading or not _contradiction(axes, sensor)]
    plain = [axes for axes in sound if not any(map(is_derived, axes.labels))]
    said = [axes for axes in plain if axes.sensor == sensor]
    last_resort = sound if choices.columns or choices.lines or choices.is_live else []
    likely = _narrowed(said or [axes for axes in plain if axes.sensor is None] or last_resort, sensor, choices.device)
    if not likely and choices.columns:
        advice = "To turn axes, use the key `axes`" if choices.is_live else "If you mean them, name them by heading"
        given = choices.spelled("columns", found[0].numbers)
        raise TextError(f"{given} contradicts {found[0].stream.example}: {_contradiction(found[0], sensor)}. {advice}")
    if not likely:
        others = "; ".join(map(str, found[:4])) or "no three columns that belong together"
        advice = f"Name them, as in {choices.spelled('columns', '1,2,3')}"
        raise TextError(f"nothing in it looks like a {sensor}'s x, y and z. It has {others}. {advice}")
    if could_be and 1 < len(likely) <= MAX_TRIED and not (said and choices.is_live):
        likely = [axes for axes in likely if could_be(axes.readings)] or likely
        likely[0].is_guess = True
    for axes in likely:
        axes.is_guess |= len(likely) > 1 or (len(found) > 1 and not (said or choices.columns))
    return [axes for axes in likely if choices.is_live and axes.offset % 3 == 0] or likely


def diodes_in(streams: list[Stream], choices: Choices, count: int | None = None) -> list[Axes]:
    """The numbers that no label gives to a clock or another sensor, or else the first `count` of them."""
    found = named(streams, choices.columns, len(choices.columns)) if choices.columns else []
    for stream in [] if found else streams:
        fields = [each for each in stream.fields.values() if not is_time(each.label)]
        found += [Axes(stream, tuple(fields[:count]))] * (len(fields) >= (count or 1))
    if not (found := [axes for axes in found if axes.sensor not in ("magnetometer", "gyro") or choices.lines]):
        raise TextError("no line has numbers that could be the photodiodes'")
    return _narrowed(found, "other", None)


def the_one(likely: list[Axes], name: str, choices: Choices) -> Axes:
    """Raises TextError unless there is one, and it has readings of one sensor."""
    axes, stream = likely[0], likely[0].stream
    if len(likely) > 1:
        is_one_stream = all(each.stream is stream for each in likely)
        advice = choices.spelled(*(("columns", axes.numbers) if is_one_stream else ("lines", f'"{stream.tag:.60}"')))
        hint = " If commas mark both decimals and columns, separate by semicolons." * (not stream.tag)
        options = "; ".join(map(str, likely[:6]))
        raise TextError(
            f"which is the {name} is ambiguous, since it could each be {options}.{hint} Say which, as in {advice}"
        )
    if not len(axes.readings):
        raise TextError(f"every line lacks a number in {axes}, as {stream.example} does")
    if not axes.sensor and _take_turns(axes.readings):
        raise TextError("several sensors take turns, with no labels to tell them apart. Print a name on each line")
    return axes


def _contradiction(axes: Axes, sensor: Sensor) -> str | None:
    """What the labels say against these being the sensor's x, y and z. A lone initial says too little."""
    for place, field, label in zip("xyz", axes.fields, axes.labels, strict=True):
        said, axis, is_field = sensor_of(label), axis_of(field.label), unit_in(label, "magnetometer")
        if axis not in (None, place):
            return f"column {field.column} is labelled {axis}, not {place}"
        if (said not in (None, sensor) and len(label) > 2) or (not said and is_field and sensor == "gyro"):
            return f"column {field.column} ({label:.40}) is not a {sensor}'s"
        if is_time(field.label) and not (said or axis or unit_in(label, sensor)):
            return f"column {field.column} ({label:.40}) is a time"
    if sum(bool(axis_of(each.label)) for each in axes.fields) == 2:
        return "only two of them are labelled as axes"
    is_others = axes.sensor not in (None, sensor) and len(axes.stream.tag) > 2 and not any(map(sensor_of, axes.labels))
    return f"those lines are not a {sensor}'s" if is_others else None


def _take_turns(readings: Floats) -> bool:
    """Whether readings often jump back to where they were a few lines before."""
    rows = readings[:200]
    steps = np.diff(np.sort(rows, axis=0), axis=0)
    resolution, returns = np.min(steps[steps > 0.0], initial=np.inf), 0
    for at in range(2, len(rows)):
        *earlier, jump = np.linalg.norm(rows[max(0, at - LONGEST_TURN) : at] - rows[at], axis=1)
        returns += jump > 10.0 * max(min(earlier), resolution / 2.0)
    return returns >= max(3.0, 0.25 * len(rows))


def _is_damaged(stream: Stream, other: Stream) -> bool:
    """Whether its lines are rare beside the other's, or are the other's with a number lost or a word in its place."""
    is_short = len(stream.example.numbers) < len(other.example.numbers) and {*other.tag.split()} <= {
        *stream.tag.split()
    }
    return len(stream.lines) <= (0.6 if is_short else 0.05) * len(other.lines)


def _narrowed(found: list[Axes], sensor: Sensor, device: str | None) -> list[Axes]:
    commonest = sorted((axes.stream for axes in found), key=lambda stream: -len(stream.lines))[:MAX_TRIED]
    found = [axes for axes in found if not any(_is_damaged(axes.stream, other) for other in commonest)]
    ours = [axes for axes in found if axes.fields[0].label.startswith(f"sample.{device}.")]
    raw = [axes for axes in found if re.search(r"\b(raw|uncal\w*|uncomp\w*)\b", words_of(axes.labels[0]))]
    return ours or [axes for axes in raw if unit_in(axes.labels[0], sensor)] or found


def named(streams: list[Stream], columns: Sequence[str], count: int = 3) -> list[Axes]:
    found, wanted, known = [], [name.strip().lower() for name in columns], dict[str, Field]()
    for stream in streams:
        known = {str(at): each for at, each in stream.fields.items()}
        known |= {each.label.lower(): each for each in stream.fields.values() if each.label}
        if len(wanted) == count == len({known[name] for name in wanted if name in known}):
            found.append(Axes(stream, tuple(known[name] for name in wanted)))
    if not found:
        raise TextError(f"the columns should be {count} of {', '.join(known):.300}")
    return found


def _triples(stream: Stream) -> Iterator[Axes]:
    """First by the axes that labels name, and then among the numbers that follow one label, or have none."""
    stems: dict[str, list[Field]] = defaultdict(list)
    for each in stream.fields.values():
        if axis_of(each.label):
            stems[stem_of(each.label)].append(each)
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
        numbers = [each for each in run if len(run) == 3 or not _is_clock(stream.columns[each.column])]
        windows = [(at, numbers[at : at + 3]) for at in range(len(numbers) - 2)]
        # A constant is no reading if others beside it are noisy, and a gap among the three is a missing number.
        kinds = {at: min(_distinct(stream.columns[each.column]) for each in three) for at, three in windows}
        for at, (x, y, z) in windows:
            if y.column - x.column == z.column - y.column and (kinds[at] != 1 or max(kinds.values()) < 4):
                fields = x._replace(label=x.label or run[0].label), y, z._replace(unit=z.unit or run[-1].unit)
                yield Axes(stream, fields, offset=at)


def _are_axes(fields: Sequence[Field]) -> bool:
    return sorted(axis_of(each.label) or "" for each in fields) == ["x", "y", "z"]


def _continues(run: list[Field], field: Field) -> bool:
    """A number with no label does, unless a bracket or unit has closed the run. So do headings that say the same of their sensor."""
    if len(run) > 1 and run[-1].closes:
        return False
    if not field.label:
        return not run[-1].unit or (
            words_of(run[-1].unit) == words_of(field.unit) and len(run) < 3 and bool(run[0].unit)
        )
    if is_counts(field.label) and not is_counts(run[-1].label):  # what went before was their size, or another's
        return False
    are_letters = len(field.label) == len(run[-1].label) == 1
    return are_letters or (sensor_of(field.label) == sensor_of(run[0].label) and bool(run[-1].label))


def _is_clock(values: Floats) -> bool:
    """Over a few lines a reading may rise too, by chance or as the sensor turns, but not evenly or by whole ticks."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 5 or not rises(values):
        return False
    usual = np.median(steps := steps[steps > 0.0])
    is_even = not np.any(steps % 1.0) or np.median(np.abs(steps - usual)) < 0.25 * usual
    return len(steps) > 100 or bool(np.nanmin(values) >= 0.0 and is_even)


def _distinct(values: Floats) -> int:
    return len(np.unique(values[np.isfinite(values)]))
