"""Trajectories computed with Basilisk 2.12.1 and confirmed with SciPy, met at default settings."""

import json

import numpy as np
import pytest

from tests.support import ROOT, column, open_loop, rotation

CASES = sorted((ROOT / "tests" / "reference").glob("*.json"))


def scenario_of(inputs):
    keys = {
        "run": {"duration_s": inputs["duration_s"], "log_period_s": inputs["output_step_s"]},
        "orbit": {"position_m": inputs["r0_m"], "velocity_m_s": inputs["v0_m_s"]},
        "spacecraft": {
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
        keys |= open_loop(*({"device": f"rw{n}", "torque_N_m": u} for n, u in enumerate(wheels["motor_torque_N_m"])))
    return keys


def errors_of(run, expected):
    """The worst errors in position (m) and attitude (rad)."""
    position = np.linalg.norm(column(run, "truth.position_m") - expected[:, 1:4], axis=1)
    attitude = (rotation(column(run, "truth.attitude")).inv() * rotation(expected[:, 7:11])).magnitude()
    return position.max(), attitude.max()


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_reference_trajectory(case, fly):
    run = fly(scenario_of(json.loads(case.read_text())["inputs"]))
    expected = np.loadtxt(case.with_suffix(".csv"), delimiter=",", skiprows=1)
    position_m, attitude_rad = errors_of(run, expected)
    print(f"{case.stem}: {position_m:.1e} m, {attitude_rad:.1e} rad")
    assert position_m < 0.1
    assert attitude_rad < 1e-5
    for wheel in range(expected.shape[1] - 14):
        np.testing.assert_allclose(column(run, f"truth.rw{wheel}.speed_rad_s"), expected[:, 14 + wheel], atol=1e-5)
