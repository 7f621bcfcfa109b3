"""`hil replay`: the recorded samples, fed to the flight software again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from firmware_interfaces.events import RunAborted
from firmware_interfaces.signals import signals_of
from firmware_interfaces.user_code.last_resort import recorded_by
from flightsw.assembly import FlightSoftware
from hil.errors import InputError
from hil.loop.tick import Outcome
from hil.results.folder import INPUTS, SCENARIO, SUMMARY, Run
from hil.results.telemetry import column_of, read_blocks, read_schema
from hil.results.verdict import Check, Verdict
from hil.runs.scenario import load_scenario
from hil.scenario.seeding import seeded_for
from spacemath.compiled import Floats


@dataclass
class Difference:
    tick: int
    time_s: float
    recorded: float
    replayed: float
    ticks: int = 0
    largest: float = 0.0


@dataclass
class Replay:
    commands: list[str]
    compared: int = 0  # ticks
    differences: dict[str, Difference] = field(default_factory=dict)
    abort: str | None = None
    lacks: str | None = None  # what the recording does
    unrepeated: str | None = None  # a failure of the recorded flight software
    remark: str = ""

    @property
    def verdict(self) -> Verdict:
        checks = [Check("the recording is whole", "failed", f"FAIL  {self.lacks}")] if self.lacks else []
        if self.differences:
            signal, first = min(self.differences.items(), key=lambda item: item[1].tick)
            where = f"First difference at tick {first.tick} (t = {first.time_s:.10g} s)"
            checks.append(
                Check("commands", "failed", f"{where}: {signal} was {first.recorded!r}, and is {first.replayed!r}")
            )
        if self.abort:
            checks.append(Check("runs to the end", "aborted", f"aborted: {self.abort}"))
        elif self.unrepeated:
            checks.append(
                Check("ends alike", "failed", f"FAIL  the run ended {self.unrepeated}, and its replay did not")
            )
        if not (checks or self.compared):
            cause = "nothing was compared: the recording holds no answered tick with a command"
            checks.append(Check("commands", "failed", f"FAIL  {cause}"))
        same = f"Identical: {len(self.commands)} command signals on each of {self.compared} ticks{self.remark}"
        return Verdict(checks or [Check("commands", "passed", same)])

    def compare(self, ticks: Any, times: Floats, recorded: Floats, replayed: Floats) -> None:
        self.compared += len(ticks) if self.commands else 0
        differs = (recorded != replayed) & ~(np.isnan(recorded) & np.isnan(replayed))
        for column in np.flatnonzero(differs.any(axis=0)):
            rows = np.flatnonzero(differs[:, column])
            at = rows[0]
            first = Difference(
                int(ticks[at]), float(times[at]), float(recorded[at, column]), float(replayed[at, column])
            )
            difference = self.differences.setdefault(self.commands[column], first)
            difference.ticks += len(rows)
            difference.largest = max(
                difference.largest, float(np.abs(recorded[rows, column] - replayed[rows, column]).max())
            )


def replay(run: Run, overrides: Mapping[str, Any]) -> Replay:
    path = run.folder / INPUTS
    if harm := run.damage.get(INPUTS) or run.damage.get(SUMMARY):
        return Replay([], lacks=harm)
    if not path.exists():
        raise InputError(f"{run.folder}: has no {INPUTS}. Record a run with --set run.record_inputs=true")
    scenario = load_scenario(run.folder / SCENARIO, overrides)
    with seeded_for(scenario.document), recorded_by():
        return _fly_again(run, scenario.mission.flight_software(), overrides)


def _fly_again(run: Run, software: FlightSoftware, overrides: Mapping[str, Any]) -> Replay:
    path = run.folder / INPUTS
    bus, period_s = software.bus, software.clock.period_ns / 1e9
    samples = [key for name, sample in bus.samples.items() for key in signals_of(f"sample.{name}", sample)]
    result = Replay([key for name, command in bus.commands.items() for key in signals_of(f"command.{name}", command)])
    if len(recorded := read_schema(path).names) > 1 and recorded[3:] != samples + result.commands:
        raise InputError(f"{path}: was recorded with other devices than the scenario now has")
    first_tick = 0
    for block in read_blocks(path) if len(recorded) > 1 else ():
        table = np.column_stack([column_of(block, name) for name in recorded])
        ticks, first_tick = np.arange(first_tick, first_tick + len(table)), first_tick + len(table)
        if not np.allclose(table[:, 0], ticks * period_s, rtol=1e-9):
            raise InputError(f"{path}: was recorded at another period than the scenario now has")
        replayed, done = np.zeros((len(table), len(result.commands))), len(table)
        for row, (tick, outcome, restart) in enumerate(
            zip(ticks.tolist(), table[:, 1].tolist(), table[:, 2].tolist(), strict=True)
        ):
            if outcome == Outcome.NOT_SENT:
                continue
            bus.sample_words[:] = table[row, 3 : 3 + len(samples)]
            try:
                software.step(tick, bool(restart))
            except RunAborted as failure:
                result.abort, done = f"at tick {tick}, {failure}", row
                break
            replayed[row] = bus.command_words
        answered = np.flatnonzero(table[:done, 1] == Outcome.ANSWERED)  # a late answer commanded nothing
        result.compare(ticks[answered], table[answered, 0], table[answered, 3 + len(samples) :], replayed[answered])
        software.events.clear()
        if result.abort:
            break
        if Outcome.FAILED in table[:, 1] and not overrides:  # with a change, to get past that tick is the aim
            result.unrepeated = run.summary.get("abort")
    if run.summary["status"] == "incomplete":
        result.remark = "\nThe run was killed or is still going, so that is only as far as it was recorded."
    elif run.summary["abort"]:
        result.remark = f"\nThe run itself aborted {run.summary['abort']}"
    return result
