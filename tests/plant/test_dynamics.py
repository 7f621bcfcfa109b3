import math
from datetime import datetime

import erfa
import numpy as np
import ppigrf
import pymsis
import pytest
from scipy.integrate import solve_ivp

from spacemath import constants as c
from spacemath.timescales import Epoch
from tests.support import WHEEL, open_loop, rotation

INERTIA = np.diag([0.0505, 0.0462, 0.0109])
FREE = {"environment.gravity_gradient": False, "environment.gravity": "point"}


def body_momentum(run, wheel=None):
    momentum = run["truth.rate_rad_s"] @ INERTIA
    if wheel:
        momentum[:, 0] += 2e-5 * run[f"truth.{wheel}.speed_rad_s"]
    return rotation(run["truth.attitude"]).apply(momentum)


def earth_fixed(run, epoch):
    times = run["t_s"]
    turn = np.array([erfa.c2t06a(*epoch.tt(t), *epoch.ut1(t), 0.0, 0.0) for t in times])
    return turn, np.einsum("nij,nj->ni", turn, run["truth.position_m"])


def test_a_fast_tumble_keeps_its_energy(fly):
    rate = fly(FREE | {"spacecraft.rate_rad_s": [1, 2, 3], "run.duration_s": 300})["truth.rate_rad_s"]
    energy = np.sum(rate * (rate @ INERTIA), axis=1)
    assert np.ptp(energy) / energy[0] < 1e-6


def test_a_wheel_meeting_its_limit_inside_a_step_conserves_momentum(fly):
    wheel = WHEEL | {"max_speed_rad_s": 110.0, "speed_rad_s": 3.0}
    tumble = {"spacecraft.rate_rad_s": [0.02, -0.03, 0.05], "devices.rw": wheel}
    run = fly(FREE | tumble | open_loop({"device": "rw", "torque_N_m": 1e-3}))
    speed, momentum = run["truth.rw.speed_rad_s"], body_momentum(run, "rw")
    assert speed.max() == pytest.approx(110.0, abs=0.01)
    assert speed[-1] == pytest.approx(110.0, abs=0.01)
    np.testing.assert_allclose(momentum, momentum[[0] * len(momentum)], atol=1e-14)


def test_wheel_friction_follows_its_closed_form_and_then_sticks(fly):
    wheel = WHEEL | {"speed_rad_s": 100.0, "dry_friction_N_m": 2e-5, "viscous_friction_N_m_s": 1e-6}
    run = fly(FREE | {"devices.rw": wheel, "run.duration_s": 60})
    rate = 1e-6 * (1 / 2e-5 + 1 / (0.0505 - 2e-5))
    expected = np.maximum(0.0, 120.0 * np.exp(-rate * run["t_s"]) - 20.0)
    np.testing.assert_allclose(run["truth.rw.speed_rad_s"], expected, atol=2e-3)


@pytest.mark.parametrize("latency_s", [0.0, 0.1, 0.6])
def test_a_command_acts_after_its_latency_and_within_its_limit(fly, latency_s):
    wheel = WHEEL | {"latency_s": latency_s, "max_torque_N_m": 1e-5}
    run = fly(FREE | {"devices.rw": wheel} | open_loop({"device": "rw", "torque_N_m": 1.0}))
    assert run["truth.rate_rad_s.x"][-1] == pytest.approx(-1e-5 * (10 - latency_s) / (0.0505 - 2e-5))


@pytest.mark.parametrize("lag_s", [0.0, 0.01])
def test_coils_give_the_impulse_and_draw_the_power_of_their_on_time(fly, lag_s):
    coils = {"type": "magnetorquer", "max_dipole_A_m2": 0.2, "time_constant_s": lag_s, "full_power_W": 0.4}
    run = fly(
        FREE | {"devices.mtq": coils} | open_loop({"device": "mtq", "dipole_A_m2": [0.1, 0, 0], "on_time_s": 0.1})
    )
    torque = rotation(run["truth.attitude"]).apply(np.cross([0.1, 0, 0], run["truth.field_T"]))
    np.testing.assert_allclose(body_momentum(run)[-1], 0.1 * torque[:-1].sum(axis=0), rtol=2e-3, atol=1e-9)
    assert run["truth.mtq.energy_J"][-1] == pytest.approx(0.4 / 4 * (0.1 - lag_s) * 40, rel=1e-4)


