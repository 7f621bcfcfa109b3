import numpy as np
import pytest

from tests.support import CASES, events_named

POINTING = {"run": {"duration_s": 2400, "log_period_s": 1}, "flightsw.mode": "pointing", "requirements": []}
POINTING |= {"spacecraft": {"rate_deg_s": [0, 0, 0], "attitude_frame": "orbital", "attitude_rpy_deg": [0, 0, 0]}}
POINTING |= {"devices.gnss.time_to_first_fix_s": 0}
NO_SWITCH = {"devices.power": False}


def through(fly, scenario, **fault):
    return fly(POINTING | {"faults": [{"at_s": 900, "duration_s": 300, **fault}]}, scenario)


@pytest.mark.parametrize(
    ("device", "kind", "reason", "worst_deg"),
    [
        ("gyro", "off", "no fresh readings", 0.1),
        ("gyro", "stuck", "stuck", 0.3),
        ("gyro", "bias", "disagrees", 0.1),
        ("gyro2", "noise", "disagrees", 0.1),
        ("mag", "delayed", "no fresh readings", 0.1),
        ("mag", "reversed", "disagrees", 0.1),
        ("star", "bias", "disagrees", 0.1),
        ("sun", "bias", "disagrees", 0.1),
        ("gnss", "bias", "disagrees", 0.1),
        ("gnss", "scale", "implausible", 0.1),
        ("rw1", "off", "no fresh readings", 0.3),
        ("rw2", "reversed", "does not do as it is commanded", 3),
        ("mtq", "bias", "does not do as it is commanded", 0.5),
    ],
)
def test_with_redundancy_the_right_device_is_blamed_and_pointing_holds(fly, device, kind, reason, worst_deg):
    run = through(fly, "soak", device=device, kind=kind)
    faults = events_named(run, "fault")
    assert {event["device"] for event in faults} == {device}
    assert reason in faults[0]["message"]
    assert 900 <= faults[0]["t_s"] < 930
    assert events_named(run, "mode") == []
    assert run["truth.pointing_error_deg"][600:].max() < worst_deg
    assert run["flightsw.unhealthy_devices"][-1] == 0
    assert len(events_named(run, "recovered")) == len(faults)


def test_without_redundancy_it_falls_back_to_detumble_and_returns(fly):
    run, reason = through(fly, "commissioning", device="rw1", kind="off"), "do not reach every axis"
    down, up = events_named(run, "mode")
    assert reason in down["message"]
    assert 900 < down["t_s"] < 920 < 1230 < up["t_s"]
    assert run["truth.pointing_error_deg"][-1] < 0.1


def test_b_dot_goes_round_a_dead_coil(fly):
    run = fly({"faults": [{"device": "mtq", "kind": "off", "axis": "x", "at_s": 0}]}, "detumble")
    assert "mtq's x coil" in events_named(run, "fault")[0]["message"]
    assert (abs(run["command.mtq.dipole_A_m2.x"][:3000]) > 0).mean() < 0.1
    assert run.passed


def test_a_restart_forgets_everything_and_finds_nadir_again(fly):
    run = fly(
        {"faults": [{"device": "flightsw", "kind": "restart", "at_s": 9000}], "requirements": []}, "commissioning"
    )
    assert list(run["flightsw.residual_dipole_A_m2.x"][8999:9001] > 0.001) == [True, False]
    assert [round(event["t_s"], -2) for event in events_named(run, "mode")][1:] == [9000]
    assert run["truth.pointing_error_deg"][9500:].max() < 0.1


def case(fly, name, keys=None):
    """The run, the devices that were blamed in order, and the pointing error."""
    run = fly(keys, CASES / "faults" / f"{name}.toml")
    return run, [event["device"] for event in events_named(run, "fault")], run["truth.pointing_error_deg"]


def restarts(run):
    return sum("starting afresh" in event["message"] for event in run.events)


@pytest.mark.parametrize(
    ("name", "guilty"),
    [
        ("gyro-axis-dead", {"gyro"}),
        ("gyro-axis-reversed", {"gyro"}),
        ("gyro-off", {"gyro"}),
        ("gnss-stuck", {"gnss"}),
        ("tracker-outliers", set()),
        ("trackers-apart", set()),
        ("wheel-friction-healthy", set()),
    ],
)
def test_only_the_guilty_are_isolated_and_pointing_goes_on(fly, name, guilty):
    run, blamed, error = case(fly, name)
    assert (set(blamed), restarts(run)) == (guilty, 0)
    assert error[run["t_s"] > 0.45 * run.summary["simulated_s"] - 1000].max() < (0.2 if not guilty else 0.5)


def test_of_two_receivers_the_one_whose_fixes_are_no_orbit_stays_out(fly):
    run, _, error = case(fly, "gnss-bias-restart")
    assert [run[f"flightsw.{name}.healthy"][-1] for name in ("gnss", "gnss2")] == [0, 1]
    assert (restarts(run), error[-1] < 0.1) == (1, True)


