"""The main field as a spherical-harmonic sum, with IGRF-14 coefficients (IAGA, doi:10.5281/zenodo.14012302)."""

import math
from functools import cache
from pathlib import Path

import numpy as np

from spacemath.compiled import Floats, Record, kernel
from spacemath.constants import GEOMAGNETIC_RADIUS
from spacemath.vectors import Vec3, dot

MAX_DEGREE = 13
IGRF_YEARS = (1900.0, 2030.0)
_ROW = MAX_DEGREE + 3  # terms are stored at degree · _ROW + order


class Harmonics(Record):
    degree: int
    g: Floats  # unnormalised Gauss coefficients, in tesla
    h: Floats
    cosines: Floats  # work space: the solid harmonics at the last position
    sines: Floats
    rise: Floats  # factors of the recursion in degree
    fall: Floats


def blank_harmonics(degree: int) -> Harmonics:
    n, m = np.divmod(np.arange(_ROW * _ROW), _ROW)
    apart = np.maximum(n - m, 1)
    arrays = {name: np.zeros(_ROW * _ROW) for name in ("g", "h", "cosines", "sines")}
    return Harmonics(degree=degree, rise=(2 * n - 1) / apart, fall=(n + m - 1) / apart, **arrays)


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
        schmidt = math.sqrt((2.0 if m else 1.0) * math.factorial(n - m) / math.factorial(n + m))
        (h if int(order) < 0 else g)[:, n * _ROW + m] = np.array(nanotesla, dtype=float) * schmidt * 1e-9
    return np.array(header, dtype=float), g, h


@kernel
def _solid_harmonics(model: Harmonics, position: Vec3) -> None:
    """Cunningham's recursion, which is Cartesian and so has no trouble at the poles."""
    v, w, rise, fall = model.cosines, model.sines, model.rise, model.fall
    shrink = GEOMAGNETIC_RADIUS / dot(position, position)
    x, y, z, squared = position[0] * shrink, position[1] * shrink, position[2] * shrink, GEOMAGNETIC_RADIUS * shrink
    v_diagonal, w_diagonal = math.sqrt(squared), 0.0
    for m in range(model.degree + 2):
        v_last, w_last, v_before, w_before = v_diagonal, w_diagonal, 0.0, 0.0
        v[m * _ROW + m], w[m * _ROW + m] = v_last, w_last
        for n in range(m + 1, model.degree + 2):
            at = n * _ROW + m
            up, down = rise[at] * z, fall[at] * squared
            v_last, v_before = up * v_last - down * v_before, v_last
            w_last, w_before = up * w_last - down * w_before, w_last
            v[at], w[at] = v_last, w_last
        odd = 2.0 * m + 1.0
        v_diagonal, w_diagonal = odd * (x * v_diagonal - y * w_diagonal), odd * (x * w_diagonal + y * v_diagonal)


@kernel
def main_field(model: Harmonics, position: Vec3) -> Vec3:
    """B = −∇V in tesla; position and field in Earth-fixed axes."""
    _solid_harmonics(model, position)
    v, w = model.cosines, model.sines
    x = y = z = 0.0
    for n in range(1, model.degree + 1):
        above = (n + 1) * _ROW
        zonal = model.g[n * _ROW]
        x += zonal * v[above + 1]
        y += zonal * w[above + 1]
        z += zonal * (n + 1) * v[above]
        for m in range(1, n + 1):
            g, h, at = model.g[n * _ROW + m], model.h[n * _ROW + m], above + m
            factor = float((n - m + 2) * (n - m + 1))
            x += 0.5 * (g * v[at + 1] + h * w[at + 1] - factor * (g * v[at - 1] + h * w[at - 1]))
            y += 0.5 * (g * w[at + 1] - h * v[at + 1] + factor * (g * w[at - 1] - h * v[at - 1]))
            z += (n - m + 1) * (g * v[at] + h * w[at])
    return x, y, z