def test_the_logged_field_is_igrf_at_the_logged_place(fly, load):
    run = fly({"run.duration_s": 6000, "run.log_period_s": 101.25, "spacecraft.rate_deg_s": [1, 2, 3]})
    turn, fixed = earth_fixed(run, load().mission.epoch)
    longitude, latitude, radius = erfa.p2s(fixed)
    up, south, east = ppigrf.igrf_gc(
        radius / 1e3, 90 - np.degrees(latitude), np.degrees(longitude), datetime(2026, 3, 20, 12)
    )
    field = 1e9 * np.einsum("nij,nj->ni", turn, rotation(run["truth.attitude"]).apply(run["truth.field_T"]))
    eastward = erfa.s2c(longitude + math.pi / 2, 0.0)
    for expected, direction in [
        (up, erfa.s2c(longitude, latitude)),
        (east, eastward),
        (south, erfa.s2c(longitude, latitude - math.pi / 2)),
    ]:
        np.testing.assert_allclose(np.sum(field * direction, axis=1), expected[0], atol=0.2, rtol=0)


def test_drag_pushes_and_turns_a_box_as_the_formula_says(fly):
    air = {"atmosphere": "constant", "density_kg_m3": 1e-11, "air_turns_with_earth": False}
    box = {"size_m": [0.1, 0.2, 0.3], "centre_of_mass_m": [0, 0, 0.02], "attitude_frame": "orbital"}
    still, windy = fly(FREE | {"spacecraft": box}), fly(FREE | {"spacecraft": box, "environment": air})
    velocity = still["truth.velocity_m_s"][-1]
    drag = 0.5 * 1e-11 * velocity @ velocity * 2.2 * 0.2 * 0.3
    lost = (velocity - windy["truth.velocity_m_s"][-1]) @ velocity / np.linalg.norm(velocity)
    assert lost == pytest.approx(drag / 4.0 * 10, rel=2e-3)
    gained = windy["truth.rate_rad_s.y"][-1] - still["truth.rate_rad_s.y"][-1]
    assert gained == pytest.approx(0.02 * drag / 0.0462 * 10, rel=2e-3)


@pytest.mark.parametrize(("specular", "diffuse", "factor"), [(0, 0, 1), (1, 0, 2), (0, 1, 5 / 3)])
def test_sunlight_presses_on_black_mirror_and_matt_plates(fly, specular, diffuse, factor):
    plate = {"area_m2": 2.0, "normal": [1, 0, 0], "centre_m": [0, 0.01, 0], "specular": specular, "diffuse": diffuse}
    run = fly(FREE | {"spacecraft.plates": [plate], "environment.solar_pressure": True, "run.duration_s": 1})
    force = factor * 2.0 * 4.561e-6 / 0.996**2  # the Sun is on the x axis at the March equinox
    assert run["truth.rate_rad_s.z"][-1] == pytest.approx(0.01 * force / 0.0109, rel=2e-3)


def test_eclipse_lasts_as_long_as_geometry_says(fly):
    run = fly(FREE | {"orbit.inclination_deg": 0, "run.duration_s": 5801, "run.log_period_s": 1})
    assert 1 - run["truth.sunlit"].mean() == pytest.approx(math.asin(6378.137 / 6978.137) / math.pi, abs=1e-3)


