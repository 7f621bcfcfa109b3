import tomllib

import numpy as np
import pytest

from flightsw.laws.linear import LinearLoop
from flightsw.laws.pd import Pd
from hil.design.torques import budget
from spacemath.targets import Target
from tests.support import command_line


def pasted(output):
    return tomllib.loads(output.partition("# To paste into the scenario")[2].partition("Report:")[0])


def test_floquet_tells_the_studys_gain_from_three_times_it(load):
    loop = LinearLoop(load({}, "magnetic-pd").mission.configs[""], Target(), 0.25)
    good, bad = loop.multipliers([Pd(kp_N_m=kp, kd_N_m_s=1e-2) for kp in (1e-5, 3e-5)])
    assert good < 1 < 3 < bad


def test_designed_gains_put_the_poles_where_they_were_meant(load):
    config, settings = load({}, "nadir-wheels").mission.crafts[""]
    poles = LinearLoop(config, Target(), 0.25).poles(settings.pointing)
    np.testing.assert_allclose(-poles.real / np.abs(poles), 0.9, rtol=0.01)
    np.testing.assert_allclose(sorted(np.abs(poles))[::2], [0.199, 0.199, 0.3], rtol=0.01)


@pytest.mark.parametrize(("name", "method"), [("nadir-wheels", "LQR"), ("magnetic-sliding", "Floquet 1")])
def test_the_gains_to_paste_fly(fly, tmp_path, name, method):
    done = command_line("design", "gains", name, "--starts", 2, "--out", "design")
    assert method in done.stdout, done.stderr
    assert fly(pasted(done.stdout), name).passed
    assert (tmp_path / "design" / "report.html").exists()


def test_the_budget_bounds_what_a_tumble_meets(fly, load):
    keys = {
        "run.duration_s": 6000,
        "flightsw.mode": "idle",
        "spacecraft.rate_deg_s": [1, 2, 3],
        "spacecraft.residual_swing_A_m2": [0, 0, 0],
    }
    run = fly(keys, "commissioning")
    worst = budget(load(keys, "commissioning").tables.spacecraft, np.array([600.0]), 100)
    for name, signal in {
        "gravity gradient": "gravity",
        "air": "air",
        "sunlight": "light",
        "residual dipole": "residual",
    }.items():
        assert 0.7 < run[f"truth.{signal}_torque_N_m"].max() / worst[name][0] < 1.2, name


def test_the_torque_tool_keeps_the_papers_models_at_geostationary_height():
    done = command_line("design", "torques", "geo-stabilisation")
    assert pasted(done.stdout) == {
        "environment": {"gravity_gradient": True, "solar_pressure": True, "atmosphere": "none"}
    }
