"""Long runs with and without faults, and every single fault of five craft."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyarrow import parquet

from benchmarks.measure import HIL, process, whole_run
from benchmarks.tables import Row
from validation.flights import fly, on_all_cores

DAY_S = 86400
SPARELESS = "commissioning", "magnetic-pd", "cubesat-1u", "cubesat-3u"
HEALTHY = [
    (name, rough) for name in ("soak", *SPARELESS) for rough in (False, True) if not rough or name not in SPARELESS[1:3]
]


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


def _false_alarms(index: int) -> int:
    name, is_rough = HEALTHY[index]
    keys = {"faults": [], "requirements": [], "run.duration_s": 30 * DAY_S, "run.log_period_s": 3600}
    wheels = range(1, (5 if name == "soak" else 4) * is_rough)
    flight = fly(name, keys | {f"devices.rw{number}.dry_friction_N_m": 0.02 * 2e-3 for number in wheels})
    return sum(event.name in ("fault", "abort") for event in flight.events)


def healthy() -> Iterator[Row]:
    for (name, is_rough), alarms in zip(HEALTHY, on_all_cores(_false_alarms, range(len(HEALTHY))), strict=True):
        case = f"`{name}` with no fault" + ", and wheel friction at 2% of full torque" * is_rough
        yield Row(case, "No false alarm in 30 days", f"{alarms}", met=not alarms)


def _matrix(name: str, *options: object) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        process(*HIL, "faults", name, "--out", folder, *options)
        return list(parquet.read_table(Path(folder, "results.parquet")).to_pylist())


def _tally(cases: list[dict[str, Any]]) -> str:
    counts = Counter(case["outcome"] for case in cases).most_common()
    worst = max(case["worst_rate_deg_s"] for case in cases)
    return f"{', '.join(f'{count} {outcome}' for outcome, count in counts)}; at most {worst:.1f}°/s"


def matrices() -> Iterator[Row]:
    """An actuator that is stuck on is a row of its own, since no flight software can switch it off."""
    for name in ("soak", *SPARELESS):
        cases = _matrix(name, *([] if name == "soak" else ["--max-rate-deg-s", 15]))
        stuck = [case for case in cases if case["fault.kind"] == "stuck_on"]
        for some in ([case for case in cases if case["fault.kind"] != "stuck_on"], stuck):
            outcomes = {case["outcome"] for case in some}
            if name == "soak":
                target, met = "5°/s once calm; back to 0.5°; no healthy device out", outcomes == {"recovered"}
            else:
                target, met = ("15°/s", not outcomes & {"unsafe", "aborted"}) if some is not stuck else ("", None)
            what = f"{len(some)} with an actuator stuck on" if some is stuck else f"{len(some)} faults"
            yield Row(f"`hil faults {name}`: {what}", target, _tally(some), met=met)
