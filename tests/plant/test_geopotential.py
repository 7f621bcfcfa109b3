"""EGM96 to its full degree, against SciPy's harmonics. The reference trajectory is in tests/test_validation.py."""

import numpy as np
import pytest
from scipy.special import sph_harm_y

from spacemath.constants import EARTH_MU
from spacemath.geopotential import EGM96_MU, EGM96_RADIUS, rest_of_egm96
from spacemath.harmonics import harmonic_field
from tests.support import ROOT


def potential(place):
    """Beyond that of our point mass."""
    n, m, cosine, sine = np.loadtxt(ROOT / "spacemath" / "data" / "EGM96.txt").T
    radius = np.linalg.norm(place)
    harmonic = sph_harm_y(n.astype(int), m.astype(int), np.arccos(place[2] / radius), np.arctan2(place[1], place[0]))
    harmonic *= (-1) ** m * np.sqrt(4 * np.pi * np.where(m, 2, 1))
    terms = (EGM96_RADIUS / radius) ** n * (cosine * harmonic.real + sine * harmonic.imag)
    return (EGM96_MU * terms.sum() + (EGM96_MU - EARTH_MU)) / radius


@pytest.mark.parametrize("place", [(4.1e6, -3.3e6, 4.0e6), (2e5, 1e5, -6.6e6), (-6.6e6, 1e5, 0.0)])
def test_the_acceleration_to_degree_70_is_the_gradient_of_the_potential(place):
    expected = [(potential(place + step) - potential(place - step)) / 20 for step in 10 * np.eye(3)]
    assert harmonic_field(rest_of_egm96(70, (0.0, 0.0, 0.0)), place) == pytest.approx(expected, abs=1e-10)


def test_the_orbit_filter_keeps_its_receiver_in_the_full_field(fly):
    keys = {"environment.gravity": "egm96", "environment.gravity_degree": 70, "orbit.altitude_km": 400}
    run = fly(keys | {"run.duration_s": 20_000, "run.log_period_s": 10, "requirements": []}, "nadir-wheels")
    assert run["flightsw.gnss.healthy"].all()
    assert run["truth.position_error_m"][10:].max() < 30
