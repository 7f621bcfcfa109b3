"""Photodiodes, flicker noise, the Moon and hysteresis rods, against closed forms and Basilisk's figures."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from hil.tools.calibrate_gyro import allan_variance
from plant.disturbances.hysteresis import MU_0, Rod, magnetise

# At the default epoch, an equinox, the Sun lies within half a degree of x.
OVER_THE_SUBSOLAR_POINT = {"orbit": {"altitude_km": 500, "inclination_deg": 0}, "run.duration_s": 0.25}


def diodes(fly, keys, **sheet):
    run = fly(OVER_THE_SUBSOLAR_POINT | {"devices.d": {"type": "photodiodes", **sheet}} | keys)
    return [run.telemetry[name][0].as_py() for name in run.telemetry.column_names if "diode" in name]


def test_photodiodes_meet_basilisks_figures(fly):
    normals = [[0.5, math.sqrt(0.75), 0], [-1, 0, 0]]
    assert diodes(fly, {}, normals=normals) == pytest.approx([0.5, 0], rel=0.02)
    assert diodes(fly, {"environment.albedo": 0.3}, normals=normals)[1] == pytest.approx(0.2548, rel=0.008)


def test_a_diode_that_faces_the_earth_meets_the_integral_over_a_matt_sphere(fly):
    """Basilisk's 0.2548 is itself 0.66% under this integral, so no right model comes within 0.5% of it."""
    ratio = 6878.137 / 6378.137

    def ring(angle):  # from the point below, where the Sun is overhead
        cosine = math.cos(angle)
        return (
            2
            * math.sin(angle)
            * cosine
            * (ratio * cosine - 1)
            * (ratio - cosine)
            / (1 + ratio**2 - 2 * ratio * cosine) ** 2
        )

    exact = 0.3 * quad(ring, 0, math.acos(1 / ratio))[0]
    assert exact / 0.2548 == pytest.approx(1.0066, abs=1e-4)
    assert diodes(fly, {"environment.albedo": 0.3}, normals=[[-1, 0, 0]]) == pytest.approx([exact], rel=0.001)


def test_a_diode_across_the_horizon_sees_the_earth_by_its_view_factor(fly):
    ratio = 6878.137 / 6378.137
    factor = (math.asin(1 / ratio) - math.sqrt(ratio**2 - 1) / ratio**2) / math.pi
    assert diodes(fly, {"environment.albedo": 0.3})[4] == pytest.approx(0.3 * factor, rel=0.05)


def test_field_of_view_scale_and_eclipse(fly):
    sheet = {"normals": [[1, 0.5, 0], [1, 2, 0]], "half_angle_deg": 60, "scale_error": [0.1, 0]}
    assert diodes(fly, {}, **sheet) == pytest.approx([1.1 / math.sqrt(1.25), 0], rel=0.01)
    assert not any(diodes(fly, {"orbit.true_anomaly_deg": 180, "environment.albedo": 0.3}))


def test_bias_instability_is_the_floor_of_the_allan_deviation(fly):
    keys = {"devices.gyro": {"type": "gyro", "bias_instability_deg_h": 10}, "environment.gravity_gradient": False}
    rates = fly(keys | {"run.duration_s": 40_000})["sample.gyro.rate_rad_s"]
    floor = [math.sqrt(allan_variance(rates, count, np.zeros(len(rates), int)).mean()) for count in (12, 120, 1200)]
    assert np.degrees(floor) * 3600 == pytest.approx([10] * 3, rel=0.12)


def test_the_moon_blinds_a_tracker(fly):
    import erfa

    moon = erfa.moon98(2461120.0, 0.0)["p"]
    seen = {}
    for apart_deg in (5, 25):
        sight = erfa.rz(math.radians(apart_deg), np.eye(3)) @ moon
        turn = [np.linalg.norm(sight) + sight[2], -sight[1], sight[0], 0]
        tracker = {"type": "star_tracker", "moon_exclusion_deg": 15, "mounting_wxyz": turn / np.linalg.norm(turn)}
        seen[apart_deg] = fly({"devices.star": tracker})["sample.star.valid"].mean()
    assert seen == {5: 0, 25: 1}


def loss_per_cycle_J(amplitude_A_m, steps=4000):
    steepness = math.tan(math.pi / 2 * 0.35 / 0.73) / 1.6
    rod = Rod(coercivity_A_m=1.6, steepness=steepness, full_dipole_A_m2=0.73 * 1e-7 / MU_0)
    strengths = amplitude_A_m * np.sin(np.linspace(0, 6 * math.pi, 3 * steps + 1)) ** 3
    dipoles = np.array([magnetise(rod, each, True) for each in strengths.tolist()])[-steps - 1 :]
    return -MU_0 * np.sum((dipoles[1:] + dipoles[:-1]) / 2 * np.diff(strengths[-steps - 1 :]))


def test_a_saturated_cycle_loses_4_hc_bs_v_and_a_minor_loop_far_less():
    assert loss_per_cycle_J(500) == pytest.approx(4 * 1.6 * 0.73 * 1e-7, rel=0.01)
    assert 0 < loss_per_cycle_J(0.8) < 0.02 * loss_per_cycle_J(500)


def test_a_spinning_craft_loses_what_its_rod_does(fly):
    rod = {"axis": [1, 0, 0], "volume_m3": 1e-7, "coercivity_A_m": 0.2, "remanence_T": 0.6, "saturation_T": 0.7}
    keys = {"environment": {"magnetic_field": "axial_dipole", "gravity_gradient": False}, "orbit.inclination_deg": 0}
    craft = {"inertia_kg_m2": [0.01, 0.015, 0.01], "rate_rad_s": [0, 0.1, 0], "hysteresis_rods": [rod]}
    run = fly(keys | {"spacecraft": craft, "run.duration_s": 200 * math.pi / 0.1, "run.log_period_s": 1})
    energy = 0.5 * 0.015 * run["truth.rate_rad_s.y"] ** 2
    slope = np.polyfit(run["t_s"], energy, 1)[0]
    cycles_per_s = run["truth.rate_rad_s.y"].mean() / (2 * math.pi)
    assert -slope / cycles_per_s == pytest.approx(4 * 0.2 * 0.7 * 1e-7, rel=0.1)
