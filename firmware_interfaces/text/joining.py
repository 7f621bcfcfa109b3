"""Makes one line of a reading that was printed over several: an axis a line, under a title, or as Teleplot takes it."""

import re
from functools import lru_cache

from firmware_interfaces.text.labels import axis_of, sensor_of, stem_of
from firmware_interfaces.text.lines import NUMBER, STAMP, Line, fields_of, parse_line

_TELEPLOT = re.compile(r"(?<![^\s>])>(?P<name>[^:|>]+):(?P<points>[^§|]*)(?:§(?P<unit>[^|]*))?(?:\|(?P<flags>.*))?$")
_TELEPLOT_POINT = re.compile(r"(?:(\d+(?:\.\d*)?) *:)? *([^:\s]*)")


class Joiner:
    """A reading begins at its x, so that a lost line spoils only its own reading."""

    def __init__(self, decimal_commas: bool) -> None:
        self._decimal_commas, self._title, self._latest = decimal_commas, "", ""
        self._begun: dict[str, dict[str, list[Line]]] = {}  # by sensor and axis

    def feed(self, text: str) -> list[Line]:
        """The lines that are whole now."""
        points = self._teleplot_points(text) or [parse_line(text, self._decimal_commas)]
        if not points[0].numbers:
            self._title = points[0].form if text.rstrip().endswith(":") and sensor_of(text) else ""
            return points
        title, self._title = self._title, ""
        axes, stem = _axes_in(points[0].form) if title or len(points[0].numbers) < 3 else ("", "")
        if title and axes:
            points = [each._replace(form=f"{title} {each.form}", text=f"{title} {text}") for each in points]
        if len(axes) != 1:
            return points
        if axes == "x":
            self._latest, self._begun[stem] = stem, {}
        elif stem not in self._begun and not sensor_of(stem):  # only the first line names the sensor
            stem = self._latest
        parts = self._begun.pop(stem, None)
        if parts is None or axes in parts:
            return []
        parts[axes] = points
        if len(parts) < 3:
            self._begun[stem] = parts
            return []
        return list(map(_joined, *parts.values())) if len(set(map(len, parts.values()))) == 1 else []

    def _teleplot_points(self, text: str) -> list[Line]:
        """Of >name:ms:value;ms:value§unit|flags, in which only the name and one value are needed."""
        if not (found := _TELEPLOT.search(text) if ">" in text else None):
            return []
        points = [_TELEPLOT_POINT.fullmatch(each.strip()) for each in found["points"].strip("; ").split(";")]
        if "xy" in (found["flags"] or ""):  # a pair of values, and no time
            return [Line("", [], None, text)]
        lines = []
        for ms, value in (point.groups() for point in points if point and all(points)):
            line = parse_line(
                f"{text[: found.start()]}{found['name']} {found['unit'] or ''}: {value}", self._decimal_commas
            )
            lines.append(
                Line(STAMP + line.form, line.numbers, float(ms) / 1e3, text) if ms else line._replace(text=text)
            )
        return lines


@lru_cache(maxsize=4096)
def _axes_in(form: str) -> tuple[str, str]:
    """The axes that its labels name, and what else the first of those says."""
    labels = [each.label for each in fields_of(form) if axis_of(each.label)] if NUMBER in form else []
    return "".join(axis_of(label) or "" for label in labels), stem_of(labels[0]) if labels else ""


def _joined(*parts: Line) -> Line:
    numbers = [number for part in parts for number in part.numbers]
    form, text = " ".join(part.form for part in parts), " ".join(part.text.strip() for part in parts)
    return Line(form, numbers, parts[0].stamp_s, text, len(parts))
