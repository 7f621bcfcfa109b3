"""The main field as a spherical-harmonic sum, with IGRF-14 coefficients (IAGA, doi:10.5281/zenodo.14012302)."""

from functools import cache
from pathlib import Path

import numpy as np

from spacemath.compiled import Floats
from spacemath.constants import GEOMAGNETIC_RADIUS
from spacemath.harmonics import Harmonics, blank_harmonics, schmidt_factor

MAX_DEGREE = 13
IGRF_YEARS = (1900.0, 2030.0)
_ROW = MAX_DEGREE + 3  # terms are stored at degree · _ROW + order


def blank_field(degree: int) -> Harmonics:
    return blank_harmonics(degree, _ROW, GEOMAGNETIC_RADIUS)


def set_axial_dipole(model: Harmonics, g10_T: float) -> None:
    model.g[_ROW] = g10_T


def set_igrf(model: Harmonics, year: float) -> None:
    """Interpolate the table in time; past its end, carry on with the last secular variation."""
    years, g, h = _igrf_table()
    after = int(np.clip(np.searchsorted(years, year), 1, len(years) - 1))
    weight = (year - years[after - 1]) / (years[after] - years[after - 1])
    model.g[:] = g[after - 1] + weight * (g[after] - g[after - 1])
    model.h[:] = h[after - 1] + weight * (h[after] - h[after - 1])


@cache
def _igrf_table() -> tuple[Floats, Floats, Floats]:
    text = (Path(__file__).parent / "data" / "IGRF14.shc").read_text("utf-8")
    _, header, *rows = [line.split() for line in text.splitlines() if line and not line.startswith("#")]
    g, h = np.zeros((2, len(header), _ROW * _ROW))
    for degree, order, *nanotesla in rows:
        n, m = int(degree), abs(int(order))
        schmidt = schmidt_factor(n, m)
        (h if int(order) < 0 else g)[:, n * _ROW + m] = np.array(nanotesla, dtype=float) * schmidt * 1e-9
    return np.array(header, dtype=float), g, h
