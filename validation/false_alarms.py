"""Healthy craft, on which FDIR must isolate nothing."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import hil
from benchmarks.tables import Row
from hil.runs.trial import Trial, trial
from validation.beliefs import mistaken
from validation.flights import fly, on_all_cores
from validation.real_craft import FOLDER
from validation.soak import DAY_S, SPARELESS

MONTHS = [
    (name, rough) for name in ("soak", *SPARELESS) for rough in (False, True) if not rough or name not in SPARELESS[1:3]
]
BUNDLED = "nadir-wheels", "detumble", "momentum-bias", "flexible-6u", "cmg-slew", "geo-stabilisation"
CRAFT: list[str | Path] = [*sorted(FOLDER.rglob("*.toml")), "soak", *SPARELESS, *BUNDLED]
PERIODS_S = 0.05, 0.1, 0.25, 0.5, 1.0, 2.0
TUMBLES_DEG_S = 1.0, 10.0, 30.0, 60.0, 100.0
ROUNDS = 2  # of each craft at each period


def _alarms(flight: Trial) -> int:
    return sum(event.name in ("fault", "abort") for event in flight.events)


def _month(index: int) -> int:
    name, is_rough = MONTHS[index]
    keys = {"faults": [], "requirements": [], "run.duration_s": 30 * DAY_S, "run.log_period_s": 3600}
    wheels = range(1, (5 if name == "soak" else 4) * is_rough)
    return _alarms(fly(name, keys | {f"devices.rw{number}.dry_friction_N_m": 0.02 * 2e-3 for number in wheels}))


def months() -> Iterator[Row]:
    for (name, is_rough), alarms in zip(MONTHS, on_all_cores(_month, range(len(MONTHS))), strict=True):
        case = f"`{name}` with no fault" + ", and wheel friction at 2% of full torque" * is_rough
        yield Row(case, "No false alarm in 30 days", f"{alarms}", met=not alarms)


def tumbling(case: int) -> hil.Scenario:
    """The cases go through each craft at each period in turn."""
    craft, period_s = CRAFT[case // len(PERIODS_S) % len(CRAFT)], PERIODS_S[case % len(PERIODS_S)]
    scenario, draw = hil.load_scenario(craft), np.random.default_rng(case)
    keys: dict[str, Any] = {
        "faults": [],
        "requirements": [],
        "run": {"seed": case, "duration_s": min(12_000, 40_000 * period_s), "log_period_s": 20},
        "spacecraft.rate_deg_s": Rotation.random(None, draw).apply([draw.choice(TUMBLES_DEG_S), 0, 0]).tolist(),
    }
    if beliefs := mistaken(scenario, draw):
        keys |= beliefs | {"flightsw.period_s": period_s}
        for name, device in scenario.resolved()["devices"].items():
            if device.get("rate_hz"):  # a device samples on a tick
                keys[f"devices.{name}.rate_hz"] = 1.0 / (period_s * max(1, round(1 / (device["rate_hz"] * period_s))))
    return hil.load_scenario(craft, keys)


def _tumble(case: int) -> tuple[bool, bool]:
    scenario = tumbling(case)
    return _alarms(trial(scenario)) > 0, any("tumbles" in warning for warning in scenario.warnings)


def tumbles() -> Iterator[Row]:
    alarmed, warned = np.transpose(on_all_cores(_tumble, range(ROUNDS * len(CRAFT) * len(PERIODS_S))))
    for some, what in ((~warned, "that load without that warning"), (warned, "that are warned of as too fast")):
        cases = np.flatnonzero(alarmed & some)
        measured = f"{len(cases)}" + f" (cases {', '.join(map(str, cases))})" * bool(len(cases))
        yield Row(f"{some.sum()} tumbles {what}", "No isolation in any", measured, met=not len(cases))
