import math

import erfa
import numpy as np
import pytest

from tests.support import events_named, rotation

# An all-seeing tracker, so that these tests are about control.
QUICK = {"devices.star": {"sun_exclusion_deg": 0, "earth_exclusion_deg": 0, "max_rate_deg_s": 30}, "requirements": []}
QUICK |= {"run": {"duration_s": 600, "log_period_s": 0.25}, "spacecraft.attitude_frame": "orbital"}
QUICK["spacecraft.attitude_rpy_deg"] = [20, -10, 100]
SKEWED = {"type": "wheel", "axis": [1, 1, 1], "spin_inertia_kg_m2": 2e-5, "max_torque_N_m": 2e-3, "max_speed_rpm": 6000}


def body_axis(run, axis):
    return rotation(run["truth.attitude"][-1]).apply(axis)


def degrees_between(a, b):
    return math.degrees(math.atan2(np.linalg.norm(np.cross(a, b)), np.dot(a, b)))


def test_each_target_is_met_by_independent_geometry(fly):
    def aimed(**target):
        return fly(QUICK | {"flightsw.target": target, "environment.earth_orientation": "simple"}, "nadir-wheels")

    run = aimed(offset_rpy_deg=[0, 90, 0])
    assert degrees_between(body_axis(run, [1, 0, 0]), run["truth.position_m"][-1]) < 0.2
    assert degrees_between(body_axis(aimed(type="inertial", offset_rpy_deg=[0, 0, 90]), [1, 0, 0]), [0, 1, 0]) < 0.2
    day = erfa.dtf2d("UTC", 2026, 3, 20, 12, 10, 0)
    assert degrees_between(body_axis(aimed(type="sun", axis=[0, -1, 0]), [0, -1, 0]), -erfa.epv00(*day)[0]["p"]) < 0.2
    run = aimed(type="ground", latitude_deg=37, longitude_deg=-2)
    site = erfa.rz(-erfa.era00(*day), np.eye(3)) @ erfa.gd2gc(1, math.radians(-2), math.radians(37), 0)
    assert degrees_between(body_axis(run, [0, 0, 1]), site - run["truth.position_m"][-1]) < 0.2
    assert run["truth.rate_norm_deg_s"][-1] > 0.3


@pytest.mark.parametrize("law", ["pd", "sliding", "sliding_modified"])
def test_q_and_minus_q_give_the_same_commands_and_the_short_way(fly, law):
    def flown(sign):
        target = {"type": "inertial", "offset_wxyz": [sign * 0.8, 0, 0, sign * 0.6]}
        start = {"attitude_frame": "inertial", "attitude_wxyz": [1, 0, 0, 0], "rate_deg_s": [0, 0, 0]}
        flight = {
            "target": target,
            "pointing": {"law": law},
            "slews": {"smooth": False},
            "switching": {"detumble_above_deg_s": 30},
        }
        return fly(QUICK | {"spacecraft": start, "flightsw": flight, "orbit.true_anomaly_deg": -60}, "nadir-wheels")

    plus, minus = flown(1), flown(-1)
    np.testing.assert_array_equal(plus["command.rw3.torque_N_m"], minus["command.rw3.torque_N_m"])
    assert np.sum(plus["truth.rate_rad_s.z"]) * 0.25 == pytest.approx(2 * math.atan2(0.6, 0.8), abs=0.05)


def test_spinning_through_half_a_turn_of_error_gives_no_spike(fly):
    start = {"attitude_rpy_deg": [0, 0, 175], "rate_deg_s": [0, 0, 6]}
    flight = {
        "slews": {"smooth": False},
        "pointing": {"kp_N_m": 1e-4, "kd_N_m_s": 1e-3},
        "switching": {"detumble_above_deg_s": 30},
    }
    run = fly(QUICK | {"spacecraft": start, "flightsw": flight, "run.duration_s": 1200}, "nadir-wheels")
    assert run["truth.pointing_error_deg"].max() > 179
    assert np.abs(run["flightsw.demand.torque_N_m"]).max() < 1e-4 + 1e-3 * math.radians(6) + 1e-5
    assert np.abs(np.diff(run["truth.rate_norm_deg_s"])).max() < 0.4
    assert run["truth.pointing_error_deg"][-1] < 1


def test_the_modified_law_starts_on_its_surface(fly):
    def distance(law):
        gains = {"law": law, "kq_per_s": 0.05, "lambda_N_m_s": 0.002} | (
            {"alpha_per_s": 0.02} if law != "sliding" else {}
        )
        run = fly(QUICK | {"flightsw": {"slews": {"smooth": False}, "pointing": gains}}, "nadir-wheels")
        error = (rotation(run["flightsw.reference.attitude"]).inv() * rotation(run["truth.attitude"]))[:400]
        slip = run["truth.rate_rad_s"][:400] - error.inv().apply(run["flightsw.reference.rate_rad_s"][:400])
        surface = slip + 0.05 * error.as_quat(canonical=True)[:, :3]
        return np.abs(surface - surface[0] * np.exp(-0.02 * run["t_s"][:400, None])).max()

    assert distance("sliding_modified") < 1e-3 < 0.02 < distance("sliding")


