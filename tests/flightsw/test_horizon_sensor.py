import numpy as np

from tests.support import events_named, rotation

HORIZON = {"devices.horizon": {"type": "horizon_sensor", "noise_deg": 0.2}}


def test_it_sees_the_earth_only_within_its_field_of_view(fly):
    sensor = {"type": "horizon_sensor", "half_angle_deg": 40}
    keys = {"devices.horizon": sensor, "run": {"duration_s": 600, "log_period_s": 1}, "requirements": []}
    run = fly(keys | {"flightsw.mode": "idle", "spacecraft.rate_deg_s": [2, 1, 0]}, "cubesat-3u")
    nadir = rotation(run["truth.attitude"]).inv().apply(-run["truth.position_m"])
    nadir /= np.linalg.norm(nadir, axis=1, keepdims=True)
    is_seen = run["sample.horizon.valid"] == 1
    assert 0.02 < is_seen.mean() < 0.5
    np.testing.assert_array_equal(is_seen, nadir[:, 2] > np.cos(np.radians(40)))
    np.testing.assert_allclose(run["sample.horizon.direction"][is_seen], nadir[is_seen], atol=1e-6)


def test_the_filter_is_the_better_for_it(fly):
    without, run = fly({}, "cubesat-3u"), fly(HORIZON, "cubesat-3u")
    late = run["t_s"] > 0.6 * run["t_s"][-1]
    assert run["truth.knowledge_error_deg"][late].mean() < 0.5 * without["truth.knowledge_error_deg"][late].mean()
    assert 0 < np.nanmedian(run["flightsw.horizon.test_ratio"][late]) < 1
    assert events_named(run, "fault") == []


def test_one_that_a_tracker_contradicts_is_isolated(fly):
    faults = [{"device": "horizon", "kind": "bias", "at_s": 9000}]
    run = fly(HORIZON | {"faults": faults, "run.duration_s": 9600, "requirements": []}, "soak")
    assert {event["device"] for event in events_named(run, "fault")} == {"horizon"}
