"""What a device feels in real time, with flight software in a process of its own."""

from collections.abc import Iterator

from benchmarks.measure import whole_run
from benchmarks.tables import Row

SECONDS, RATE_HZ = 30, 100


def rows() -> Iterator[Row]:
    keys = (f"run.duration_s={SECONDS}", f"flightsw.period_s={1 / RATE_HZ}", "requirements=[]")
    timing = whole_run("nadir-wheels", "--realtime", *(f"--set={key}" for key in keys))[1]["timing"]
    for name, key in (("median", "median"), ("99th percentile", "p99"), ("worst", "worst")):
        latency_s = timing["latency_s"][key]
        figures = f"{1e3 * latency_s:.2f} ms", f"The period, {1e3 / RATE_HZ:g} ms", f"{latency_s * RATE_HZ:.2f}×"
        yield Row(f"From sample to command: {name}", *figures, "", met=None)
    missed = timing["missed_deadlines"]
    yield Row(f"Missed deadlines, of {SECONDS * RATE_HZ}", f"{missed}", "", "", "0", met=missed == 0)
