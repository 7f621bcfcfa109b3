"""`hil compare`: two runs, one over the other."""

import hashlib
import tomllib
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from hil.report.decimation import decimate, time_unit
from hil.report.panels import PANELS, craft_prefixes, lines_of
from hil.report.plot import COLOURS, Plot
from hil.report.sheet import Sheet
from hil.results.folder import SCENARIO, SCENARIO_FILES, Run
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
        ".".join(keys): f"{value:.15g}" if isinstance(value, float) else str(value) for keys, value in leaves.items()
    }


def _findings(run: Run) -> dict[tuple[str, int], dict[str, Any]]:
    """By name, with a count where several share one."""
    found, seen = {}, Counter[str]()
    for each in run.summary["requirements"]:
        seen[name := each["name"]] += 1
        found[name, seen[name]] = each
    if recovery := run.summary.get("recovery"):
        found["recovery", 0] = recovery | {"worst": recovery.get("worst_rate_deg_s")}
    return found


def _changed_files(a: Run, b: Run) -> list[tuple[str, str | None, str | None]]:
    """Of the copies that each folder holds."""

    def described(run: Run) -> dict[str, str]:
        paths = (path for path in sorted((run.folder / SCENARIO_FILES).rglob("*")) if path.is_file())
        return {
            path.relative_to(
                run.folder
            ).as_posix(): f"{len(data)} bytes, SHA-256 {hashlib.sha256(data).hexdigest()[:12]}"
            for path in paths
            if "__pycache__" not in path.parts and (data := path.read_bytes()) is not None
        }

    before, after = described(a), described(b)
    return [(name, before.get(name), after.get(name)) for name in before | after if before.get(name) != after.get(name)]


def _list(sheet: Sheet, heading: str, columns: list[str], rows: Sequence[Sequence[object]]) -> None:
    sheet.heading(heading)
    sheet.table(columns, rows[:MAX_ROWS])
    if len(rows) > MAX_ROWS:
        sheet.say(f"These are the first {MAX_ROWS} of {len(rows)}.")


def compare(a: Run, b: Run, sheet: Sheet) -> None:
    sheet.say(
        f"A is {a.folder} ({a.summary['status']}), drawn solid. B is {b.folder} ({b.summary['status']}), drawn dashed."
    )
    findings = [_findings(run) for run in (a, b)]
    rows = [
        [
            name + f" ({count})" * (count > 1),
            *(cell for found in findings for cell in _verdict(found.get((name, count)))),
        ]
        for name, count in dict.fromkeys([*findings[0], *findings[1]])
    ]
    if rows:
        sheet.table(["Requirement", "A", "A's worst", "B", "B's worst"], rows)
    before, after = _settings(a), _settings(b)
    changed = [(key, before.get(key), after.get(key)) for key in before | after if before.get(key) != after.get(key)]
    files = _changed_files(a, b)
    if a.summary.get("release") != b.summary.get("release"):
        changed.insert(0, ("release of adcs-hil", a.summary.get("release"), b.summary.get("release")))
    if not (before and after):
        sheet.heading(
            f"The settings cannot be compared, since the {SCENARIO} of {'B' if before else 'A'} cannot be read"
        )
    elif changed:
        _list(sheet, "Settings that differ", ["Key", "A", "B"], changed)
    elif not files:
        sheet.heading("The settings are the same, and so are the files")
    if files:
        _list(sheet, "Files that differ", ["File", "A", "B"], files)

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
