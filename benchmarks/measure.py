"""What the benchmarks share: whole processes, timed, and the rows of the result."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import hil
from benchmarks.tables import CannotMeasure

HIL = [sys.executable, "-P", "-m", "hil"]
REPEATS = 5


class Process(NamedTuple):
    wall_s: float
    peak_mb: float
    output: str


def process(*command: object, **environment: str) -> Process:
    measured = [sys.executable, "-I", "-S", Path(__file__).with_name("stopwatch.py"), *map(str, command)]
    done = subprocess.run(measured, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode not in (0, 1) or "Traceback" in done.stderr:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    wall_s, peak_mb = map(float, figures.split())
    return Process(wall_s, peak_mb, output)


def in_turns(ours: Callable[[], float], baseline: Callable[[], float], repeats: int = REPEATS) -> tuple[float, float]:
    """The median of each. Taking turns gives both the same share of whatever else the machine is doing."""
    pairs = [(ours(), baseline()) for _ in range(repeats)]
    return median(pair[0] for pair in pairs), median(pair[1] for pair in pairs)


def whole_run(scenario: str, *options: str, report: bool = False, **environment: str) -> tuple[Process, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        done = process(*HIL, "run", scenario, "--out", folder, *["--no-report"] * (not report), *options, **environment)
        return done, hil.open_run(folder).summary


def basilisk(case: str, script: str = "basilisk_loops.py") -> tuple[Process, dict[str, Any]]:
    if not (find_spec("Basilisk") and find_spec("pygeomag")):
        raise CannotMeasure("it needs `pip install bsk pygeomag`")
    done = process(sys.executable, "-P", Path(__file__).with_name(script), case)
    return done, json.loads(done.output.splitlines()[-1])


def loop_pace(scenario: str | Path | dict[str, Any], overrides: dict[str, Any] | None = None) -> float:
    """Simulated seconds per second of the in-process loop with its recording. One thread, so wall time bounds CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        summary = hil.run(scenario, folder, link="inproc", overrides=overrides, report=False).summary
    assert summary["abort"] is None, summary["abort"]
    return float(summary["simulated_s"] / summary["loop_wall_s"])
