"""A campaign on one core and on two."""

import tempfile
from collections.abc import Iterator

from benchmarks.measure import HIL, process
from benchmarks.tables import CannotMeasure, Row
from spacemath.system import local_cores

RUNS = 1000


def rows() -> Iterator[Row]:
    if local_cores() < 2:
        raise CannotMeasure("it needs two cores")
    with tempfile.TemporaryDirectory() as folder:
        one, two = (
            process(*HIL, "campaign", "detumble", "--runs", RUNS, "--workers", n, "--out", f"{folder}/{n}").wall_s
            for n in (1, 2)
        )
    work = f"The whole of `hil campaign detumble --runs {RUNS}`"
    yield Row(
        work, f"Two cores, {two:.0f} s", f"One core, {one:.0f} s", f"{one / two:.2f}×", "≥ 1.8×", met=one >= 1.8 * two
    )
