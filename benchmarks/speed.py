"""The loop and the whole command, against Basilisk."""

import compileall
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.measure import REPEATS, Process, basilisk, in_turns, loop_pace, process, whole_run
from benchmarks.tables import Row

C_BDOT = Path(__file__).parents[1] / "examples" / "c-step" / "scenario.toml"
BOTH_PEAKS = """
import hil, resource, tempfile
with tempfile.TemporaryDirectory() as folder:
    hil.run("nadir-wheels", folder)
print(sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) / 1024)
"""
USER_BDOT = {"flightsw.mode": "custom", "flightsw.controller.file": str(Path(__file__).with_name("user_bdot.py"))}


def _against_basilisk(
    work: str, scenario: str, case: str, target: float, overrides: dict[str, Any] | None = None
) -> Row:
    ours, theirs = in_turns(lambda: loop_pace(scenario, overrides), lambda: basilisk(case)[1]["x_exec"])
    paces = f"{ours:,.0f} s/s", f"`{case}` {theirs:,.0f} s/s"
    return Row(work, *paces, f"{ours / theirs:.1f}×", f"≥ {target}×", met=ours >= target * theirs)


def loops() -> Iterator[Row]:
    yield _against_basilisk("`detumble`", "detumble", "nbbdot", 10)
    yield _against_basilisk("`nadir-wheels`", "nadir-wheels", "full", 12)
    yield _against_basilisk("`cmg-slew`", "cmg-slew", "cmg", 10)
    yield _against_basilisk("`detumble` by a user's Python class", "detumble", "pybdot", 4, USER_BDOT)
    in_c, built_in = in_turns(lambda: loop_pace(C_BDOT), lambda: loop_pace("detumble"))
    paces = f"{in_c:,.0f} s/s", f"Our own law, {built_in:,.0f} s/s", f"{in_c / built_in:.2f}×"
    yield Row("`detumble` by a user's C", *paces, "≥ 0.5×", met=in_c >= 0.5 * built_in)


def start() -> Iterator[Row]:
    for package in ("spacemath", "firmware_interfaces", "plant", "flightsw", "hil"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)  # as pip does, and did for Basilisk
    with tempfile.TemporaryDirectory() as cache:

        def ours() -> Process:
            return whole_run("nadir-wheels", report=True, NUMBA_CACHE_DIR=cache)[0]

        cold = ours().wall_s
        runs = [(ours(), basilisk("full")[0]) for _ in range(REPEATS)]
        our_peak = float(process(sys.executable, "-P", "-c", BOTH_PEAKS, NUMBA_CACHE_DIR=cache).output)
    default, theirs = (median(each.wall_s for each in side) for side in zip(*runs, strict=True))
    their_peak = max(each.peak_mb for _, each in runs)
    yield Row("The first time, with compilation", f"{cold:.0f} s", "", "", "≤ 30 s", met=cold <= 30)
    times = f"{default:.2f} s", f"`full` {theirs:.2f} s", f"{default / theirs:.2f}×"
    yield Row("After that", *times, "≤ 1.2×", met=default <= 1.2 * theirs)
    peaks = f"{our_peak:.0f} MB", f"`full` {their_peak:.0f} MB", f"{our_peak / their_peak:.2f}×"
    yield Row("The peak memory of its two processes, added up", *peaks, "< 350 MB", met=our_peak < 350)
