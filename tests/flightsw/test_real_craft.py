"""Craft as teams really build them, on default gains and filter settings."""

import numpy as np
import pytest

import hil
from hil.design.gains import GainDesign, Specification
from hil.design.shortfall import reasons
from tests.support import CASES, capture, events_named, rotation
from validation import real_craft

SHORT = {"run.duration_s": 14_000, "requirements": []}
LATE = slice(1000, None)  # at a row every 10 s


def test_each_passes_but_the_one_that_the_manual_owns_to():
    assert [row.cells[0] for row in real_craft.nominal() if not row.met] == ["`beavercube-3u-coils`"]


@pytest.mark.parametrize(
    ("name", "is_mistaken"), [("argus-1u-sun", True), ("pan-3u-no-sun-sensor", True), ("pan-3u-no-gyro", False)]
)
def test_another_season_and_other_errors_pass_with_an_honest_sigma(name, is_mistaken):
    """With no gyro, σ is honest only if the inertia is right. The manual owns to that."""
    passed, _, valid, within = real_craft.flown(name, real_craft.dispersed(name, 1000, is_mistaken))
    assert (passed, within > 0.95 * valid) == (True, True)


@pytest.mark.parametrize("without", [{}, {"devices.diodes": False, "environment.albedo": 0, "flightsw.sun": False}])
def test_it_acquires_with_a_gyro_bias_of_5_deg_s(fly, without):
    run = fly(SHORT | without | {"devices.gyro.bias_deg_s": [3, -3, 3]}, "cubesat-3u")
    assert run["truth.knowledge_error_deg"][LATE].mean() < 4
    np.testing.assert_allclose(run["flightsw.mag.offset_T"][-1], [7e-6, -5e-6, 5e-6], atol=7e-7)


def test_the_offset_is_learned_before_there_is_an_attitude(fly):
    run = fly(SHORT | {"devices.mag.bias_uT": [20, -15, 10]}, CASES / "craft/pan-3u-no-sun-sensor.toml")
    before = run["t_s"] < events_named(run, "attitude")[0]["t_s"]
    np.testing.assert_allclose(run["flightsw.mag.offset_T"][before][-1], [20e-6, -15e-6, 10e-6], atol=1e-6)


@pytest.mark.parametrize(
    "sheet", [{}, {"half_angle_deg": 65}, {"normals": [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1]]}]
)
def test_photodiodes_give_the_sun_within_their_sigma(fly, sheet):
    run = fly(
        SHORT | {"devices.diodes": sheet | {"scale_error": 0.03}, "run.epoch": "2026-03-20T14:46:00Z"}, "cubesat-3u"
    )
    true = rotation(run["truth.attitude"]).inv().apply([1, -0.005, -0.002])  # at that equinox, in GCRS
    error = np.linalg.norm(np.cross(run["flightsw.sun"], true), axis=1)
    valid, sunlit = run["flightsw.sun_valid"] == 1, run["truth.sunlit"]
    assert valid[sunlit == 1].mean() > 0.6 > 0.01 > valid[sunlit == 0].mean()
    assert np.mean((error < 3 * run["flightsw.sun_sigma_rad"])[valid]) > 0.97


def test_a_tracker_s_attitude_is_not_given_up_to_a_magnetometer(fly):
    faults = [{"device": "star", "kind": "off", "at_s": 3000}, {"device": "mag", "kind": "reversed", "at_s": 3100}]
    run = fly({"faults": faults, "run.duration_s": 4000, "requirements": []}, "nadir-wheels")
    assert len(events_named(run, "attitude")) == 1
    assert run["truth.knowledge_error_deg"][-1] < 0.5


def test_a_stale_orbit_is_allowed_for_and_a_new_one_is_taken(fly):
    orbit = hil.load_scenario("cubesat-1u").resolved()["orbit"]
    now = fly(SHORT | {"run.duration_s": 10_000}, "cubesat-1u")
    state = {key: now[f"truth.{key}"][-1] for key in ("position_m", "velocity_m_s")}
    stale = {
        "flightsw.assumes.orbit": orbit | {"true_anomaly_deg": -3},
        "flightsw.navigation.acceleration_uncertainty_m_s2": 0.01,
    }
    run = fly(SHORT | stale | {"flightsw.commands": [{"at_s": 10_000, "orbit": state}]}, "cubesat-1u")
    error_m = run["truth.position_error_m"]
    assert error_m[0] > 350e3 > 3 * error_m[990] > 1e3 > error_m[1002]


