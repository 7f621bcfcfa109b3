import math
from datetime import UTC, datetime, timedelta

import erfa
import numpy as np
import ppigrf
import pytest
from scipy.special import eval_legendre

from spacemath import constants as c
from spacemath.arc import arc_at
from spacemath.eclipse import sunlit_fraction
from spacemath.ephemeris import WorldModel, build_ephemeris, keep_current, to_earth_fixed
from spacemath.geomagnetic import blank_field, set_igrf
from spacemath.gravity import earth_gravity
from spacemath.harmonics import harmonic_field
from spacemath.timescales import GPS_WEEK_S, Epoch

EQUINOX = datetime(2026, 3, 20, 14, 46, tzinfo=UTC)


def igrf(moment):
    model = blank_field(13)
    set_igrf(model, Epoch(moment).decimal_year(0.0))
    return model


def test_igrf_is_within_a_nanotesla_of_ppigrf_in_each_component():
    random = np.random.default_rng(1)
    for _ in range(25):
        moment = datetime(1965, 1, 1) + timedelta(days=random.uniform(0, 64 * 365))
        radius, colatitude, longitude = random.uniform(6400, 9000), random.uniform(0.01, 3.13), random.uniform(-3, 3)
        up = erfa.s2c(longitude, math.pi / 2 - colatitude)
        east = np.array([-math.sin(longitude), math.cos(longitude), 0.0])
        field = 1e9 * np.array(harmonic_field(igrf(moment.replace(tzinfo=UTC)), tuple(up * radius * 1e3)))
        expected = np.ravel(ppigrf.igrf_gc(radius, math.degrees(colatitude), math.degrees(longitude), moment))
        np.testing.assert_allclose([field @ up, field @ np.cross(east, up), field @ east], expected, atol=1.0, rtol=0)


@pytest.mark.parametrize("z", [6878e3, -6878e3])
def test_the_field_is_finite_and_continuous_over_the_poles(z):
    model = igrf(EQUINOX)
    at_pole = harmonic_field(model, (0.0, 0.0, z))
    assert 3e-5 < np.linalg.norm(at_pole) < 6e-5
    for near in [(1.0, 0.0, z), (0.0, -1.0, z)]:
        np.testing.assert_allclose(harmonic_field(model, near), at_pole, atol=1e-10, rtol=0)


def test_zonal_gravity_is_the_gradient_of_its_potential():
    ephemeris = build_ephemeris(Epoch(EQUINOX), WorldModel(gravity="j4", earth_orientation="simple"))

    def bulge(position):
        r = np.linalg.norm(position)
        terms = {2: c.EARTH_J2, 3: c.EARTH_J3, 4: c.EARTH_J4}.items()
        return (
            -c.EARTH_MU / r * sum(j * (c.EARTH_RADIUS / r) ** n * eval_legendre(n, position[2] / r) for n, j in terms)
        )

    position = np.array([3.1e6, -4.2e6, 4.4e6])
    gradient = [(bulge(position + step) - bulge(position - step)) / 20.0 for step in 10.0 * np.eye(3)]
    central = -c.EARTH_MU * position / np.linalg.norm(position) ** 3
    np.testing.assert_allclose(earth_gravity(ephemeris, tuple(position)) - central, gradient, atol=1e-11, rtol=0)


@pytest.mark.parametrize("time_s", [0.0, 3599.0, 500_000.0])
def test_earth_orientation_and_moon_follow_erfa_between_pages(time_s):
    epoch = Epoch(EQUINOX)
    ephemeris = build_ephemeris(epoch, WorldModel())
    keep_current(ephemeris, time_s)
    expected = erfa.c2t06a(*epoch.tt(time_s), *epoch.ut1(time_s), 0.0, 0.0)
    np.testing.assert_allclose(to_earth_fixed(ephemeris, time_s), expected, atol=3e-8)
    np.testing.assert_allclose(
        arc_at(ephemeris.moon, time_s), erfa.moon98(*epoch.tt(time_s))["p"] * erfa.DAU, atol=10, rtol=0
    )


def test_the_sun_crosses_the_equator_at_the_equinox():
    ephemeris = build_ephemeris(Epoch(EQUINOX), WorldModel())
    x, _, z = np.array(ephemeris.to_equator) @ arc_at(ephemeris.sun, 0.0) / c.ASTRONOMICAL_UNIT
    assert x == pytest.approx(0.996, abs=1e-3)
    assert abs(z) < 1e-4


def test_gps_time_matches_a_receiver_log():
    assert divmod(Epoch(datetime(2026, 1, 21, 1, 40, 2, tzinfo=UTC)).gps_seconds(), GPS_WEEK_S) == (2402, 265220)


def test_the_shadow_has_the_width_of_the_earth_and_a_soft_edge():
    sun, radius = (c.ASTRONOMICAL_UNIT, 0.0, 0.0), 7e6
    edge = math.asin(c.EARTH_RADIUS / radius)
    lit = [
        sunlit_fraction((-radius * math.cos(a), radius * math.sin(a), 0.0), sun)
        for a in edge + np.linspace(-6e-3, 6e-3, 61)
    ]
    assert (lit[0], lit[-1]) == (0.0, 1.0)
    assert lit[30] == pytest.approx(0.5, abs=0.01)
    assert 0.0 <= min(np.diff(lit)) <= max(np.diff(lit)) < 0.05
