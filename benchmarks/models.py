"""The gravity field, panels, jitter and cells, each on a coasting craft beside Basilisk's same model."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import hil
from benchmarks.measure import basilisk, in_turns, loop_pace
from benchmarks.tables import Row
from hil.runs.trial import trial
from plant import hinged_panels
from plant.devices import wheel_imbalance
from validation.flights import parts, stacked
from validation.reference import scenario_of

TRAJECTORIES = Path(__file__).parents[1] / "validation" / "trajectories"
CELLS = [{"normal": normal, "area_m2": 0.01, "efficiency": 0.3} for normal in ([1, 0, 0], [0, 1, 0], [0, 0, 1])]


def _inputs(case: str, **changes: Any) -> dict[str, Any]:
    described = json.loads((TRAJECTORIES / f"{case}.json").read_text())
    return described["inputs"] | described | {"output_step_s": 1.0, "step_s": 0.25} | changes


def _tables(inputs: dict[str, Any]) -> dict[str, Any]:
    tables = scenario_of(inputs)
    tables["spacecraft"] |= {"solar_cells": inputs["cells"]} if "cells" in inputs else {}
    return tables


def _check_likeness(inputs: dict[str, Any]) -> None:
    """Over a short flight, in which Basilisk takes finer steps so that its own error does not count."""
    brief = inputs | {"duration_s": 3, "step_s": inputs["step_s"] / 20}
    rate = stacked(trial(hil.load_scenario(_tables(brief)), parts("truth.rate_rad_s")), "truth.rate_rad_s")[-1]
    same = basilisk(json.dumps(brief), "basilisk_models.py")[1]["last_rate_rad_s"]
    np.testing.assert_allclose(rate, same, atol=1e-5, err_msg="the two sides do not fly the same craft")


def _row(work: str, inputs: dict[str, Any]) -> Row:
    _check_likeness(inputs)
    tables = _tables(inputs)
    ours, theirs = in_turns(
        lambda: loop_pace(tables), lambda: basilisk(json.dumps(inputs), "basilisk_models.py")[1]["x_exec"], repeats=3
    )
    return Row(work, f"{ours:,.0f} s/s", f"{theirs:,.0f} s/s", f"{ours / theirs:.1f}×", "> 1×", met=ours > theirs)


def rows() -> Iterator[Row]:
    for degree in (20, 70):
        yield _row(f"EGM96 to degree {degree}", _inputs("gravity_field", degree=degree, duration_s=3000))
    inputs = _inputs("panels", duration_s=300)
    fastest = hil.load_scenario(scenario_of(inputs)).tables.spacecraft.modes().frequency_rad_s[-1]
    yield _row("Two hinged panels", inputs | {"step_s": hinged_panels.PHASE_PER_STEP_RAD / fastest})
    inputs = _inputs("jitter_simple", duration_s=20)
    wheels = [each | {"motor_torque_N_m": 0.0} for each in inputs["wheels"]]
    step_s = wheel_imbalance.TURN_PER_STEP_RAD / max(abs(each["speed0_rad_s"]) for each in wheels)
    yield _row(f"{len(wheels)} unbalanced wheels", inputs | {"wheels": wheels, "step_s": step_s})
    yield _row(
        "Cells on three faces, with eclipse",
        _inputs("torque_free", cells=CELLS, duration_s=6000, omega0_rad_s=[0.01] * 3),
    )
