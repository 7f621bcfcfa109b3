"""`hil faults`: every single fault that applies to a craft, as a campaign that sweeps through them."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hil.campaigns.limits import Limits, fly_healthy, limits_of, shortcomings
from hil.errors import InputError
from hil.metrics.recovery import SIGNALS
from hil.runs.scenario import Scenario
from hil.runs.trial import Trial
from hil.scenario.faults import BY_AXIS, kinds_of
from spacemath.settings import suggestion

MAX_FAULTS, MAX_ROWS = 10_000, 20_000
LONGEST_ORBITS, PASSING_S, SETTLING_S = 4.0, 600.0, 1500.0


@dataclass
class Wanted:
    """Whatever is empty or None is taken from the craft and its healthy flight."""

    devices: Collection[str] = ()
    kinds: Collection[str] = ()
    duration_s: float | None = None
    rate_deg_s: float | None = None
    pointing_deg: float | None = None


class Matrix(NamedTuple):
    scenario: Scenario  # with a sweep of faults in place of its own faults, requirements and campaign
    cases: int
    limits: Limits
    shortcomings: list[str]  # of the healthy craft


def plan_matrix(scenario: Scenario, wanted: Wanted) -> Matrix:
    scenario = scenario.simulated()
    scenario = scenario.with_overrides({"recovery": False}) if scenario.tables.recovery else scenario
    if "" not in scenario.mission.crafts:
        raise InputError(f"{scenario.name}: has no [flightsw] table, so nothing could answer a fault")
    run, period_s = scenario.tables.run, scenario.mission.period_ns / 1e9
    duration_s = wanted.duration_s or min(run.duration_s, LONGEST_ORBITS * scenario.mission.configs[""].orbit.period_s)
    timing = {"duration_s": duration_s, "log_period_s": math.ceil(duration_s / MAX_ROWS / period_s) * period_s}
    healthy = scenario.with_overrides({"faults": [], "requirements": [], "run": timing}, "hil faults")
    flight = fly_healthy(healthy)
    if flight.outcome["abort"]:
        raise InputError(f"{scenario.name}: aborts even with no fault: {flight.outcome['abort']}")

    passing_s = min(PASSING_S, 0.1 * duration_s)
    faults = [
        what | {"at_s": at_s} | lasting
        for what in _faults_of(scenario, wanted)
        for at_s in _moments(flight)
        for lasting in ([{}] if what["kind"] == "restart" else [{"duration_s": passing_s}, {}])
        if lasting or what["device"] != "link"  # nothing can fly on a link that is cut for good
    ]
    if not 0 < len(faults) <= MAX_FAULTS:
        raise InputError(
            f"{scenario.name}: {len(faults)} faults apply, where 1 to {MAX_FAULTS} can be flown. See --device and --kind"
        )
    sweep = {"key": "faults", "by": "sweep", "values": [[fault] for fault in faults]}
    plan = healthy.with_overrides({"campaign": {"vary": [sweep], "metrics": SIGNALS, "pass_rate": 1.0}}, "hil faults")
    limits = limits_of(flight, wanted.rate_deg_s, wanted.pointing_deg)
    return Matrix(plan, len(faults), limits, list(shortcomings(scenario, flight, limits, wanted.pointing_deg)))


def _faults_of(scenario: Scenario, wanted: Wanted) -> Iterator[dict[str, Any]]:
    devices = {
        prefix + name: each
        for prefix, craft in scenario.tables.crafts().items()
        for name, each in craft.devices.items()
    }
    kinds = {name: kinds_of(device) for name, device in devices.items()} | {"link": ("cut",), "flightsw": ("restart",)}
    for option, words, known in (
        ("--device", wanted.devices, set(kinds)),
        ("--kind", wanted.kinds, set().union(*kinds.values())),
    ):
        for word in set(words) - known:
            raise InputError(f"{option} {word}: is not in this scenario{suggestion(word, sorted(known))}")
    for name in (name for name in kinds if name in (wanted.devices or kinds)):
        for kind in (kind for kind in kinds[name] if kind in (wanted.kinds or kinds[name])):
            has_axes = kind in BY_AXIS and devices[name].fault_values() == 3
            yield from (
                {"device": name, "kind": kind} | axis for axis in [{}, *({"axis": each} for each in "xyz" * has_axes)]
            )


def _moments(flight: Trial) -> list[float]:
    """The start, and a while into each mode."""
    times, modes = flight.columns["t_s"], flight.columns["flightsw.mode"]
    spans = (times[modes == mode] for mode in np.unique(modes))
    return sorted({0.0, *(float(round(span[0] + min(SETTLING_S, (span[len(span) // 3] - span[0])))) for span in spans)})
