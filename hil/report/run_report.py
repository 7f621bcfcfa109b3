"""The report of one run: verdict, requirements, events and plots."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from hil.report.decimation import decimate, time_unit
from hil.report.diagnostics import show_diagnostics
from hil.report.page import Page
from hil.report.panels import PANELS, Panel, craft_prefixes, lines_of, user_panels
from hil.report.plot import ALARM, Plot
from hil.report.rendezvous import show_rendezvous
from hil.results.folder import EVENTS, REPORT, SCENARIO, Run, device_alerts
from hil.results.telemetry import labels_of
from spacemath.compiled import Floats
from spacemath.units import unit_of

FAULT = "#e69f00"
MAX_EVENTS, MAX_WARNINGS = 2000, 8
SUMMARY_PLOTS, MAX_USER_PLOTS = 4, 60
MAX_LINES = 24  # in one plot


def _panels(prefix: str, columns: list[str]) -> list[Panel]:
    return [*user_panels(prefix, columns)[:MAX_USER_PLOTS], *PANELS]


def _opening(run: Run) -> tuple[Page, dict[str, Floats]]:
    """A page with the verdict and the requirements, and the decimated telemetry."""
    summary, columns = run.summary, run.schema.names
    judged = [each for each in summary["requirements"] if each["signal"] in columns]
    plotted = [
        name
        for prefix in craft_prefixes(columns)
        for panel in _panels(prefix, columns)
        for name in lines_of(panel, prefix, columns)
    ]
    data = decimate(run, plotted + [each["signal"] for each in judged])

    page = Page(summary["name"], summary["status"])
    _introduce(page, summary)
    for harm in run.damage.values():
        page.paragraph(harm, alert=True)
    if summary["requirements"]:
        page.heading("Requirements")
        keys = "name", "passed", "wording", "finding", "settled_s"
        verdicts = (each | {"passed": "passed" if each["passed"] else "failed"} for each in summary["requirements"])
        headings = ["Name", "Verdict", "Asks for", "Found", "Within bounds since, s"]
        page.table(headings, ([each[key] for key in keys] for each in verdicts))
    if len(data["t_s"]):
        failed_first = sorted(judged, key=lambda each: each["passed"])[:MAX_LINES]
        page.plots(_requirement_plot(each, data) for each in failed_first)
        show_diagnostics(page, run, failed_first)
    return page, data


def summary_page(run: Run) -> Page:
    """For a notebook: the verdict, and the first few plots."""
    page, data = _opening(run)
    if len(data["t_s"]):
        page.plots(islice(_panel_plots(run, "", data), SUMMARY_PLOTS))
    return page


def write_report(run: Run) -> Path:
    (page, data), summary, columns = _opening(run), run.summary, run.schema.names
    if summary.get("timing"):
        _show_timing(page, summary["timing"])
    show_rendezvous(page, run)
    _list_events(page, run)
    for prefix in craft_prefixes(columns) if len(data["t_s"]) else []:
        page.heading(f"Telemetry of {prefix.rstrip('.')}" if prefix else "Telemetry")
        page.plots(_panel_plots(run, prefix, data))
    if len(data["t_s"]):
        page.shade_time(_fault_spans(run, data["t_s"][-1]), FAULT)
    if (run.folder / SCENARIO).exists():
        page.listing("Resolved scenario", (run.folder / SCENARIO).read_text(encoding="utf-8", errors="replace"))
    page.save(run.folder / REPORT)
    return run.folder / REPORT


def _introduce(page: Page, summary: dict[str, Any]) -> None:
    if summary.get("description"):
        page.paragraph(summary["description"])
    if summary["status"] == "incomplete":
        page.paragraph(
            "This run was killed or is still going. It has no verdict; the telemetry so far is below.", alert=True
        )
        return
    page.paragraph(
        f"{summary['simulated_s']:.10g} s from {summary['epoch'][:19].replace('T', ' ')} UTC, simulated in "
        f"{summary['loop_wall_s']:.3g} s. Link {summary['link']}, seed {summary['seed']}, adcs-hil {summary['release']}."
    )
    if summary["abort"]:
        page.paragraph(f"Aborted: {summary['abort']}", alert=True)
    for alert in [*device_alerts(summary), *summary.get("warnings", [])[:MAX_WARNINGS]]:
        page.paragraph(str(alert), alert=True)


def _fault_spans(run: Run, end_s: float) -> list[tuple[float, float]]:
    """In the unit of the time axes. Spans too close to tell apart are joined."""
    spans, active = list[list[float]](), 0
    for event in run.each_event():
        if event["name"] == "injected" and (not spans or (not active and event["t_s"] - spans[-1][1] > 1e-3 * end_s)):
            spans.append([event["t_s"], end_s])
        if event["name"] in ("injected", "cleared") and spans:
            active += 1 if event["name"] == "injected" else -1
            spans[-1][1] = end_s if active else event["t_s"]
    seconds = time_unit(end_s)[1]
    return [(start / seconds, end / seconds) for start, end in spans]


def _show_timing(page: Page, timing: dict[str, Any]) -> None:
    page.heading("Timing")
    missed = timing["missed_deadlines"]
    page.paragraph(
        f"At {timing['speed']:g} times real time: {missed} missed deadlines, jitter {1e3 * timing['jitter_s']:.3g} ms.",
        missed > 0,
    )
    spreads = {"Lateness of the tick": timing["lateness_s"], "Latency of the answer": timing["latency_s"]}
    rows = [(name, *(1e3 * spread[key] for key in ("median", "p99", "worst"))) for name, spread in spreads.items()]
    page.table(["", "Median, ms", "99th percentile, ms", "Worst, ms"], rows)
    plot = Plot("Spread of timing", "ms", "ticks", log_x=True, log_y=True)
    for name, spread in spreads.items():
        plot.points(
            name, [1e3 * edge for edge, _ in spread["histogram"]], [count for _, count in spread["histogram"]], size=7
        )
    page.plots([plot])


def _list_events(page: Page, run: Run) -> None:
    events = list(islice(run.each_event(), MAX_EVENTS + 1))
    page.heading("Events")
    if not events:
        page.paragraph("None.")
        return
    rows = [(f"{event['t_s']:.10g}", event["source"], event["name"], event["message"]) for event in events[:MAX_EVENTS]]
    if any(event["name"] == "injected" for event in events):
        page.paragraph("The plots are shaded while a fault is injected.")
    page.table(["Time, s", "From", "Event", "Message"], rows)
    if len(events) > MAX_EVENTS:
        page.paragraph(f"These are the first {MAX_EVENTS}; {EVENTS} has them all.")


def time_plot(title: str, unit: str, data: dict[str, Floats], log: bool = False) -> tuple[Plot, Floats, float]:
    """An empty plot against time, the times in its unit, and the seconds in that unit."""
    label, seconds = time_unit(data["t_s"][-1])
    return Plot(title, label, unit, log_y=log, timed=True), data["t_s"] / seconds, seconds


def _requirement_plot(requirement: dict[str, Any], data: dict[str, Floats]) -> Plot:
    signal, values = requirement["signal"], data[requirement["signal"]]
    bounds = {word: requirement[word] for word in ("above", "below") if requirement[word] is not None}
    positive = np.nanmin(values, initial=1.0) >= 0.0 and min(bounds.values()) > 0.0
    spans_decades = positive and np.nanmax(values, initial=0.0) > 10.0 * min(bounds.values())
    plot, times, seconds = time_plot(requirement["name"], unit_of(signal), data, log=bool(spans_decades))
    plot.line(signal, times, values)
    start = requirement["from_s"] / seconds
    end = times[-1] if requirement["until_s"] is None else min(times[-1], requirement["until_s"] / seconds)
    for word, bound in bounds.items() if start <= end else ():
        plot.line(f"{word} {bound:g}", [start, end], [bound, bound], dash="dash", colour=ALARM)
    if requirement["worst"] is not None:
        label = "mean" if requirement["mean"] else "worst"
        plot.points(label, [requirement["worst_at_s"] / seconds], [requirement["worst"]], size=8, colour=ALARM)
    return plot


def _panel_plots(run: Run, prefix: str, data: dict[str, Floats]) -> Iterator[Plot]:
    for panel in _panels(prefix, run.schema.names):
        plot, times, _ = time_plot(panel.title, panel.unit, data, panel.log)
        for column, name in islice(lines_of(panel, prefix, run.schema.names).items(), MAX_LINES):
            plot.y_ticks = labels_of(run.schema, column) or None
            if panel.always or (
                np.ptp(data[column]) if panel.if_varies else np.any(data[column])
            ):  # or there is nothing to show
                values = data[column] * panel.factor
                if panel.log:  # a moment of exactly no error would flatten the rest
                    values = np.where(values < 1e-3 * np.nanpercentile(values, 1), np.nan, values)
                plot.line(name, times, values)
        if plot.traces:
            yield plot
