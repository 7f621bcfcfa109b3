import math

import numpy as np
import pytest

import hil
from tests.support import open_loop, rotation

CMG = {"type": "cmg_cluster", "momentum_N_m_s": 0.002}
ENGINE = {"type": "thruster", "axis": [0, 1, 0], "thrust_N": 0.5, "exhaust_speed_m_s": 50}
FREE = {"environment": {"gravity_gradient": False, "magnetic_field": "none"}}


def test_body_and_gimbals_trade_momentum_as_the_studys_formula_says(fly):
    keys = FREE | {
        "devices.cmg": CMG | {"layout": "scissored", "time_constant_s": 0.3},
        "spacecraft.rate_deg_s": [1, 2, 3],
    }
    run = fly(keys | open_loop({"device": "cmg", "gimbal_rates_rad_s": [0.1, -0.3, 0.2, 0.05]}))
    b1, b2, b3, b4 = (run[f"truth.cmg.gimbal{n}.angle_rad"] for n in range(1, 5))
    stored = 0.002 * np.column_stack(
        [sum(map(np.cos, (b1, b2, b3, b4))), np.sin(b1) + np.sin(b2), np.sin(b3) + np.sin(b4)]
    )
    total = rotation(run["truth.attitude"]).apply(run["truth.rate_rad_s"] * [0.0505, 0.0462, 0.0109] + stored)
    assert np.ptp(stored, axis=0).min() > 5e-4
    assert np.ptp(total, axis=0).max() < 1e-15


@pytest.mark.parametrize("lag_s", [0, 0.4])
def test_the_servo_keeps_its_limits_and_its_lag(fly, lag_s):
    from scipy.integrate import solve_ivp

    one = {"layout": "axes", "gimbal_axes": [[0, 0, 1]], "spin_axes": [[1, 0, 0]], "time_constant_s": lag_s}
    run = fly(
        FREE
        | {"devices.cmg": CMG | one | {"max_rate_rad_s": 0.5, "max_acceleration_rad_s2": 0.3}}
        | open_loop({"device": "cmg", "gimbal_rates_rad_s": [9]})
    )
    servo = solve_ivp(
        lambda _, y: [y[1], min(0.3, (0.5 - y[1]) / (lag_s or 1e-4))],
        (0, 10),
        [0, 0],
        "LSODA",
        run["t_s"],
        rtol=1e-9,
        atol=1e-11,
    )
    np.testing.assert_allclose(run["truth.cmg.gimbal1.angle_rad"], servo.y[0], atol=1e-6)


def test_a_burn_obeys_the_rocket_equation_and_ends_with_the_tank(fly):
    keys = FREE | {"run.duration_s": 30, "devices.engine": ENGINE | {"propellant_kg": 0.1003, "scale_error": 0.1}}
    burning, coasting = fly(keys | open_loop({"device": "engine", "on_time_s": 0.2})), fly(keys)
    gained = (burning["truth.velocity_m_s"] - coasting["truth.velocity_m_s"])[-1]
    assert burning["truth.mass_kg"][[4, -1]] == pytest.approx([4 - 0.8 * 0.55 / 50, 4 - 0.1003])
    assert gained == pytest.approx([0, 50 * math.log(4 / (4 - 0.1003)), 0], abs=1e-3)


def test_a_misaligned_thruster_turns_the_craft(fly):
    engine = ENGINE | {"position_m": [0, -0.1, 0], "misalignment_rad": [0, 0, 1e-4], "exhaust_speed_m_s": 1e9}
    run = fly(FREE | {"devices.engine": engine} | open_loop({"device": "engine", "on_time_s": 1}))
    assert run["truth.rate_rad_s"][-1] == pytest.approx([0, 0, -0.1 * 0.5e-4 * 10 / 0.0109], abs=1e-8)


def test_a_crosslink_is_late_noisy_and_lossy(fly, load):
    other = {
        "orbit": {"altitude_km": 700, "inclination_deg": 50},
        "spacecraft": {"mass_kg": 1, "inertia_kg_m2": [1, 1, 1]},
    }
    link = {"type": "crosslink", "peer": "b", "latency_s": 2, "loss": 0.2, "noise_m": 3}
    run = fly({"others.b": other, "devices.radio": link, "run.duration_s": 500})
    heard = run["sample.radio.valid"][8:] == 1
    radii = [np.linalg.norm(run[name], axis=1) for name in ("sample.radio.position_m", "b.truth.position_m")]
    assert heard.mean() == pytest.approx(0.8, abs=0.03)
    assert np.std((radii[0][8:] - radii[1][:-8])[heard]) == pytest.approx(3, rel=0.1)
    with pytest.raises(hil.InputError, match=r"devices.radio.peer: is no other spacecraft"):
        load({"devices.radio": link})
