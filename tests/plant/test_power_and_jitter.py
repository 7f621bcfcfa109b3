import numpy as np
import pytest
from scipy import signal

import hil
from hil.report.spectrum import welch
from tests.plant.test_hinged_panels import FREE, craft, panel
from tests.support import WHEEL, open_loop

ONE_AU = {"run.epoch": "2026-04-04T00:00:00Z"}
CELLS = {"area_m2": 0.01, "efficiency": 0.3}
SUN = np.array([0.9709, 0.2198, 0.0953])  # on that day


def test_cells_that_face_the_sun_give_basilisks_figure_and_nothing_in_eclipse(fly):
    cells = [CELLS | {"normal": side * SUN} for side in (1, -1)]
    keys = {"spacecraft.solar_cells": cells, "spacecraft.load_W": 1.5, "environment": FREE}
    run = fly(ONE_AU | keys | {"run.duration_s": 5800, "run.log_period_s": 10})
    power = run["truth.solar_power_W"]
    assert power[0] == pytest.approx(4.083, abs=0.004)
    assert power == pytest.approx(power[0] * run["truth.sunlit"], abs=0.003)
    assert 0.3 < (power == 0).mean() < 0.4
    assert run["truth.power_balance_W"] == pytest.approx(power - 1.5)


def test_cells_on_a_panel_turn_with_it(fly):
    cells = [CELLS | {"normal": [0, 0, -1], "hinged_panel": 1}]
    heavy = {"mass_kg": 1e7, "inertia_kg_m2": [1e7] * 3, "solar_cells": cells}
    run = fly(craft([panel(angle_rad=1.0)], **heavy) | ONE_AU)
    angle = run["truth.panel1.angle_rad"]
    expected = 4.083 * np.maximum(0, -np.sin(angle) * SUN[0] - np.cos(angle) * SUN[2])
    assert run["truth.solar_power_W"] == pytest.approx(expected, abs=0.02)


def test_a_wheel_draws_its_idle_power_its_heat_and_its_work(fly):
    wheel = WHEEL | {"max_torque_N_m": 2e-3, "idle_power_W": 0.3, "full_power_W": 1.0, "efficiency": 0.5}
    run = fly({"devices.rw": wheel, "environment": FREE} | open_loop({"device": "rw", "torque_N_m": 1e-3}))
    work = 0.5 * 1e-3 * run["truth.rw.speed_rad_s"][-1] * 10
    assert run["truth.rw.energy_J"][-1] == pytest.approx((0.3 + 0.25) * 10 + work / 0.5, rel=1e-6)


def shaken(**keys):
    wheel = WHEEL | {"axis": [0, 0, 1], "speed_rad_s": 20.0, "spin_inertia_kg_m2": 1e-9} | keys
    still = {"mode": "idle", "period_s": 0.02, "target": {"type": "inertial"}}
    return {"devices.rw": wheel, "environment": FREE, "flightsw": still, "run.log_period_s": 0.02}


@pytest.mark.parametrize(
    "imbalance", [{"dynamic_imbalance_kg_m2": 1e-6}, {"static_imbalance_kg_m": 1e-5, "position_m": [0, 0, 0.1]}]
)
def test_imbalance_shakes_the_craft_at_the_wheels_speed_by_its_closed_form(fly, imbalance):
    """A torque U·Ω² that turns at Ω swings the rate by U·Ω/J."""
    rates = fly(shaken(**imbalance))["truth.rate_rad_s"]
    assert np.ptp(rates[:, :2], axis=0) / 2 == pytest.approx(1e-6 * 20 / np.array([0.0505, 0.0462]), rel=0.02)
    frequencies, density = welch(rates[:, 0], 0.02)
    assert frequencies[density.argmax()] == pytest.approx(20 / (2 * np.pi), abs=0.11)


@pytest.mark.parametrize("statistic", ["peak", "rms"])
def test_stability_is_the_spread_about_the_mean_of_a_sliding_window(fly, statistic):
    rule = {
        "name": "steady",
        "signal": "truth.attitude_error_deg",
        "stability_s": 1,
        "statistic": statistic,
        "below": 1e-4,
        "from_s": 2,
    }
    run = fly(shaken(dynamic_imbalance_kg_m2=1e-6) | {"requirements": [rule]})
    windows = np.lib.stride_tricks.sliding_window_view(run["truth.attitude_error_deg"], 51, axis=0)[50:]
    spread = np.linalg.norm(windows - windows.mean(axis=2, keepdims=True), axis=1)
    expected = spread.max() if statistic == "peak" else np.sqrt((spread**2).mean(axis=1)).max()
    assert run.summary["requirements"][0]["worst"] == pytest.approx(expected)
    assert not run.passed


def test_a_window_shorter_than_a_tick_is_refused(load):
    with pytest.raises(hil.InputError, match=r"requirements\.0\.stability_s"):
        load(
            {
                "requirements": [
                    {"name": "steady", "signal": "truth.attitude_error_deg", "stability_s": 0.01, "below": 1}
                ]
            }
        )


def test_the_spectrum_is_scipys():
    values = np.random.default_rng(1).normal(size=20000)
    _, power = signal.welch(values, 4.0, np.hanning(4096), detrend="linear")
    assert welch(values, 0.25)[1][:-1] == pytest.approx(np.sqrt(power[1:-1]))
