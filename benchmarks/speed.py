"""The loop and the whole command, against Basilisk."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.measure import REPEATS, basilisk, in_turns, loop_pace, whole_run
from benchmarks.tables import Row

USER_BDOT = {"flightsw.mode": "custom", "flightsw.controller.file": str(Path(__file__).with_name("user_bdot.py"))}


def _against_basilisk(
    work: str, scenario: str, case: str, target: float, overrides: dict[str, Any] | None = None
) -> Row:
    ours, theirs = in_turns(lambda: loop_pace(scenario, overrides), lambda: basilisk(case)[1]["x_exec"])
    paces = f"{ours:,.0f} s/s", f"`{case}` {theirs:,.0f} s/s"
    return Row(work, *paces, f"{ours / theirs:.1f}×", f"≥ {target}×", met=ours >= target * theirs)


def loops() -> Iterator[Row]:
    yield _against_basilisk("`detumble`", "detumble", "nbbdot", 10)
    yield _against_basilisk("`nadir-wheels`", "nadir-wheels", "full", 10)
    yield _against_basilisk("`cmg-slew`", "cmg-slew", "cmg", 10)
    yield _against_basilisk("`detumble` by a user's Python class", "detumble", "pybdot", 4, USER_BDOT)


def start() -> Iterator[Row]:
    command = "nadir-wheels", "--link", "inproc"
    with tempfile.TemporaryDirectory() as cache:
        cold = whole_run(*command, NUMBA_CACHE_DIR=cache)[0].wall_s
        pairs = [(whole_run(*command, NUMBA_CACHE_DIR=cache)[0], basilisk("full")[0]) for _ in range(REPEATS)]
    ours, theirs = (median(each.wall_s for each in side) for side in zip(*pairs, strict=True))
    our_peak, their_peak = (max(each.peak_mb for each in side) for side in zip(*pairs, strict=True))
    yield Row("The first time, with compilation", f"{cold:.0f} s", "", "", "< 60 s", met=cold < 60)
    times = f"{ours:.2f} s", f"`full` {theirs:.2f} s", f"{ours / theirs:.2f}×"
    yield Row("Warm", *times, "< 1×, < 2 s", met=ours < min(theirs, 2.0))
    peaks = f"{our_peak:.0f} MB", f"`full` {their_peak:.0f} MB", f"{our_peak / their_peak:.2f}×"
    yield Row("Its peak memory", *peaks, "< 350 MB", met=our_peak < 350)
