import pytest

import hil
from tests.support import events_named


def struck(fly, scenario, keys=None, **fault):
    run = {"duration_s": 14_000, "log_period_s": 2}
    return fly({"faults": [{"at_s": 9000, **fault}], "run": run, "requirements": []} | (keys or {}), scenario)


@pytest.mark.parametrize("device", ["rw1", "rw3"])
def test_cutting_a_wheel_that_is_stuck_on_keeps_the_rate_down(fly, device):
    cut, uncut = (
        struck(fly, "cubesat-3u", keys, device=device, kind="stuck_on") for keys in ({}, {"devices.power": False})
    )
    assert {event["device"] for event in events_named(cut, "power")} == {device}
    assert cut["truth.rate_norm_deg_s"][4500:].max() < min(15, 0.7 * uncut["truth.rate_norm_deg_s"][4500:].max())


def test_a_frozen_sensor_comes_back_after_a_power_cycle(fly):
    cycled, left = (
        struck(fly, "commissioning", keys, device="gyro", kind="stuck") for keys in ({}, {"devices.power": False})
    )
    assert [event["message"] for event in events_named(cycled, "power")] == ["gyro is switched off for 1 s"]
    assert (cycled["flightsw.gyro.healthy"][-1], left["flightsw.gyro.healthy"][-1]) == (1, 0)


@pytest.mark.parametrize(
    ("feeds", "cause"), [(["gyr"], "gyr is no device"), (["gyro", "gyro"], "has an outlet already")]
)
def test_an_outlet_feeds_one_device_that_exists(feeds, cause):
    with pytest.raises(hil.InputError, match=cause):
        hil.load_scenario("cubesat-3u", {"devices.power.feeds": feeds})


def test_a_cut_that_has_no_effect_is_noticed(fly):
    faults = [{"device": "power", "kind": "off", "at_s": 8000}, {"device": "rw1", "kind": "stuck_on", "at_s": 9000}]
    run = struck(fly, "cubesat-3u", {"faults": faults})
    assert events_named(run, "power")[1]["message"] == "rw1 still answers, so its switch has not cut it"


def test_an_outlet_stays_off_while_the_link_is_cut(fly):
    faults = [{"device": "rw1", "kind": "stuck_on", "at_s": 9000}]
    faults += [{"device": "link", "kind": "cut", "at_s": 9200, "duration_s": 120}]
    run = struck(fly, "cubesat-3u", {"faults": faults})
    speed = abs(run["truth.rw1.speed_rad_s"])
    assert speed[4600:4700].max() <= speed[4550]


def test_a_slow_switch_is_given_its_time(fly):
    run = struck(fly, "cubesat-3u", {"devices.power.latency_s": 3}, device="rw1", kind="stuck_on")
    assert {event["message"].split(" for ")[0] for event in events_named(run, "power")} == {"rw1 is switched off"}


def test_a_frozen_gyro_is_found_although_its_steps_are_larger_than_its_noise(fly):
    gyro = {"angle_random_walk_rad_rts": 0, "noise_rad_s": 1e-4, "resolution_rad_s": 1.5e-4}
    run = struck(
        fly, "commissioning", {f"devices.gyro.{key}": each for key, each in gyro.items()}, device="gyro", kind="stuck"
    )
    first = events_named(run, "fault")[0]
    assert ("gyro is stuck" in first["message"], 9000 < first["t_s"] < 9030) == (True, True)


def test_with_no_switch_the_coils_beside_one_that_is_stuck_on_stay_in_use(fly):
    keys = {"devices.power": False, "devices.mtq.time_constant_s": 0.01}
    run = struck(fly, "cubesat-3u", keys, device="mtq", kind="stuck_on", axis="x")
    assert {event["message"][:12] for event in events_named(run, "fault") if event["device"] == "mtq"} == {
        "mtq's x coil"
    }