def test_a_rate_that_rises_under_b_dot_changes_the_magnetometer_or_stops_the_coils(fly):
    run, blamed, error = case(fly, "mag-reversed")
    assert (set(blamed), error[-1] < 0.1) == ({"mag"}, True)
    assert run["truth.rate_norm_deg_s"].max() < 15
    alone = {"faults": [{"device": "mag", "kind": "reversed", "at_s": 6000}], "run.duration_s": 40_000}
    run = fly(alone, "detumble")
    assert run["truth.rate_norm_deg_s"][6000:].max() < 15
    assert not run["command.mtq.dipole_A_m2"][-5000:].any()
    assert fly(alone | {"flightsw.fdir.off": ["spin_up"]}, "detumble")["truth.rate_norm_deg_s"].max() > 50


def test_a_wheel_that_has_slowed_does_not_excuse_every_later_rise_under_b_dot(fly):
    keys = {"spacecraft.rate_deg_s": [1, -1, 1], "devices.rw1.speed_rpm": 3000, "flightsw.pointing": False}
    fault = {"device": "mag", "kind": "reversed", "at_s": 1000}
    run = fly(keys | {"faults": [fault], "run.duration_s": 6000, "requirements": []}, "commissioning")
    assert events_named(run, "fault")[0]["message"].startswith("mag makes B-dot raise the rate")
    assert run["truth.rate_norm_deg_s"].max() < 15


def test_a_reversed_field_that_gets_the_only_gyro_blamed_still_stops_the_coils(fly):
    fault = {"device": "mag", "kind": "reversed", "axis": "z", "at_s": 0}
    run = fly({"faults": [fault], "run.seed": 219116661, "requirements": []}, "cubesat-1u")
    assert {"gyro", "mag"} <= {event["device"] for event in events_named(run, "fault")}
    assert run["truth.rate_norm_deg_s"].max() < 12


@pytest.mark.parametrize(
    ("name", "device", "found_s"), [("wheel-seized", "rw1", 10_100), ("coil-reversed", "mtq", 36_100)]
)
def test_retries_of_an_actuator_grow_further_apart_and_end(fly, name, device, found_s):
    run, blamed, _ = case(fly, name)
    times = [event["t_s"] for event in events_named(run, "fault")]
    assert (blamed, times[0] < found_s) == ([device] * 6, True)
    assert (np.diff(times, 2) > 0).all()
    assert run["flightsw.unhealthy_devices"][-1] == 1


def lasting(fly, scenario, at_s, duration_s, keys=None, **fault):
    run = fly(POINTING | (keys or {}) | {"run.duration_s": duration_s, "faults": [{"at_s": at_s, **fault}]}, scenario)
    names = [name for name in run.telemetry.column_names if name.endswith(".healthy")]
    return run, {name.split(".")[1] for name in names if not run[name][-1]}


@pytest.mark.parametrize(
    ("fault", "at_s"),
    [
        ({"device": "gyro", "kind": "drift", "axis": "y"}, 900),
        ({"device": "gyro2", "kind": "drift", "axis": "x"}, 900),
        ({"device": "gyro", "kind": "off", "axis": "z"}, 0),
        ({"device": "star", "kind": "bias", "axis": "y"}, 0),
        ({"device": "star", "kind": "drift", "axis": "x"}, 900),
        ({"device": "star2", "kind": "drift", "axis": "x"}, 900),
    ],
    ids=str,
)
def test_a_fault_that_could_be_either_twins_ends_with_the_right_one_out(fly, fault, at_s):
    run, isolated = lasting(fly, "soak", at_s, 6000, **fault)
    assert isolated == {fault["device"]}
    assert run["truth.pointing_error_deg"][-500:].max() < 0.1


@pytest.mark.parametrize(
    "fault", [{"device": "mag", "kind": "drift", "axis": "x"}, {"device": "star2", "kind": "noise"}], ids=str
)
def test_what_was_learnt_during_a_long_fault_does_not_keep_the_sensor_out(fly, fault):
    keys = {"run.duration_s": 60000, "faults": [{"at_s": 13438, "duration_s": 43200, **fault}]}
    run = fly(keys | {"run.seed": 0}, "soak")
    assert {event["device"] for event in events_named(run, "fault")} == {fault["device"]}
    assert run["flightsw.unhealthy_devices"][run["t_s"] > 58500].max() == 0


@pytest.mark.parametrize(("seed", "at_s"), [(41, 15521), (35, 15050)])
def test_a_trackers_stuck_axis_misleads_nothing_as_the_truth_passes_through_it(fly, seed, at_s):
    fault = {"device": "star", "kind": "stuck", "axis": "y", "at_s": at_s, "duration_s": 14000}
    run = fly({"run": {"duration_s": 32000, "seed": seed}, "faults": [fault]}, "soak")
    assert {event["device"] for event in events_named(run, "fault")} == {"star"}
    assert run["truth.pointing_error_deg"][run["t_s"] > 17400].max() < 0.1


