"""Craft with no fault, far from those that FDIR was written beside. It must leave them alone."""

import pytest

import hil
from hil.runs.trial import trial
from tests.support import CASES, events_named
from validation import false_alarms

EXCITE = CASES / "craft/fdir/excite-12u-four-wheels.toml"


@pytest.mark.parametrize("period_s", [0.5, 1, 5])
def test_wheels_are_kept_at_a_long_period(fly, period_s):
    run = fly({"flightsw.period_s": period_s, "devices.gnss.rate_hz": min(1, 1 / period_s)}, EXCITE)
    assert events_named(run, "fault") == []
    assert run.passed or period_s == 5  # which is too slow for its gains


@pytest.mark.parametrize("name", ["cubesat-3u", "nadir-wheels"])
@pytest.mark.parametrize(("rate", "period_s"), [([60, -64, 48], 0.25), ([36, -38, 29], 1)])
def test_a_gyro_is_kept_in_a_fast_tumble(fly, name, rate, period_s):
    keys = {"spacecraft.rate_deg_s": rate, "flightsw.period_s": period_s, "run.duration_s": 6000, "requirements": []}
    assert events_named(fly(keys, name), "fault") == []


@pytest.mark.parametrize("case", range(3, 144, 23))
def test_wrong_beliefs_raise_no_alarm(case):
    assert [each.message for each in trial(false_alarms.tumbling(case)).events if each.name == "fault"] == []


def test_a_tumble_too_fast_for_the_period_is_warned_of():
    def warnings(period_s):
        keys = {"spacecraft.rate_deg_s": [60, 0, 0], "flightsw.period_s": period_s, "devices.gnss.rate_hz": 0.5}
        scenario = hil.load_scenario("cubesat-3u", keys)
        return [each for each in scenario.warnings if "Shorten flightsw.period_s" in each]

    assert (len(warnings(0.25)), len(warnings(2))) == (0, 1)


def test_the_keys_that_a_great_offset_is_warned_with_let_it_be_learnt(fly):
    keys = {"devices.mag.bias_uT": [40, -30, 25]}
    warned = " ".join(hil.load_scenario("cubesat-1u", keys).warnings)
    for key, value in {
        "devices.mag.plausible_below_uT": 118,
        "flightsw.navigation.field_offset_uncertainty_uT": 34,
    }.items():
        assert f"{key} to {value}" in warned
        keys[key] = value
    run = fly(keys, "cubesat-1u")
    assert (run.passed, events_named(run, "fault")) == (True, [])


def test_the_sun_mode_finds_a_sun_that_its_sensor_cannot_see(fly):
    assert fly({}, CASES / "modes/sun-behind-the-sensor.toml").passed


def test_a_spin_that_was_asked_for_outlasts_an_eclipse(fly):
    run = fly({}, CASES / "modes/spinner-in-eclipse.toml")
    assert run["truth.rate_norm_deg_s"][run["t_s"] > 27_000].min() > 350