def test_a_tle_can_be_sent(fly):
    tle = {"elements_file": CASES / "files/no_checksum.tle"}
    keys = {"orbit": tle, "flightsw.assumes.orbit": {"altitude_km": 500, "inclination_deg": 90}, "run.duration_s": 200}
    run = fly(SHORT | keys | {"flightsw.commands": [{"at_s": 100, "orbit": tle}]}, "cubesat-1u")
    assert run["truth.position_error_m"][9] > 1e5 > 100 > run["truth.position_error_m"][-1]
    assert hil.load_scenario(run.folder).mission.configs[""].uplinks.keys() == {100}


@pytest.mark.parametrize("name", ["cubesat-1u", "cubesat-3u"])
@pytest.mark.parametrize("kind", ["orbit_normal", "inertial"])
def test_an_axis_is_held_with_its_spin_on_coils_and_on_wheels(fly, name, kind):
    run = fly(SHORT | {"flightsw.target": {"type": kind, "axis": [0, 0, 1], "spin_deg_s": -3}}, name)
    normal = np.cross(run["truth.position_m"], run["truth.velocity_m_s"])[-1]
    wanted = normal / np.linalg.norm(normal) if kind == "orbit_normal" else [0, 0, 1]
    apart_deg = np.degrees(np.arccos(rotation(run["truth.attitude"][-1]).apply([0, 0, 1]) @ wanted))
    assert run["truth.pointing_error_deg"][-1] == pytest.approx(apart_deg, abs=1e-3)
    assert apart_deg < 6
    assert np.degrees(run["truth.rate_rad_s.z"][-1]) == pytest.approx(-3, abs=0.2)


@pytest.mark.parametrize(("name", "axis"), [("cubesat-1u", [0, 0, 1]), ("cubesat-3u", [1, 0, 0])])
def test_the_sun_mode_needs_neither_attitude_nor_orbit(fly, name, axis):
    run = fly(SHORT | {"devices.gnss": {"type": "gnss", "time_to_first_fix_s": 1e6}}, name)
    assert not run["flightsw.attitude_valid"].any()
    assert events_named(run, "mode")[-1]["message"] == "sun: the orbit is not known"
    facing = rotation(run["truth.attitude"]).apply(axis)[LATE, 0][run["truth.sunlit"][LATE] == 1]
    assert np.degrees(np.arccos(facing)).mean() < 15


def test_a_bias_wheel_is_held_through_detumbling(fly):
    run = fly(SHORT | {"flightsw.pointing": False, "devices.rw.dry_friction_N_m": 2e-5}, "momentum-bias")
    assert run["truth.rw.speed_rad_s"][400:] == pytest.approx(-2500 * np.pi / 30, rel=0.01)
    assert run["truth.rate_norm_deg_s"][-1] < 0.5


def test_the_example_on_a_real_orbit_passes(fly):
    orbit = {"elements_file": capture("stations_3line.tle"), "satellite": "BURSTCUBE"}
    assert fly({"orbit": orbit, "devices.star.mounting_rpy_deg": [-120, 0, 0]}, "commissioning").passed


def test_the_report_names_a_miscalibrated_sensor(fly):
    run = fly({"devices.star.bias_deg": [0.3, 0, 0]}, "nadir-wheels", report=True)
    assert "star is miscalibrated by about 0.3°" in (run.folder / "report.html").read_text()
    run = fly({"spacecraft.residual_dipole_A_m2": [2, 0, 0]}, "nadir-wheels", report=True)
    assert not run.passed
    assert "miscalibrated" not in (run.folder / "report.html").read_text()


def test_gain_design_gives_the_real_reason():
    scenario = hil.load_scenario(CASES / "craft/beavercube-3u-coils.toml")
    design = GainDesign(scenario, Specification(starts=1))
    why = " ".join(reasons(design.fly(scenario.tables.flightsw.pointing), design.by_rotors, design.held_off_rad()))
    assert "room to spare" in why
    assert "gravity gradient, which alone holds the craft 18° off" in why
