"""The loop and the whole command, against Basilisk."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.measure import REPEATS, basilisk, loop_pace, whole_run
from benchmarks.tables import Row


def _against_basilisk(work: str, scenario: str | Path, case: str, target: float) -> Row:
    pairs = [(loop_pace(scenario), basilisk(case)[1]["x_exec"]) for _ in range(REPEATS)]
    ours, theirs = (median(side) for side in zip(*pairs, strict=True))
    return Row(
        work,
        f"{ours:,.0f} s/s",
        f"`{case}` {theirs:,.0f} s/s",
        f"{ours / theirs:.1f}×",
        f"≥ {target}×",
        met=ours >= target * theirs,
    )


def loops() -> Iterator[Row]:
    yield _against_basilisk("`detumble` in process", "detumble", "nbbdot", 10)
    yield _against_basilisk("`nadir-wheels` in process", "nadir-wheels", "full", 10)


def start() -> Iterator[Row]:
    short = ("detumble", "--link", "inproc", "--set", "run.duration_s=1")
    with tempfile.TemporaryDirectory() as cache:
        cold = whole_run(*short, NUMBA_CACHE_DIR=cache)[0].wall_s
        warm = median(whole_run(*short, NUMBA_CACHE_DIR=cache)[0].wall_s for _ in range(REPEATS))
    yield Row("First compilation", f"{cold:.0f} s", "", "", "< 60 s", met=cold < 60)
    yield Row("Warm start", f"{warm:.2f} s", "", "", "< 2 s", met=warm < 2)
