"""How time and memory grow with the size of the work."""

import tomllib
from collections.abc import Iterator
from statistics import median
from typing import Any

from benchmarks.measure import in_turns, loop_pace, whole_run
from benchmarks.tables import Row
from hil.scenario.bundled import bundled_scenarios

FACTOR, SLACK = 10, 1.25


def _time_row(work: str, large_s: float, usual_s: float) -> Row:
    times = f"{large_s:.3g} s", f"{usual_s:.3g} s", f"{large_s / usual_s:.1f}×"
    return Row(f"{work}: loop time", *times, f"≤ {SLACK * FACTOR:g}×", met=large_s <= SLACK * FACTOR * usual_s)


def _with_duration(scenario: str, long_s: float, work: str) -> Iterator[Row]:
    def measure(duration_s: float, repeats: int) -> tuple[float, float]:
        options = "--link", "inproc", "--set", f"run.duration_s={duration_s}"
        runs = [whole_run(scenario, *options) for _ in range(repeats)]
        return median(done.peak_mb for done, _ in runs), median(summary["loop_wall_s"] for _, summary in runs)

    (short_mb, short_wall_s), (long_mb, long_wall_s) = measure(long_s / FACTOR, 7), measure(long_s, 3)
    peaks = f"{long_mb:.0f} MB", f"{short_mb:.0f} MB", f"{long_mb / short_mb:.2f}×"
    yield Row(f"{work}: peak memory", *peaks, "≤ 1.1×", met=long_mb <= 1.1 * short_mb)
    yield _time_row(work, long_wall_s, short_wall_s)


def _with_more(work: str, overrides: dict[str, Any]) -> Row:
    large, usual = in_turns(lambda: loop_pace("nadir-wheels", overrides), lambda: loop_pace("nadir-wheels"))
    return _time_row(work, 6000.0 / large, 6000.0 / usual)


def _unused_models() -> Row:
    every_model = {"gravity": "j4", "atmosphere": "msis", "solar_pressure": True, "third_bodies": ["sun", "moon"]}
    with_all, without = in_turns(
        lambda: loop_pace("nadir-wheels", {"environment": every_model}), lambda: loop_pace("nadir-wheels")
    )
    times = f"{6000.0 / without:.3g} s", f"With them, {6000.0 / with_all:.3g} s", f"{with_all / without:.2f}×"
    return Row("`nadir-wheels` without drag, light, J4, Sun and Moon", *times, "< 1×", met=with_all < without)


def rows() -> Iterator[Row]:
    yield from _with_duration("detumble", 2**20 * 0.25, "`detumble`, 2²⁰ ticks against a tenth")
    yield from _with_duration("soak", 30 * 86400, "`soak`, 30 days against 3")
    tables = tomllib.loads(bundled_scenarios()["nadir-wheels"].read_text(encoding="utf-8"))
    devices = {f"{name}-{copy}": table for name, table in tables["devices"].items() for copy in range(1, FACTOR)}
    yield _with_more(f"`nadir-wheels`, {FACTOR} of each device against one", {"devices": devices})
    craft = {key: tables[key] for key in ("orbit", "spacecraft", "devices", "flightsw")}
    others = {f"craft{copy}": craft for copy in range(1, FACTOR)}
    yield _with_more(f"`nadir-wheels`, {FACTOR} spacecraft against one", {"others": others})
    yield _unused_models()
