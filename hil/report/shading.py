"""When the craft was in eclipse, in each mode, and under a fault. Spans are in seconds."""

from typing import NamedTuple

import numpy as np

from hil.results.folder import Run
from hil.results.telemetry import labels_of
from spacemath.compiled import Floats, Mask

SUNLIT, MODE = "truth.sunlit", "flightsw.mode"
FAULT, ECLIPSE = "#e69f00", "#64748b"
MODE_COLOURS = ["#bbbbbb", "#882255", "#d55e00", "#009e73", "#0072b2", "#f0c800"]
MAX_ECLIPSES = 60  # more would only grey the whole plot

Spans = list[tuple[float, float]]


class Shading(NamedTuple):
    name: str
    colour: str
    spans: Spans
    is_strip: bool = False  # along the top, in place of the whole height


def _spans(times: Floats, holds: Mask) -> Spans:
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False)).clip(max=len(times) - 1)
    return list(zip(times[edges[::2]].tolist(), times[edges[1::2]].tolist(), strict=True))


def _fault_spans(run: Run, end_s: float) -> Spans:
    """Spans too close to tell apart are joined."""
    spans, active = list[list[float]](), 0
    for event in run.each_event():
        if event["name"] == "injected" and (not spans or (not active and event["t_s"] - spans[-1][1] > 1e-3 * end_s)):
            spans.append([event["t_s"], end_s])
        if event["name"] in ("injected", "cleared") and spans:
            active += 1 if event["name"] == "injected" else -1
            spans[-1][1] = end_s if active else event["t_s"]
    return [(start, end) for start, end in spans]


def shadings_of(run: Run, data: dict[str, Floats]) -> list[Shading]:
    """Eclipses and modes are those of the first craft."""
    times = data["t_s"]
    found = [Shading("a fault is injected", FAULT, _fault_spans(run, times[-1]))]
    if SUNLIT in data and len(eclipses := _spans(times, data[SUNLIT] < 0.5)) <= MAX_ECLIPSES:
        found.append(Shading("eclipse", ECLIPSE, eclipses))
    modes = labels_of(run.schema, MODE) if MODE in data else []
    for number, (mode, colour) in enumerate(zip(modes, MODE_COLOURS, strict=False)):
        found.append(Shading(f"{mode} mode", colour, _spans(times, data[MODE] == number), is_strip=True))
    return [each for each in found if each.spans]
