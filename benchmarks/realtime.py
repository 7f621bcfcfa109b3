"""Keeping deadlines, with flight software in a process of its own."""

import time
from collections.abc import Iterator
from statistics import median

import numpy as np

from benchmarks.measure import whole_run
from benchmarks.tables import Row

SPELL_S, SPELLS = 20, 5


def _timing(seconds: float, period_s: float) -> dict:
    keys = (f"run.duration_s={seconds}", f"flightsw.period_s={period_s}", "requirements=[]")
    return whole_run("nadir-wheels", "--realtime", *(f"--set={key}" for key in keys))[1]["timing"]


def _bare_sleep_p99(period_s: float) -> float:
    start, late = time.monotonic(), []
    for tick in range(1, round(SPELL_S / period_s)):
        time.sleep(max(0.0, start + tick * period_s - time.monotonic()))
        late.append(time.monotonic() - start - tick * period_s)
    return float(np.percentile(late, 99))


def rows() -> Iterator[Row]:
    pairs = [(_timing(SPELL_S, 0.01)["lateness_s"]["p99"], _bare_sleep_p99(0.01)) for _ in range(SPELLS)]
    ours, bare = (1e6 * median(side) for side in zip(*pairs, strict=True))
    work = "99th percentile of lateness at 100 Hz"
    yield Row(
        work,
        f"{ours:.1f} µs",
        f"A bare sleep loop, {bare:.1f} µs",
        f"{ours / bare:.2g}×",
        "≤ 1.5×",
        met=ours <= 1.5 * bare,
    )
    missed = _timing(600, 0.25)["missed_deadlines"]
    yield Row("Missed deadlines in ten minutes at 4 Hz", f"{missed}", "", "", "0", met=missed == 0)
