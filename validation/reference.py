"""Trajectories computed with Basilisk 2.12.1 and confirmed with SciPy, met at default settings."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.tables import Row
from hil.runs.scenario import check_document
from hil.runs.trial import trial
from hil.scenario.document import Document
from validation.flights import parts, stacked


def _scenario_of(inputs: dict[str, Any]) -> dict[str, Any]:
    keys = {
        "run": {"duration_s": inputs["duration_s"], "log_period_s": inputs["output_step_s"]},
        "orbit": {"position_m": inputs["r0_m"], "velocity_m_s": inputs["v0_m_s"]},
        "spacecraft": {
            "mass_kg": 4.0,
            "inertia_kg_m2": inputs["inertia_kg_m2"],
            "attitude_wxyz": inputs["q0"],
            "rate_rad_s": inputs["omega0_rad_s"],
        },
        "environment": {
            "earth_orientation": "simple",
            "gravity": "j2" if inputs["J2"] else "point",
            "gravity_gradient": inputs["gravity_gradient"],
            "magnetic_field": "none",
        },
    }
    if magnetic := inputs["magnetic"]:
        keys["environment"] |= {"magnetic_field": "axial_dipole", "dipole_g10_T": magnetic["g10_T"]}
        keys["spacecraft"]["residual_dipole_A_m2"] = magnetic["residual_dipole_body_A_m2"]
    if wheels := inputs["wheels"]:
        each = zip(wheels["spin_axes_body"], wheels["spin_inertia_kg_m2"], wheels["speed0_rad_s"], strict=True)
        keys["devices"] = {
            f"rw{n}": {"type": "wheel", "axis": axis, "spin_inertia_kg_m2": inertia, "speed_rad_s": speed}
            for n, (axis, inertia, speed) in enumerate(each)
        }
        commands = [{"at_s": 0, "device": f"rw{n}", "torque_N_m": u} for n, u in enumerate(wheels["motor_torque_N_m"])]
        keys["flightsw"] = {"mode": "open_loop", "commands": commands}
    return keys


def rows() -> Iterator[Row]:
    for case in sorted(Path(__file__).with_name("trajectories").glob("*.json")):
        document, expected = Document(), np.loadtxt(case.with_suffix(".csv"), delimiter=",", skiprows=1)
        document.override(_scenario_of(json.loads(case.read_text())["inputs"]))
        wheels = [f"truth.rw{wheel}.speed_rad_s" for wheel in range(expected.shape[1] - 14)]
        flight = trial(
            check_document(document, case.stem), [*parts("truth.position_m"), *parts("truth.attitude", "wxyz"), *wheels]
        )
        metres = np.linalg.norm(stacked(flight, "truth.position_m") - expected[:, 1:4], axis=1).max()
        ours, theirs = (
            Rotation.from_quat(q, scalar_first=True)
            for q in (stacked(flight, "truth.attitude", "wxyz"), expected[:, 7:11])
        )
        radians = (ours.inv() * theirs).magnitude().max()
        speeds_agree = all(
            np.abs(flight.columns[name] - expected[:, 14 + at]).max() < 1e-5 for at, name in enumerate(wheels)
        )
        met = metres < 0.1 and radians < 1e-5 and speeds_agree
        yield Row(f"`{case.stem}`", "0.1 m; 1e-5 rad", f"{metres:.0e} m; {radians:.0e} rad", met=met)
