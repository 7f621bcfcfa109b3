"""Air and sunlight on composite shapes, against closed forms."""

import numpy as np
import pytest

from plant.atmosphere import exponential_density
from plant.disturbances.air import air_load
from plant.disturbances.sunlight import light_load
from plant.settings import SpacecraftSettings
from spacemath.constants import SOLAR_PRESSURE
from spacemath.vectors import unit
from tests.support import COAST, open_loop

BODY = COAST["spacecraft"]


def sunlight_on(keys, to_sun):
    plates = SpacecraftSettings(**BODY | keys).lit_surfaces()
    return np.ravel(light_load(plates, 1.0, unit(to_sun)))


@pytest.mark.parametrize("extra", [{}, {"size_m": [0.1, 0.1, 0.3]}], ids=["stacked", "within a box"])
def test_faces_between_touching_parts_are_not_lit(extra):
    units = [{"mass_kg": 1, "size_m": 0.1, "centre_m": [0, 0, z]} for z in (-0.1, 0.0, 0.1)]
    skin = {"mass_kg": 0, "size_m": [0, 0.05, 0.2], "centre_m": [0.05, 0.01, 0]}
    for to_sun in ((0.2, 0.1, 1.0), (1.0, -0.5, -0.3)):
        whole = sunlight_on({"size_m": [0.1, 0.1, 0.3]}, to_sun)
        np.testing.assert_allclose(sunlight_on({"parts": [skin, *units]} | extra, to_sun), whole, atol=3e-6)


def test_a_plate_keeps_its_drag_coefficient_where_it_is_not_hidden():
    sail = {"area_m2": 0.04, "normal": [1, 0, 0], "centre_m": [-0.2, 0.01, 0], "drag_coefficient": 4.0}
    hull = SpacecraftSettings(**BODY, size_m=0.1, shadowing=True, plates=[sail]).hull(None)
    force, torque = air_load(hull, 2.0, (1.0, 0.0, 0.0))
    assert (force[0], torque[2]) == pytest.approx((-(2.2 * 0.01 + 4.0 * 0.03), 4.0 * 0.04 * 0.01))
    assert air_load(hull, 2.0, (-1.0, 0.0, 0.0))[0][0] == pytest.approx(4.0 * 0.04)


@pytest.mark.parametrize(
    ("shape", "area_m2"),
    [({"drag_area_m2": 2.2}, 1.0), ({"panel": {"area_m2": 1.0, "normal": [1, 0, 0]}}, 1.0)],
    ids=["sphere", "panel"],
)
def test_sunlight_pushes_a_drag_area_and_a_panel(fly, shape, area_m2):
    keys = {"spacecraft": shape | {"specular": 0, "diffuse": 0}, "environment.gravity_gradient": False}
    dark, lit = (fly(keys | {"environment.solar_pressure": on})["truth.velocity_m_s"][-1] for on in (False, True))
    # At the default epoch, an equinox, the Sun lies along x at 0.996 au.
    assert (lit - dark)[0] == pytest.approx(-SOLAR_PRESSURE / 0.996**2 * area_m2 / 4.0 * 10, rel=0.005)


def test_the_density_follows_a_thrusting_craft(fly):
    engine = {"type": "thruster", "axis": [1, 0, 0], "thrust_N": 0.4, "exhaust_speed_m_s": 3e4}
    keys = {"devices.engine": engine, "environment.atmosphere": "exponential", "spacecraft.size_m": 0.1}
    run = fly(keys | open_loop({"device": "engine", "on_time_s": 0.25}) | {"run.duration_s": 600})
    height_m = run["truth.altitude_m"]
    assert np.ptp(height_m) > 15e3
    np.testing.assert_allclose(run["truth.density_kg_m3"], exponential_density(height_m / 1e3), rtol=0.005)
