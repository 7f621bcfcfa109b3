import math

import erfa
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support import WHEEL, open_loop, rotation

MOUNTING = Rotation.from_euler("ZYX", [30, 20, 10], degrees=True)
TUMBLE = {"spacecraft.rate_deg_s": [1, -2, 3]}


def test_the_error_model_applies_each_term(fly):
    errors = {"bias_T": [1e-6, 0, -2e-6], "scale_error": [0.1, 0, -0.05], "misalignment_deg": [0, 0, 2]}
    digital = {"resolution_T": 1e-7, "range_T": 1.5e-5, "mounting_rpy_deg": [10, 20, 30]}
    run = fly(TUMBLE | {"devices.mag": {"type": "magnetometer", **errors, **digital}})
    axes = MOUNTING * Rotation.from_rotvec([0, 0, math.radians(2)])
    analogue = axes.inv().apply(run["truth.field_T"]) * [1.1, 1, 0.95] + errors["bias_T"]
    assert np.abs(analogue).max() > 1.5e-5
    expected = np.clip(np.round(analogue / 1e-7) * 1e-7, -1.5e-5, 1.5e-5)
    np.testing.assert_allclose(run["sample.mag.field_T"], expected, atol=1e-15)


def test_equal_magnetometers_have_steady_uncorrelated_noise_and_do_not_disturb_each_other(fly):
    mag = {"type": "magnetometer", "noise_T": 5e-8}
    run = fly({"devices": {"a": mag, "b": mag}, "run.duration_s": 10000})
    a, b = (run[f"sample.{name}.field_T"] - run["truth.field_T"] for name in "ab")
    assert np.abs(np.corrcoef(a.T, b.T) - np.eye(6)).max() < 0.02
    assert a[:10000].std() == pytest.approx(5e-8, rel=0.02)
    assert a[-10000:].std() == pytest.approx(5e-8, rel=0.02)
    alone = fly({"devices.b": mag})
    assert np.array_equal(alone["sample.b.field_T"], run["sample.b.field_T"][:41])
    assert not np.array_equal(fly({"devices.b": mag, "run.seed": 2})["sample.b.field_T"], alone["sample.b.field_T"])


@pytest.mark.parametrize("period_s", [0.05, 0.25, 2.0])
def test_a_gyros_allan_deviation_matches_its_two_terms_at_any_period(fly, period_s):
    walk, drift = 1e-4, 3e-5
    gyro = {"type": "gyro", "angle_random_walk_rad_rts": walk, "bias_walk_rad_s_rts": drift}
    keys = {"flightsw.period_s": period_s, "run": {"log_period_s": period_s, "duration_s": 100_000 * period_s}}
    run = fly(keys | {"devices.gyro": gyro, "environment.gravity_gradient": False})
    rate = run["sample.gyro.rate_rad_s"][:100_000]
    for count in (1, 10, 200):
        tau = count * period_s
        allan = math.sqrt(0.5 * np.mean(np.diff(rate.reshape(-1, count, 3).mean(axis=1), axis=0) ** 2))
        assert allan == pytest.approx(math.sqrt(walk**2 / tau + drift**2 * tau / 3), rel=0.06)


def test_a_slow_late_sensor_holds_its_stamped_sample(fly):
    run = fly(TUMBLE | {"devices.gyro": {"type": "gyro", "rate_hz": 1, "latency_s": 0.4}})
    assert list(run["sample.gyro.valid"][:3]) == [0, 0, 1]
    assert list(run["sample.gyro.time_s"][2:11]) == [0] * 4 + [1] * 4 + [2]
    assert np.array_equal(run["sample.gyro.rate_rad_s"][9], run["truth.rate_rad_s"][4])


def test_a_yaw_of_90_degrees_is_the_same_in_scenario_wire_and_telemetry(fly):
    run = fly({"spacecraft.attitude_rpy_deg": [0, 0, 90], "devices.st.type": "star_tracker", "flightsw.mode": "idle"})
    for name in ("truth.attitude", "sample.st.attitude"):
        np.testing.assert_allclose(run[name][0], [math.sqrt(0.5), 0, 0, math.sqrt(0.5)], atol=1e-15)


