import pytest

from tests.support import column, events_named

POINTING = {"run": {"duration_s": 2400, "log_period_s": 1}, "flightsw.mode": "pointing", "requirements": []}
POINTING |= {"spacecraft": {"rate_deg_s": [0, 0, 0], "attitude_frame": "orbital", "attitude_rpy_deg": [0, 0, 0]}}
POINTING |= {"devices.gnss.time_to_first_fix_s": 0}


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
    assert column(run, "truth.pointing_error_deg")[600:].max() < worst_deg
    assert column(run, "flightsw.unhealthy_devices")[-1] == 0
    assert len(events_named(run, "recovered")) == len(faults)


@pytest.mark.parametrize(
    ("device", "reason"), [("gyro", "no healthy sensor gives the rate"), ("rw1", "do not reach every axis")]
)
def test_without_redundancy_it_falls_back_to_detumble_and_returns(fly, device, reason):
    run = through(fly, "commissioning", device=device, kind="off")
    down, up = events_named(run, "mode")
    assert reason in down["message"]
    assert 900 < down["t_s"] < 920 < 1230 < up["t_s"]
    assert column(run, "truth.pointing_error_deg")[-1] < 0.1


def test_b_dot_goes_round_a_dead_coil(fly):
    run = fly({"faults": [{"device": "mtq", "kind": "off", "axis": "x", "at_s": 0}]}, "detumble")
    assert "mtq's x coil" in events_named(run, "fault")[0]["message"]
    assert (abs(column(run, "command.mtq.dipole_A_m2.x")[:3000]) > 0).mean() < 0.1
    assert run.passed


def test_a_restart_forgets_everything_and_finds_nadir_again(fly):
    run = fly(
        {"faults": [{"device": "flightsw", "kind": "restart", "at_s": 9000}], "requirements": []}, "commissioning"
    )
    assert list(column(run, "flightsw.residual_dipole_A_m2.x")[8999:9001] > 0.001) == [True, False]
    assert [round(event["t_s"], -2) for event in events_named(run, "mode")][1:] == [9000]
    assert column(run, "truth.pointing_error_deg")[9500:].max() < 0.1
