"""Trajectories computed with Basilisk 2.12.1 and confirmed with SciPy, met at default settings."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import hil
from benchmarks.tables import Row
from hil.runs.trial import trial
from validation.flights import parts, stacked

TARGETS = {"gravity_field": (2.0, 1e-5), "jitter_simple": (0.1, 2e-5)}  # in m and rad; the rest have USUAL_TARGET
USUAL_TARGET = 0.1, 1e-5


def _wheels_of(inputs: dict[str, Any]) -> list[dict[str, Any]]:
    wheels = inputs.get("wheels") or []
    if isinstance(wheels, dict):
        names = "spin_axis", "spin_inertia_kg_m2", "speed0_rad_s", "motor_torque_N_m"
        columns = wheels["spin_axes_body"], *(wheels[name] for name in names[1:])
        return [dict(zip(names, each, strict=True)) for each in zip(*columns, strict=True)]
    return list(wheels)


def _in_our_words(table: dict[str, Any]) -> dict[str, Any]:
    return {
        key.replace("0", "").replace("spin_axis", "axis"): value
        for key, value in table.items()
        if key != "motor_torque_N_m"
    }


def scenario_of(inputs: dict[str, Any]) -> dict[str, Any]:
    whole = inputs.get("derived_whole_craft_at_zero_angles_locked") or {
        "mass_kg": inputs.get("mass_kg", 4.0),
        "inertia_kg_m2": inputs["inertia_kg_m2"],
    }
    keys = {
        "run": {"duration_s": inputs["duration_s"], "log_period_s": inputs["output_step_s"]},
        "orbit": {"position_m": inputs["r0_m"], "velocity_m_s": inputs["v0_m_s"]},
        "spacecraft": whole | {"attitude_wxyz": inputs["q0"], "rate_rad_s": inputs["omega0_rad_s"]},
        "environment": {
            "earth_orientation": "simple",
            "gravity": "j2" if inputs.get("J2") else "point",
            "gravity_gradient": inputs.get("gravity_gradient", False),
            "magnetic_field": "none",
        },
    }
    if "degree" in inputs:
        keys["environment"] |= {"gravity": "egm96", "gravity_degree": inputs["degree"]}
        keys["run"]["epoch"] = inputs["epoch_utc"]
    if magnetic := inputs.get("magnetic"):
        keys["environment"] |= {"magnetic_field": "axial_dipole", "dipole_g10_T": magnetic["g10_T"]}
        keys["spacecraft"]["residual_dipole_A_m2"] = magnetic["residual_dipole_body_A_m2"]
    if "panels" in inputs:
        keys["spacecraft"]["hinged_panels"] = list(map(_in_our_words, inputs["panels"]))
    if wheels := _wheels_of(inputs):
        keys["devices"] = {f"wheel{n}": {"type": "wheel"} | _in_our_words(each) for n, each in enumerate(wheels, 1)}
        commands = [
            {"at_s": 0, "device": f"wheel{n}", "torque_N_m": each["motor_torque_N_m"]}
            for n, each in enumerate(wheels, 1)
        ]
        keys["flightsw"] = {"mode": "open_loop", "commands": commands, "period_s": min(0.25, inputs["output_step_s"])}
    return keys


def _joint_signal(column: str) -> str:
    joint, _, unit = column.replace("W", "wheel").partition("_")
    quantity = "angle_rad" if unit == "rad" else "rate_rad_s" if joint.startswith("panel") else "speed_rad_s"
    return f"truth.{joint}.{quantity}"


def rows() -> Iterator[Row]:
    for case in sorted(Path(__file__).with_name("trajectories").glob("*.json")):
        described, expected = (
            json.loads(case.read_text()),
            np.loadtxt(case.with_suffix(".csv"), delimiter=",", skiprows=1),
        )
        joints = list(map(_joint_signal, described["columns"][14:]))
        scenario = hil.load_scenario(scenario_of(described["inputs"] | described))
        flight = trial(scenario, [*parts("truth.position_m"), *parts("truth.attitude", "wxyz"), *joints])
        metres = np.linalg.norm(stacked(flight, "truth.position_m") - expected[:, 1:4], axis=1).max()
        ours, theirs = (
            Rotation.from_quat(q, scalar_first=True)
            for q in (stacked(flight, "truth.attitude", "wxyz"), expected[:, 7:11])
        )
        radians = (ours.inv() * theirs).magnitude().max()
        joint = max(
            (np.abs(flight.columns[name] - expected[:, 14 + at]).max() for at, name in enumerate(joints)), default=0.0
        )
        most_m, most_rad = TARGETS.get(case.stem, USUAL_TARGET)
        measured = f"{metres:.0e} m; {radians:.0e} rad" + f"; joints and their rates {joint:.0e}" * bool(joints)
        met = metres < most_m and radians < most_rad and joint < most_rad
        yield Row(f"`{case.stem}`", f"{most_m:g} m; {most_rad:.0e} rad", measured, met=met)
