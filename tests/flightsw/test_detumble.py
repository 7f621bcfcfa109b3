import math

import numpy as np
import pytest

from tests.support import events_named, open_loop
from validation import magnetic

SHORT = {"run": {"duration_s": 60, "log_period_s": 0.25}, "requirements": []}


def field_error(run):
    used = np.any(np.diff(run["flightsw.field_T"], axis=0), axis=1)
    return np.abs(run["flightsw.field_T"] - run["truth.field_T"])[1:][used].max()


@pytest.mark.parametrize("period_s", [0.25, 0.02])
@pytest.mark.parametrize("latency_s", [0.0, 0.07])
def test_control_uses_only_samples_from_the_quiet_window(fly, period_s, latency_s):
    slow_coils = {"devices.mtq": {"time_constant_s": 0.02, "latency_s": latency_s}, "flightsw.period_s": period_s}
    keys = SHORT | slow_coils | {"run": {"duration_s": 60, "log_period_s": period_s}}
    quiet, noisy = fly(keys, "detumble"), fly(keys | {"flightsw.quiet_window_s": 0}, "detumble")
    assert np.abs(quiet["truth.mtq.dipole_A_m2"]).max() > 0.05
    assert field_error(quiet) < 1e-6
    assert field_error(noisy) > 2e-5


def test_one_wild_sample_is_rejected_without_a_kick(load):
    def commands(spike):
        software = load({}, "detumble").mission.flight_software()
        sample, history = software.bus.samples["mag"], []
        for tick in range(12):
            sample.valid, sample.time_s = True, tick * 0.25
            sample.field_T = (2e-4, 0, 0) if spike and tick == 6 else (2e-5 + 1e-8 * tick, 1e-5, 0)
            software.step(tick)
            history.append([*software.bus.commands["mtq"].dipole_A_m2, software.signals["flightsw.mode"].cell.value])
        assert [event for event in software.events if event.device == "mag"] == []
        return np.array(history)

    assert commands(spike=False)[6, 0] < -1e-3
    np.testing.assert_allclose(commands(spike=True), commands(spike=False), rtol=2e-3)


def test_a_magnetometer_ten_times_too_large_is_a_named_fault(fly):
    run = fly(SHORT | {"devices.mag.scale_error": 9.0}, "detumble")
    (fault,) = events_named(run, "fault")
    assert fault["device"] == "mag"
    assert "implausible" in fault["message"]
    assert not run["command.mtq.dipole_A_m2"].any()


def test_a_second_magnetometer_takes_over(fly):
    assert fly(
        {"devices.mag.scale_error": 9.0, "devices.spare": {"type": "magnetometer", "noise_T": 5e-8}}, "detumble"
    ).passed


def test_saturation_keeps_the_direction_and_is_flagged(fly):
    coils = {"devices.mtq": {"type": "magnetorquer", "max_dipole_A_m2": [0.2, 0.2, 0.05]}}
    run = fly(coils | open_loop({"device": "mtq", "dipole_A_m2": [0.1, 0.1, 0.1]}))
    np.testing.assert_allclose(run["command.mtq.dipole_A_m2"], 0.05)
    assert run["flightsw.saturated"].all()


def test_a_laws_demand_keeps_its_direction_through_turned_and_separate_coils(fly):
    rod = {"type": "magnetorquer", "max_dipole_A_m2": [0.05, 0, 0], "mounting_rpy_deg": [0, -90, 0]}
    pair = {"max_dipole_A_m2": [0.2, 0.1, 0], "mounting_rpy_deg": [0, 0, 90]}
    run = fly(SHORT | {"devices.mtq": pair, "devices.rod": rod}, "detumble")
    x, y, _ = run["command.mtq.dipole_A_m2"].T
    body = np.column_stack([-y, x, run["command.rod.dipole_A_m2.x"]])
    np.testing.assert_allclose(np.cross(body, run["flightsw.demand.dipole_A_m2"]), 0, atol=1e-12)
    assert np.abs(body).max(axis=0) == pytest.approx([0.1, 0.2, 0.05], rel=0.1)


def test_the_default_gain_comes_from_craft_and_orbit(load):
    gain = load({}, "detumble").resolved()["flightsw"]["detumble"]["gain_N_m_s"]
    assert gain == pytest.approx(2 * (2 * math.pi / 5801.2) * (1 + math.sin(math.radians(97.8))) * 0.0109, rel=1e-3)


def test_the_warning_about_a_fast_tumble_gives_the_true_limit(fly, load):
    def keys(rate):
        return {
            "flightsw.period_s": 2,
            "run": {"log_period_s": 2, "duration_s": 600},
            "spacecraft.rate_deg_s": [rate, 0, 0],
        }

    def gained(rate):
        return np.diff(fly(keys(rate), "detumble")["truth.rate_norm_deg_s"][[0, -1]])[0]

    assert load(keys(10), "detumble").warnings == []
    (warning,) = load(keys(50), "detumble").warnings
    assert "limit of 45 deg/s" in warning
    assert gained(41) < 0 < gained(50)


def test_idle_commands_nothing_and_open_loop_holds_each_entry(fly):
    assert not fly(SHORT | {"flightsw.mode": "idle"}, "detumble")["command.mtq.dipole_A_m2"].any()
    entries = [{"at_s": at, "device": "mtq", "dipole_A_m2": [x, 0, 0]} for at, x in [(1.0, 0.1), (0.4, -0.1)]]
    run = fly(SHORT | open_loop(*entries), "detumble")
    assert list(run["command.mtq.dipole_A_m2.x"][:6]) == [0, 0, -0.1, -0.1, 0.1, 0.1]
    assert not run["flightsw.field_valid"][-1]  # coils that never rest leave no quiet sample


def test_a_larger_residual_dipole_leaves_a_faster_tumble():
    rates = [magnetic.final_rate(dipole) for dipole in (0.0, 0.05, 0.5)]
    assert rates == pytest.approx([0.0017, 0.0022, 0.0088], rel=0.5)
    assert rates[2] > 2 * max(rates[:2])
