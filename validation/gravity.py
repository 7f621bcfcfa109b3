"""The tour and the formation in the full gravity field, of which their flight software knows only a part."""

from collections.abc import Iterator

from benchmarks.tables import Row
from validation.flights import fly, verdicts

EGM96 = {"environment.gravity": "egm96", "environment.gravity_degree": 20}


def rows() -> Iterator[Row]:
    flight = fly("robot-tour", EGM96)
    error, speed, nearest = (each["worst"] for each in verdicts(flight)[1:])
    measured = f"{error:.1f} m; {speed:.4f} m/s; {nearest:.0f} m"
    target = "Within 10 m and 0.02 m/s; never under 100 m"
    yield Row("`robot-tour` with EGM96 to degree 20", target, measured, met=flight.outcome["passed"])
    flight = fly("formation", EGM96)
    measured = f"{verdicts(flight)[0]['worst']:.1f} m"
    yield Row("`formation` with the same", "Under 10 m from 24 h to 48 h", measured, met=flight.outcome["passed"])