def test_star_tracker_noise_is_about_its_own_axes(fly):
    tracker = {"type": "star_tracker", "noise_arcsec": [5, 5, 40], "mounting_rpy_deg": [10, 20, 30]}
    run = fly(TUMBLE | {"devices.st": tracker, "run.duration_s": 2000})
    error = (rotation(run["truth.attitude"]) * MOUNTING).inv() * rotation(run["sample.st.attitude"])
    np.testing.assert_allclose(error.as_rotvec(degrees=True).std(axis=0) * 3600, [5, 5, 40], rtol=0.04)


def test_star_tracker_and_sun_sensor_see_only_what_they_can(fly, load):
    tracker = {"type": "star_tracker", "sun_exclusion_deg": 40, "earth_exclusion_deg": 20}
    devices = {
        "st": tracker,
        "slow": {"type": "star_tracker", "max_rate_deg_s": 2},
        "sun": {"type": "sun_sensor", "half_angle_deg": 60},
    }
    run = fly(TUMBLE | {"devices": devices, "run.duration_s": 5000, "run.log_period_s": 7})
    attitude, position = rotation(run["truth.attitude"]), run["truth.position_m"]
    sun = -erfa.epv00(*load().mission.epoch.tt(0)[:1], load().mission.epoch.tt(0)[1] + run["t_s"] / 86400)[0]["p"]
    boresight, lit = attitude.apply([0, 0, 1]), run["truth.sunlit"]
    to_sun = np.degrees(erfa.sepp(boresight, sun))
    to_limb = np.degrees(erfa.sepp(boresight, -position) - np.arcsin(6378137 / np.linalg.norm(position, axis=1)))
    assert np.array_equal(run["sample.st.valid"], ((to_sun > 40) | (lit == 0)) & (to_limb > 20))
    assert not run["sample.slow.valid"].any()
    seen = run["sample.sun.valid"] == 1
    assert np.array_equal(seen, (to_sun < 60) & (lit > 0.5))
    assert erfa.sepp(attitude.apply(run["sample.sun.direction"])[seen], sun[seen]).max() < 1e-4


def test_gnss_is_earth_fixed_in_gps_time_after_its_first_fix(fly):
    run = fly({"run.epoch": "2026-01-21T01:40:00Z", "devices.gps": {"type": "gnss", "time_to_first_fix_s": 2}})
    assert list(run["sample.gps.valid"][7:9]) == [0, 1]
    assert (run["sample.gps.gps_week"][8], run["sample.gps.gps_time_of_week_s"][8]) == (2402, 265220)
    position, velocity = run["sample.gps.position_m"][8:], run["sample.gps.velocity_m_s"][8:]
    np.testing.assert_allclose((position[2:] - position[:-2]) / 0.5, velocity[1:-1], atol=1e-3)
    turn = erfa.c2t06a(*erfa.taitt(*erfa.utctai(*(utc := erfa.dtf2d("UTC", 2026, 1, 21, 1, 40, 2)))), *utc, 0, 0)
    np.testing.assert_allclose(position[0], turn @ run["truth.position_m"][8], atol=0.3, rtol=0)


def test_the_magnetometer_sees_the_coils_decay(fly):
    devices = {
        "mag": {"type": "magnetometer", "coil_field_T": 5e-5},
        "mtq": {"type": "magnetorquer", "max_dipole_A_m2": 0.2, "time_constant_s": 0.02},
    }
    run = fly({"devices": devices} | open_loop({"device": "mtq", "dipole_A_m2": [0.2, 0, 0], "on_time_s": 0.21}))
    excess = run["sample.mag.field_T"] - run["truth.field_T"]
    np.testing.assert_allclose(excess[-1], [5e-5 * math.exp(-2), 0, 0], rtol=1e-4, atol=1e-15)


def test_rpm_is_converted_once(fly):
    first = fly({"devices.rw": WHEEL | {"speed_rpm": 6000}})
    again = fly({}, first.folder / "scenario.toml")
    assert again["truth.rw.speed_rad_s"][0] == first["sample.rw.speed_rad_s"][0] == pytest.approx(628.3185)