def test_badly_mounted_coarse_sensors_do_not_overrule_a_good_tracker(fly):
    askew = {f"devices.{name}.misalignment_deg": [0, -1.5, 0] for name in ("mag", "mag2", "sun")}
    for size in (0.02, -0.02):
        fault = {"device": "star", "kind": "bias", "size": [size, size, 0], "at_s": 3000}
        run = fly(POINTING | askew | {"run.duration_s": 9000, "faults": [fault]}, "soak")
        assert run["truth.pointing_error_deg"][600:].max() < 0.3


def test_an_isolation_that_its_symptom_outlives_is_undone(fly):
    run = fly({"faults": [{"device": "gnss", "kind": "bias", "axis": "x", "at_s": 0}], "run.duration_s": 13000}, "soak")
    assert [event["device"] for event in events_named(run, "fault")] == ["gnss2", "gnss"]
    assert "gnss2 was not to blame" in events_named(run, "recovered")[0]["message"]
    assert run["truth.position_error_m"][-1] < 10


@pytest.mark.parametrize("axis", [{"axis": "z"}, {}], ids=str)
def test_a_lone_gyro_that_has_drifted_too_far_is_not_tried_again(fly, axis):
    limit = {"flightsw.navigation.largest_gyro_bias_deg_s": 1.5}
    fault = {"device": "gyro", "kind": "drift", "at_s": 600} | axis
    run = fly(POINTING | limit | {"run.duration_s": 6000, "faults": [fault]}, "commissioning")
    assert [event["device"] for event in events_named(run, "fault")] == ["gyro"]
    assert run["truth.rate_norm_deg_s"][600:].max() < 0.5


@pytest.mark.parametrize(("seed", "axis"), [(5, {}), (5, {"axis": "y"}), (8, {"axis": "z"})], ids=str)
def test_each_new_try_of_a_reversed_lone_gyro_is_cut_short(fly, seed, axis):
    fault = {"device": "gyro", "kind": "reversed", "at_s": 0} | axis
    keys = {"run": {"seed": seed, "duration_s": 14000, "log_period_s": 2}, "faults": [fault], "requirements": []}
    run = fly(keys, "cubesat-3u")
    assert run["truth.rate_norm_deg_s"][run["t_s"] > 2000].max() < 10
    assert sum("first attitude" in event["message"] for event in run.events) < 15


def test_wheels_do_not_slew_on_the_field_alone_once_the_gyro_has_failed(fly):
    fault = {"device": "gyro", "kind": "reversed", "at_s": 9304}
    keys = {"run": {"seed": 2080418734, "duration_s": 14000, "log_period_s": 2}, "faults": [fault], "requirements": []}
    run = fly(keys, "cubesat-3u")
    assert run["truth.rate_norm_deg_s"][run["t_s"] > 9000].max() < 8


def test_the_sun_mode_does_not_fight_a_wheel_that_has_run_away(fly):
    fault = {"device": "rw2", "kind": "stuck", "at_s": 9304}
    keys = {"run": {"seed": 1736224591, "duration_s": 22000, "log_period_s": 2}, "faults": [fault], "requirements": []}
    run = fly(keys | NO_SWITCH, "cubesat-3u")
    assert run["truth.rate_norm_deg_s"][run["t_s"] > 16000].max() < 3


def test_a_noisy_lone_tracker_is_isolated_and_not_the_gyro(fly):
    run, isolated = lasting(fly, "commissioning", 900, 2400, device="star", kind="noise")
    assert (isolated, restarts(run)) == ({"star"}, 0)


@pytest.mark.parametrize("fault", [{"device": "rw4"}, {"device": "mtq", "axis": "y"}], ids=str)
def test_spares_oppose_an_actuator_that_is_stuck_on(fly, fault):
    run, isolated = lasting(fly, "soak", 900, 4000, NO_SWITCH, kind="stuck_on", **fault)
    assert isolated <= {fault["device"]}
    assert run["truth.rate_norm_deg_s"].max() < 3
    assert run["truth.pointing_error_deg"][1200:].max() < 0.1


def test_a_spare_wheel_keeps_them_all_from_zero_speed(fly):
    def slowest_rpm(keys):
        run = fly(POINTING | {"faults": []} | keys, "soak")
        assert run["truth.pointing_error_deg"][600:].max() < 0.1
        return min(abs(run[f"truth.rw{n}.speed_rad_s"][600:]).min() for n in range(1, 5)) * 30 / np.pi

    assert slowest_rpm({}) > 300
    assert slowest_rpm({"flightsw.allocation.wheel_clearance": 0}) < 5
