"""Long runs with faults, and every single fault of six craft."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyarrow import parquet

from benchmarks.measure import HIL, process, whole_run
from benchmarks.tables import Row
from validation.flights import on_all_cores
from validation.real_craft import FOLDER

DAY_S = 86400
SPARELESS = "commissioning", "magnetic-pd", "cubesat-1u", "cubesat-3u"


def _soak(days: int) -> tuple[float, dict[str, Any]]:
    keys = f"run.duration_s={days * DAY_S}", f"faults.1.at_s={(days - 1) * DAY_S}", "run.log_period_s=600"
    done, summary = whole_run("soak", *(f"--set={key}" for key in keys))
    return done.peak_mb, summary


def rows() -> Iterator[Row]:
    _soak(1)  # so that neither peak is that of compiling
    (month_mb, month), (year_mb, year) = on_all_cores(_soak, [30, 365])
    for span, summary in (("30 days", month), ("a year", year)):
        fastest, after, left_out, through = (each["worst"] for each in summary["requirements"])
        measured = (
            f"Within {after:.3f}° after each, and {through:.2f}° through the long ones; never over {fastest:.1f}°/s; "
            f"{left_out:.0f} healthy devices left out"
        )
        yield Row(f"`soak` for {span}", "Recovers from every fault", measured, met=summary["passed"])
    peaks = f"{year_mb:.0f} MB against {month_mb:.0f} MB"
    yield Row("Peak memory of that year, against the 30 days", "Within 10%", peaks, met=year_mb < 1.1 * month_mb)


def _matrix(craft: str | Path, *options: object) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        process(*HIL, "faults", craft, "--out", folder, *options)
        return list(parquet.read_table(Path(folder, "results.parquet")).to_pylist())


def _tally(cases: list[dict[str, Any]]) -> str:
    counts = Counter(case["outcome"] for case in cases).most_common()
    worst = max(case["worst_rate_deg_s"] for case in cases)
    return f"{', '.join(f'{count} {outcome}' for outcome, count in counts)}; at most {worst:.1f}°/s"


def _matrix_rows(name: str, craft: str | Path) -> Iterator[Row]:
    cases = _matrix(craft, *([] if name == "soak" else ["--max-rate-deg-s", 15]))
    stuck = [case for case in cases if case["fault.kind"] == "stuck_on"]
    for some in ([case for case in cases if case["fault.kind"] != "stuck_on"], stuck):
        counts = Counter(case["outcome"] for case in some)
        if name == "soak":
            target, met = "5°/s once calm; back to 0.5°; no healthy device out", counts.keys() == {"recovered"}
        else:
            target = "15°/s; under 2% wrongly blamed"
            met = not counts.keys() & {"unsafe", "aborted"} and counts["wrongly blamed"] < 0.02 * len(some)
        what = f"{len(some)} with an actuator stuck on" if some is stuck else f"{len(some)} faults"
        yield Row(f"`hil faults {name}`: {what}", target, _tally(some), met=met)


def matrices() -> Iterator[Row]:
    for name in ("soak", *SPARELESS):
        yield from _matrix_rows(name, name)


def unseen() -> Iterator[Row]:
    """A craft whose faults played no part in the design of FDIR."""
    yield from _matrix_rows("pan-3u-hard-iron", FOLDER / "pan-3u-hard-iron.toml")
