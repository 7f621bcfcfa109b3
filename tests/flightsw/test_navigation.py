import numpy as np
import pytest

from tests.support import events_named, rotation

IDEAL_TRACKER = {"type": "star_tracker", "mounting_rpy_deg": [10, 20, 30]}
WATCHING = {"flightsw": {"mode": "custom", "controller": {"file": "watch.py"}}}


@pytest.fixture(autouse=True)
def _a_controller_that_does_nothing(tmp_path):
    (tmp_path / "watch.py").write_text("class Watch:\n    def step(self, t, samples, estimates):\n        pass\n")


def tumbling(duration_s, **devices):
    return WATCHING | {"run.duration_s": duration_s, "spacecraft.rate_deg_s": [1, -2, 1.5], "devices": devices}


def test_a_noiseless_mounted_tracker_gives_the_truth(fly):
    run = fly(tumbling(30, star=IDEAL_TRACKER, gyro={"type": "gyro"}))
    apart = rotation(run["flightsw.attitude"]).inv() * rotation(run["truth.attitude"])
    assert apart.magnitude().max() < 1e-8


def test_without_a_gyro_the_tracker_gives_the_rate(fly):
    run = fly(tumbling(30, star=IDEAL_TRACKER | {"noise_arcsec": 5}))
    assert run["flightsw.rate_valid"][8:].all()
    np.testing.assert_allclose(run["flightsw.rate_rad_s"][8:], run["truth.rate_rad_s"][8:], atol=1e-3)


@pytest.mark.parametrize(("tracker_s", "gyro_s"), [(2.0, 0.0), (0.0, 0.25), (0.6, 0.25)])
def test_latency_is_allowed_for(fly, tracker_s, gyro_s):
    star = IDEAL_TRACKER | {"latency_s": tracker_s, "rate_hz": 1, "noise_arcsec": 5}
    run = fly(tumbling(120, star=star, gyro={"type": "gyro", "latency_s": gyro_s, "noise_rad_s": 1e-5}))
    assert run["truth.knowledge_error_deg"][100:].max() < 0.01  # a tick of this tumble is 0.7°


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("with_sun", [False, True])
def test_it_starts_from_no_knowledge_on_coarse_sensors(fly, seed, with_sun):
    attitude = np.random.default_rng(seed).normal(size=4)
    keys = {"run": {"seed": seed, "duration_s": 4000}, "spacecraft.attitude_wxyz": attitude / np.linalg.norm(attitude)}
    run = fly(
        keys | {"devices.star": False, "flightsw.mode": "pointing"} | ({} if with_sun else {"devices.sun": False}),
        "commissioning",
    )
    assert run["truth.knowledge_error_deg"][3000:].max() < 3
    assert events_named(run, "fault") == []


def test_an_outlier_is_gated_and_a_lasting_change_restarts_the_filter(load):
    software = load(
        tumbling(10, star={"type": "star_tracker", "noise_arcsec": 10}, gyro={"type": "gyro"})
    ).mission.flight_software()
    star, gyro, seen = software.bus.samples["star"], software.bus.samples["gyro"], []
    for tick in range(100):
        star.valid = gyro.valid = True
        star.time_s = gyro.time_s = tick / 4
        star.attitude = (0.8, 0.6, 0, 0) if tick == 20 or tick >= 50 else (1, 0, 0, 0)
        star.view("attitude")[1:] += 1e-10 * (tick % 2)  # or an axis would count as stuck
        software.step(tick)
        seen.append(software.signals["flightsw.attitude.x"].cell.value)
    assert np.abs(seen[:70]).max() < 1e-9
    assert seen[-1] == pytest.approx(0.6)
    assert sum("starting afresh" in event.message for event in software.events) == 1


def test_the_orbit_beats_the_receiver_and_rides_through_its_outages(fly):
    receiver = {
        "type": "gnss",
        "noise_m": 5,
        "velocity_noise_m_s": 0.05,
        "rate_hz": 1,
        "latency_s": 0.5,
        "half_angle_deg": 120,
    }
    run = fly(
        WATCHING
        | {
            "run": {"duration_s": 12000, "log_period_s": 1},
            "environment.atmosphere": "exponential",
            "devices.gnss": receiver,
            "spacecraft.attitude_rpy_deg": [0, 90, 0],
            "environment.gravity_gradient": False,
        }
    )
    has_fix, error = run["sample.gnss.valid"] == 1, run["truth.position_error_m"]
    assert 0.2 < 1 - has_fix.mean() < 0.5
    assert np.median(error[has_fix]) < 2
    assert error[300:].max() < 50
    assert run.events == [] or all(event["name"] == "warning" for event in run.events)


def test_with_a_receiver_a_wrong_planned_orbit_does_not_matter(fly):
    assert fly({"flightsw.assumes.orbit": {"altitude_km": 700, "true_anomaly_deg": 90}}, "nadir-wheels").passed


def test_the_residual_estimate_follows_an_orbit_periodic_part(fly):
    keys = {"spacecraft.residual_swing_A_m2": [0, 0.01, 0], "flightsw.navigation.residual_walk_A_m2_rts": 3e-4}
    run = fly(keys | {"run.duration_s": 18000}, "nadir-wheels")
    true, estimate = (run[f"{side}.residual_dipole_A_m2.y"][6000:] for side in ("truth", "flightsw"))
    assert np.ptp(true) == pytest.approx(0.02, rel=1e-3)
    assert np.std(estimate - true) < 0.4 * np.std(true)
