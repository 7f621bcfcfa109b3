"""`hil compare`: two runs, one over the other."""

import tomllib
from itertools import islice

import numpy as np

from hil.report.decimation import decimate, time_unit
from hil.report.panels import PANELS, craft_prefixes, lines_of
from hil.report.plot import COLOURS, Plot
from hil.report.sheet import Sheet
from hil.results.folder import SCENARIO, Run
from hil.results.telemetry import labels_of
from hil.scenario.document import walk

MAX_ROWS, MAX_LINES = 200, 8


def _settings(run: Run) -> dict[str, str]:
    try:
        tables = tomllib.loads((run.folder / SCENARIO).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    leaves = {keys: value for keys, value in walk(tables) if not isinstance(value, dict | list)}
    return {
        ".".join(keys): f"{value:.8g}" if isinstance(value, float) else str(value) for keys, value in leaves.items()
    }


def compare(a: Run, b: Run, sheet: Sheet) -> None:
    sheet.say(
        f"A is {a.folder} ({a.summary['status']}), drawn solid. B is {b.folder} ({b.summary['status']}), drawn dashed."
    )
    findings = [{each["name"]: each for each in run.summary["requirements"]} for run in (a, b)]
    rows = [
        [name, *(cell for found in findings for cell in _verdict(found.get(name)))]
        for name in dict.fromkeys([*findings[0], *findings[1]])
    ]
    if rows:
        sheet.table(["Requirement", "A", "A's worst", "B", "B's worst"], rows)
    before, after = _settings(a), _settings(b)
    changed = [(key, before.get(key), after.get(key)) for key in before | after if before.get(key) != after.get(key)]
    sheet.heading("Settings that differ" if changed else "The settings are the same")
    if changed:
        sheet.table(["Key", "A", "B"], changed[:MAX_ROWS])

    shared = [name for name in a.schema.names if name in b.schema.names]
    panels = [(prefix, panel, lines_of(panel, prefix, shared)) for prefix in craft_prefixes(shared) for panel in PANELS]
    data = [decimate(run, [column for _, _, lines in panels for column in lines]) for run in (a, b)]
    label, seconds = time_unit(max(each["t_s"].max(initial=0.0) for each in data))
    plots = []
    for prefix, panel, lines in panels:
        plot = Plot(prefix.replace(".", ": ") + panel.title, label, panel.unit, log_y=panel.log, timed=True)
        for colour, (column, name) in zip(COLOURS, islice(lines.items(), MAX_LINES), strict=False):
            both = np.concatenate([each[column] for each in data])
            if both.any() and (np.ptp(both) or not panel.if_varies):
                plot.y_ticks = labels_of(a.schema, column) or None
                for side, each, dash, own in zip("AB", data, ("solid", "dash"), COLOURS, strict=False):
                    text = side if len(lines) == 1 else f"{side} {name}"
                    plot.line(
                        text,
                        each["t_s"] / seconds,
                        each[column] * panel.factor,
                        dash,
                        own if len(lines) == 1 else colour,
                    )
        plots += [plot] if plot.traces else []
    sheet.plots(*plots)


def _verdict(found: dict[str, object] | None) -> list[object]:
    return [None, None] if found is None else ["passed" if found["passed"] else "failed", found["worst"]]
