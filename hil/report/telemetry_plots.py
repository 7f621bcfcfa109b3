"""A run's telemetry against time, under headings."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from hil.report.decimation import Series, decimate, time_unit
from hil.report.estimates import Consistency, consistency_of, while_valid
from hil.report.panels import GROUPS, Panel, craft_prefixes, lines_of, user_panels
from hil.report.plot import ALARM, Plot
from hil.results.folder import Run
from hil.results.telemetry import column_of, labels_of
from spacemath.compiled import Floats

MAX_USER_PLOTS = 60
MAX_LINES = 24  # in one plot


def time_plot(title: str, unit: str, data: dict[str, Floats], log: bool = False) -> tuple[Plot, Floats, float]:
    """An empty plot against time, the times in its unit, and the seconds in that unit."""
    label, seconds = time_unit(data["t_s"][-1])
    return Plot(title, label, unit, log_y=log, timed=True), data["t_s"] / seconds, seconds


def _for_a_log_axis(values: Floats) -> Floats:
    """A moment of exactly no error would flatten the rest."""
    return np.where(values < 1e-3 * np.nanpercentile(values, 1), np.nan, values)


class TelemetryPlots:
    def __init__(self, run: Run, wanted: Sequence[str]) -> None:
        """`data` holds what is plotted, decimated, and the columns that are wanted besides."""
        self._schema, columns = run.schema, run.schema.names
        self._panels = {
            prefix: {"Your own signals": user_panels(prefix, columns)[:MAX_USER_PLOTS]} | GROUPS
            for prefix in craft_prefixes(columns)
        }
        self._estimates = {prefix: consistency_of(prefix, columns) for prefix in self._panels}
        plain, derived = list(wanted), dict[str, Series]()
        for prefix, groups in self._panels.items():
            for panel in (panel for panels in groups.values() for panel in panels):
                lines, flag = lines_of(panel, prefix, columns), f"{prefix}{panel.valid}"
                plain += lines
                if flag in columns:
                    derived |= {f"valid {name}": while_valid(flag, partial(column_of, name=name)) for name in lines}
            for each in self._estimates[prefix]:
                derived |= {f"{prefix}{each.title} {name}": series for name, series in each.lines.items()}
        self.data = decimate(run, plain, derived)

    def groups(self) -> Iterator[tuple[str, list[Plot]]]:
        for prefix, groups in self._panels.items() if len(self.data["t_s"]) else ():
            for title, panels in groups.items():
                plots = [self._judged(prefix, each) for each in self._estimates[prefix] if title == "Estimates"]
                plots += [self._plain(prefix, panel) for panel in panels]
                if shown := [plot for plot in plots if plot.traces]:
                    yield prefix.replace(".", ": ") + title, shown

    def _judged(self, prefix: str, estimate: Consistency) -> Plot:
        plot, times, _ = time_plot(estimate.title, estimate.unit, self.data, log=True)
        for name, style in zip(estimate.lines, (("solid", None), ("dash", ALARM)), strict=False):
            if np.nan_to_num(values := self.data[f"{prefix}{estimate.title} {name}"]).any():
                plot.line(name, times, _for_a_log_axis(values), *style)
        return plot

    def _plain(self, prefix: str, panel: Panel) -> Plot:
        plot, times, _ = time_plot(panel.title, panel.unit, self.data, panel.log)
        lines = lines_of(panel, prefix, self._schema.names)
        plot.names_lone_line = len(lines) > 1  # the others may be left out
        for column, name in islice(lines.items(), MAX_LINES):
            values = self.data.get(f"valid {column}", self.data[column]) * panel.factor
            known = np.nan_to_num(values)
            if not (panel.always or (np.ptp(known) if panel.if_varies else known.any())):
                continue
            if labels := labels_of(self._schema, column):
                taken, places = np.unique(known.clip(0, len(labels) - 1).astype(int), return_inverse=True)
                plot.y_ticks, values = [labels[number] for number in taken], places.astype(float)
            plot.line(name, times, _for_a_log_axis(values) if panel.log else values)
        if plot.traces and panel.limit:
            plot.line("limit", times[[0, -1]], [panel.limit] * 2, "dash", ALARM)
        return plot
