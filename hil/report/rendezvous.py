"""The parts of a run's report about other spacecraft: the stages of a tour, and the path near them."""

import numpy as np

from hil.report.page import Page
from hil.report.plot import ALARM, Plot
from hil.results.folder import Run
from hil.results.telemetry import column_of, labels_of

MAX_POINTS = 6000
NEAR_M = (8000.0, 1300.0)
_STAGE, _CLIENT, _PLACE = "flightsw.tour.stage", "flightsw.tour.client", "truth.relative_position_m"


def stage_costs(run: Run) -> list[tuple[int, str, float, float, float]]:
    """Client number, stage, start, duration and true propellant, to the nearest logged row."""
    marks: list[list[float]] = []
    last: list[float] = []
    for block in run.blocks():
        rows = np.column_stack([column_of(block, name) for name in (_CLIENT, _STAGE, "t_s", "truth.mass_kg")])
        changes = np.any(np.diff(rows[:, :2], axis=0, prepend=[last[:2] or [-1.0, -1.0]]), axis=1)
        marks, last = marks + rows[changes].tolist(), rows[-1].tolist()
    names = labels_of(run.schema, _STAGE)
    spans = zip(marks, [*marks[1:], last], strict=False)
    return [(int(a[0]) + 1, names[int(a[1])].replace("_", " "), a[2], b[2] - a[2], a[3] - b[3]) for a, b in spans]


def _near_path(run: Run, within_m: float) -> np.ndarray:
    """x, y and z while the other craft is that near, with NaN at each break."""
    kept, stride = np.empty((0, 3)), 1
    for block in run.blocks():
        place = np.column_stack([column_of(block, f"{_PLACE}.{axis}") for axis in "xyz"])[::stride]
        is_far = np.linalg.norm(place, axis=1) > within_m
        kept = np.vstack([kept, np.where(is_far[:, None], np.nan, place)[~(is_far & np.roll(is_far, 1))]])
        if len(kept) > MAX_POINTS:
            kept, stride = kept[(np.arange(len(kept)) % 2 == 0) | np.isnan(kept[:, 0])], 2 * stride
    return kept


def show_rendezvous(page: Page, run: Run) -> None:
    if {_STAGE, _CLIENT} <= set(run.schema.names):
        page.heading("Stages")
        page.table(["Client", "Stage", "From, s", "Time, s", "Propellant, kg"], stage_costs(run))
    plots, shown = [], -1
    for within_m in NEAR_M if f"{_PLACE}.x" in run.schema.names else ():
        path = _near_path(run, within_m)
        if len(path) != shown and np.isfinite(path).any():
            shown = len(path)
            for axis, label, sign in ((2, "above", -1.0), (1, "along the orbit normal", -1.0)):
                plot = Plot(
                    f"Path within {within_m:g} m of the other craft", "ahead, m", f"{label}, m", equal_axes=True
                )
                plot.line("path", path[:, 0], sign * path[:, axis])
                plot.points("the other craft", [0.0], [0.0], 8, ALARM)
                plots.append(plot)
    if plots:
        page.heading("Relative path")
        page.plots(plots)