def test_a_commanded_slew_is_smooth_and_keeps_its_limits(fly):
    turn = {"at_s": 300, "target": {"offset_rpy_deg": [0, 0, 180]}}
    run = fly(
        QUICK | {"run.duration_s": 800, "flightsw": {"commands": [turn], "slews": {"max_rate_deg_s": 1.0}}},
        "nadir-wheels",
    )
    during = run["flightsw.reference.manoeuvring"] == 1
    assert run["t_s"][during][0] == 300
    assert 0.9 < run["truth.rate_norm_deg_s"][during].max() < 1.05
    assert run["truth.pointing_error_deg"][1200:].max() < 0.15
    assert np.abs(np.diff(run["flightsw.reference.rate_rad_s"][1100:], 2, axis=0)).max() < 1e-6
    assert degrees_between(body_axis(run, [-1, 0, 0]), run["truth.velocity_m_s"][-1]) < 0.3


def test_the_first_approach_to_a_target_counts_as_error(fly):
    assert fly(QUICK, "nadir-wheels")["truth.pointing_error_deg"][10] > 90


def test_a_redundant_array_points_and_sheds_the_speeds_that_cancel(fly):
    run = fly(
        QUICK | {"devices.rw4": SKEWED | {"speed_rpm": -866}, "flightsw.allocation.wheel_clearance": 0}, "nadir-wheels"
    )
    assert run["truth.pointing_error_deg"][-400:].max() < 0.1
    assert abs(run["truth.rw4.speed_rad_s"][-1]) < 20


def test_one_wheel_helps_the_coils(fly):
    wheel = {
        "type": "wheel",
        "axis": [0, 1, 0],
        "spin_inertia_kg_m2": 8e-4,
        "max_torque_N_m": 0.01,
        "max_speed_rpm": 5000,
    }
    run = fly({"devices.rw": wheel}, "magnetic-pd")
    assert run.passed
    assert np.abs(run["truth.rw.speed_rad_s"]).max() > 0.5


def test_without_unloading_a_steady_torque_winds_the_wheels_up(fly):
    def stored(**allocation):
        keys = {
            "run.duration_s": 30000,
            "flightsw.target.offset_rpy_deg": [0, 45, 0],
            "flightsw.allocation": allocation,
        }
        return fly(keys, "nadir-wheels")["truth.momentum_norm_N_m_s"][-6000:].max()

    assert stored(unloading_per_s=0) > 10 * stored()


def test_a_users_torque_goes_through_the_same_allocation(fly, tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Pd:\n    def step(self, t, samples, e):\n"
        "        return {'torque_N_m': -2e-3 * e.attitude_error[1:] - 7e-3 * e.rate_error_rad_s}\n"
    )
    run = fly(QUICK | {"flightsw": {"mode": "custom", "controller": {"file": "mine.py"}}}, "nadir-wheels")
    assert run["truth.pointing_error_deg"][-400:].max() < 0.15
    assert run["truth.momentum_norm_N_m_s"][-1] < 0.6 * run["truth.momentum_norm_N_m_s"][0]


def test_a_fast_tumble_ends_pointing_until_the_craft_is_calm(fly):
    run = fly(
        {
            "flightsw.mode": "pointing",
            "devices.gnss.time_to_first_fix_s": 0,
            "flightsw.slews.smooth": False,
            "devices": {f"rw{n}": {"max_torque_N_m": 1e-4} for n in (1, 2, 3)},
        },
        "commissioning",
    )
    first, *_, last = events_named(run, "mode")
    assert "detumble: the rate" in first["message"]
    assert last["message"].startswith("pointing")
    assert len(events_named(run, "mode")) <= 6


def test_a_commanded_mode_holds_until_the_next_command(fly):
    commands = [{"at_s": 100, "mode": "detumble"}, {"at_s": 400, "mode": "idle"}, {"at_s": 500, "mode": "pointing"}]
    run = fly(QUICK | {"flightsw.commands": commands}, "nadir-wheels")
    assert [(event["t_s"], event["message"].split(":")[0]) for event in events_named(run, "mode")] == [
        (command["at_s"], command["mode"]) for command in commands
    ]
    assert not run["command.rw1.torque_N_m"][400:2000].any()


def test_pointing_is_identical_over_every_link(fly):
    runs = [fly(QUICK | {"run.duration_s": 100}, "nadir-wheels", link=link) for link in ("inproc", "zmq", "serial")]
    assert runs[0].telemetry.equals(runs[1].telemetry)
    assert runs[0].telemetry.equals(runs[2].telemetry)
