"""Thirty days with faults, and thirty without."""

from collections.abc import Iterator

from benchmarks.tables import Row
from validation.flights import fly, verdicts


def rows() -> Iterator[Row]:
    flight = fly("soak")
    injected = [event.message for event in flight.events if event.name == "injected"]
    fastest, worst, _ = (each["worst"] for each in verdicts(flight))
    measured = f"{len(injected)} faults of {len(set(injected))} sorts; within {worst:.3f}° after each; never over {fastest:.1f}°/s"
    yield Row("`soak`", "Recovers from every fault", measured, met=flight.outcome["passed"])
    flight = fly("soak", {"faults": []})
    alarms = sum(event.t_s > 9000 or event.name == "fault" for event in flight.events)
    yield Row(
        "`soak` with no fault", "No false alarm in 30 days", f"{alarms}", met=flight.outcome["passed"] and not alarms
    )