def test_sun_and_moon_move_a_high_orbit_as_scipy_finds(fly, load):
    keys = FREE | {"environment.third_bodies": ["sun", "moon"], "orbit.altitude_km": 35786}
    run = fly(keys | {"run.duration_s": 40000, "run.log_period_s": 40000, "flightsw.period_s": 5})
    epoch = load().mission.epoch

    def slope(t, y):
        pull = -c.EARTH_MU * y[:3] / np.linalg.norm(y[:3]) ** 3
        for mu, body in [(c.SUN_MU, -erfa.epv00(*epoch.tt(t))[0]["p"]), (c.MOON_MU, erfa.moon98(*epoch.tt(t))["p"])]:
            apart = body * erfa.DAU - y[:3]
            pull += mu * (apart / np.linalg.norm(apart) ** 3 - body / np.linalg.norm(body) ** 3 / erfa.DAU**2)
        return [*y[3:], *pull]

    start = [*run["truth.position_m"][0], *run["truth.velocity_m_s"][0]]
    expected = solve_ivp(slope, (0, 40000), start, method="DOP853", rtol=1e-12, atol=1e-9).y[:3, -1]
    assert np.linalg.norm(run["truth.position_m"][-1] - expected) < 0.05


def test_msis_density_is_that_of_pymsis_at_the_logged_place(fly, load):
    keys = {"environment.atmosphere": "msis", "orbit.altitude_km": 400, "spacecraft.size_m": 0.1}
    run = fly(keys | {"run.duration_s": 6000, "run.log_period_s": 77})
    longitude, latitude, height = erfa.gc2gd(1, earth_fixed(run, load().mission.epoch)[1])
    moments = np.datetime64("2026-03-20T12:00") + run["t_s"].astype("timedelta64[s]")
    ones = np.ones(len(moments))
    place = np.degrees(longitude), np.degrees(latitude), height / 1e3
    expected = pymsis.calculate(moments, *place, 150 * ones, 150 * ones, 15 * np.outer(ones, np.ones(7)), version=0)
    np.testing.assert_allclose(run["truth.density_kg_m3"], expected[:, 0], rtol=1e-3)
    np.testing.assert_allclose(run["truth.altitude_m"], height, atol=10)


def test_a_decaying_orbit_aborts_at_reentry_and_keeps_its_telemetry(fly):
    keys = {"environment.atmosphere": "exponential", "orbit.altitude_km": 120, "spacecraft.size_m": 0.3}
    run = fly(keys | {"run.duration_s": 9000})
    assert run["truth.density_kg_m3"][0] == pytest.approx(2.438e-8, rel=1e-3)
    assert run.summary["status"] == "aborted"
    assert "re-entered" in run.summary["abort"]
    assert run["truth.altitude_m"][-1] == pytest.approx(80e3, abs=500)


def test_a_sun_synchronous_orbit_keeps_its_local_time(fly):
    orbit = {"orbit.node_local_time_h": "10:30", "orbit.altitude_km": 570, "run.epoch": "2026-04-15T12:00:00Z"}
    run = fly(orbit | {"run.duration_s": 10 * 86400, "run.log_period_s": 86400, "flightsw.period_s": 10})
    normal = np.cross(run["truth.position_m"], run["truth.velocity_m_s"])
    node = np.unwrap(np.arctan2(normal[:, 0], -normal[:, 1]))
    assert math.degrees(node[-1] - node[0]) == pytest.approx(9.856, rel=0.01)
    sun = -erfa.epv00(*Epoch(datetime.fromisoformat(orbit["run.epoch"])).tt(0))[0]["p"]  # the equation of time is nil
    assert 12 + math.degrees(node[0] - math.atan2(sun[1], sun[0])) / 15 == pytest.approx(10.5, abs=0.01)


def test_other_spacecraft_fly_beside_the_first_without_changing_it(fly):
    from tests.support import COAST

    other = {key: COAST[key] for key in ("orbit", "spacecraft")} | {"devices": {"rw": WHEEL}}
    alone = fly({"run.duration_s": 10}, "detumble")
    both = fly(
        {"run.duration_s": 10, "others.b": other | open_loop({"device": "rw", "torque_N_m": 1e-5})},
        "detumble",
        link="zmq",
    )
    assert both.telemetry.select(alone.telemetry.column_names).equals(alone.telemetry)
    assert both["b.truth.rw.speed_rad_s"][-1] == pytest.approx(5.0, rel=1e-3)
