"""The report of one run: verdict, requirements, events and plots."""

from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from hil.report.attitude_view import attitude_view
from hil.report.decimation import time_unit
from hil.report.diagnostics import show_diagnostics
from hil.report.page import Page
from hil.report.plot import ALARM, Plot
from hil.report.rendezvous import show_rendezvous
from hil.report.shading import Shading, shadings_of
from hil.report.spectrum import show_spectrum
from hil.report.telemetry_plots import MAX_LINES, TelemetryPlots, time_plot
from hil.results.folder import EVENTS, REPORT, SCENARIO, Run
from hil.results.verdict import run_alerts
from spacemath.compiled import Floats
from spacemath.units import unit_of

MAX_EVENTS, MAX_WARNINGS, SUMMARY_PLOTS = 2000, 8, 4


def _opening(run: Run) -> tuple[Page, TelemetryPlots, list[Shading]]:
    """A page with the verdict and the requirements, and what is still to be drawn."""
    summary = run.summary
    judged = [each for each in summary["requirements"] if each["signal"] in run.schema.names]
    telemetry = TelemetryPlots(run, [each["signal"] for each in judged])
    data = telemetry.data
    shadings = shadings_of(run, data) if len(data["t_s"]) else []

    page = Page(summary["name"], summary["status"])
    _introduce(page, summary)
    for harm in run.damage.values():
        page.paragraph(harm, alert=True)
    if found := summary.get("recovery"):
        page.table(["After its faults", "Found"], [[found["outcome"], found["finding"]]])
    if summary["requirements"]:
        page.heading("Requirements")
        keys = "name", "passed", "wording", "finding", "settled_s"
        verdicts = (each | {"passed": "passed" if each["passed"] else "failed"} for each in summary["requirements"])
        headings = ["Name", "Verdict", "Asks for", "Found", "Within bounds since, s"]
        page.table(headings, ([each[key] for key in keys] for each in verdicts))
    if len(data["t_s"]):
        failed_first = sorted(judged, key=lambda each: each["passed"])[:MAX_LINES]
        page.legend(shadings)
        page.plots(_requirement_plot(each, data) for each in failed_first)
        show_diagnostics(page, run, failed_first)
    return page, telemetry, shadings


def _shade(page: Page, telemetry: TelemetryPlots, shadings: list[Shading]) -> None:
    for each in shadings:
        page.shade_time(each, time_unit(telemetry.data["t_s"][-1])[1])


def summary_page(run: Run) -> Page:
    """For a notebook: the verdict, and the first few plots."""
    page, telemetry, shadings = _opening(run)
    page.plots(islice((plot for _, plots in telemetry.groups() for plot in plots), SUMMARY_PLOTS))
    _shade(page, telemetry, shadings)
    return page


def write_report(run: Run) -> Path:
    page, telemetry, shadings = _opening(run)
    if run.summary.get("timing"):
        _show_timing(page, run.summary["timing"])
    show_spectrum(page, run)
    show_rendezvous(page, run)
    _list_events(page, run)
    if view := attitude_view(run):
        page.heading("3-D view")
        page.paragraph(
            "The solid axes are the body's, and the dashed ones are where they should be. Drag to look around."
        )
        page.attitude_view(view)
    for title, plots in telemetry.groups():
        page.heading(title)
        page.plots(plots)
    _shade(page, telemetry, shadings)
    page.contents()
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
    for alert in [*run_alerts(summary), *summary.get("warnings", [])[:MAX_WARNINGS]]:
        page.paragraph(str(alert), alert=True)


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
    page.table(["Time, s", "From", "Event", "Message"], rows)
    if len(events) > MAX_EVENTS:
        page.paragraph(f"These are the first {MAX_EVENTS}; {EVENTS} has them all.")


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
