"""Runs a scenario into a folder."""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any

from firmware_interfaces.user_code.last_resort import recorded_by
from hil.errors import InputError
from hil.loop.bench import Bench
from hil.loop.interrupts import deferred_interrupts
from hil.results.folder import FORMAT_VERSION, claim_folder, file_sizes, refuse_if_taken
from hil.results.verdict import run_verdict
from hil.runs.flight import Flight
from hil.runs.flight_child import FlightChild
from hil.runs.recording import Recording, write_junit, write_summary
from hil.runs.result import Run
from hil.runs.scenario import Scenario, as_scenario
from hil.runs.user_code import edit_warnings, flying_copy
from hil.scenario.portable import pack

log = logging.getLogger("hil")


def run(
    scenario: Scenario | str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    link: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    report: bool = True,
    arm: bool = False,
    controller: Any = None,
) -> Run:
    """Run a scenario as `hil run` does. Raises InputError; a run that fails or aborts says so in its result."""
    changes = dict(overrides or {}) | ({"link.type": link} if link else {})
    scenario = as_scenario(scenario, changes, controller)
    if scenario.objects() and scenario.mission.link.type != "inproc":
        if link:
            raise InputError(
                f"link={link!r}: an object can fly only in this process. Put it in a file, or use 'inproc'"
            )
        scenario = scenario.with_overrides({"link.type": "inproc"})
    return launch(scenario, None if out is None else Path(out), report, armed=arm)


def launch(
    scenario: Scenario,
    out: Path | None,
    report: bool,
    plant_alone: bool = False,
    armed: bool = False,
    show: Callable[[Bench], None] = lambda _bench: None,
    child: FlightChild | None = None,
) -> Run:
    """`child` is a process for the flight software that was started ahead of need."""
    if plant_alone and scenario.mission.link.type == "inproc":
        raise InputError("link.type: one side alone needs zmq or serial")
    if out is not None:
        refuse_if_taken(out)
    portable, summary = pack(scenario.resolved()), _opening_summary(scenario)

    with ExitStack() as stack:
        check_interrupts = stack.enter_context(deferred_interrupts())
        flight = Flight(flying_copy(scenario, portable, stack), stack, plant_alone, armed=armed, child=child)
        folder = claim_folder(out, scenario.name)
        try:
            write_summary(folder, summary)
            write_junit(folder, summary)
            portable.unpack(folder)
        except OSError as error:
            raise InputError(f"{folder}: cannot hold the run: {error.strerror}") from None
        home = folder.absolute()  # users' code may change the working folder
        recording = Recording(home, flight.bench, in_background=scenario.mission.realtime.enabled)

        def attend() -> None:
            recording.save()
            show(flight.bench)
            if not flight.bench.schedule.finished:
                check_interrupts()

        def begin() -> None:
            recording.begin()
            flight.warn(edit_warnings(portable))

        def conclude(abort: str | None, report: bool) -> Run:
            closing_at = time.perf_counter()
            unwritten = recording.close()
            flight.abort = abort or unwritten
            flight.loop_wall_s += time.perf_counter() - closing_at

            result = Run(folder if folder.absolute() == home else home)
            result.summary = summary | flight.outcome() | {"file_sizes": file_sizes(home)}
            for warning in flight.late_warnings:
                log.warning("%s", warning)
            _finish(result, report)
            return result

        with recorded_by(lambda cause: conclude(f"at t = {flight.bench.clock.time_s:.10g} s, {cause}", report=False)):
            flight.fly(begin, attend, check_interrupts)
        return conclude(flight.abort, report)


def _opening_summary(scenario: Scenario) -> dict[str, Any]:
    """What summary.json says until the run ends, and for good if it is killed."""
    return {
        "format": FORMAT_VERSION,
        "release": version("adcs-hil"),
        "name": scenario.name,
        "description": scenario.tables.description,
        "status": "incomplete",
        "passed": False,
        "epoch": scenario.mission.epoch.utc.isoformat(),
        "seed": scenario.tables.run.seed,
        "link": scenario.mission.link.type,
        "warnings": scenario.warnings,
        "requirements": [],
    }


def _finish(result: Run, report: bool) -> None:
    try:
        write_summary(result.folder, result.summary)
        write_junit(result.folder, result.summary)
    except OSError as error:
        cause = result.summary["abort"] or f"cannot write the verdict in {result.folder}: {error.strerror}"
        result.summary["abort"] = cause
        result.summary |= run_verdict(result.summary).summary()
    if report:
        from hil.report.run_report import write_report

        try:
            write_report(result)
        except OSError as error:
            log.warning("No report (%s). `hil report %s` can write it later.", error.strerror, result.folder)
