"""How time and memory grow with the size of the work."""

from collections.abc import Iterator

from benchmarks.measure import whole_run
from benchmarks.tables import Row


def with_duration(scenario: str, long_s: float, factor: int, label: str) -> Iterator[Row]:
    (short, short_summary), (long, long_summary) = (
        whole_run(scenario, "--link", "inproc", "--set", f"run.duration_s={seconds}")
        for seconds in (long_s / factor, long_s)
    )
    memory, pace = long.peak_mb / short.peak_mb, long_summary["loop_wall_s"] / short_summary["loop_wall_s"] / factor
    yield Row(
        f"{label}: peak memory",
        f"{long.peak_mb:.0f} MB",
        f"{short.peak_mb:.0f} MB",
        f"{memory:.2f}×",
        "≤ 1.1×",
        met=memory <= 1.1,
    )
    times = (f"{summary['loop_wall_s']:.2f} s" for summary in (long_summary, short_summary))
    yield Row(f"{label}: loop time", *times, f"{pace * factor:.1f}×", f"≤ {1.25 * factor:g}×", met=pace <= 1.25)


def rows() -> Iterator[Row]:
    yield from with_duration("detumble", 2**20 * 0.25, 8, "`detumble`, 2²⁰ ticks against 2¹⁷")
    yield from with_duration("soak", 30 * 86400, 10, "`soak`, 30 days against 3")
