"""The field of a potential V = R·Σ (R/r)ⁿ⁺¹ Pₙₘ(sin φ)(g·cos mλ + h·sin mλ), which serves both magnetism and gravity."""

import math

import numpy as np

from spacemath.compiled import Floats, Record, kernel
from spacemath.vectors import Vec3, dot


class Harmonics(Record):
    degree: int
    row: int  # terms are stored at degree · row + order
    radius_m: float
    g: Floats  # unnormalised, in the field's own unit. To degree 70 that is well within a double's range
    h: Floats
    cosines: Floats  # work space: the solid harmonics at the last position
    sines: Floats
    rise: Floats  # factors of the recursion in degree
    fall: Floats


def blank_harmonics(degree: int, row: int, radius_m: float) -> Harmonics:
    """`row` is at least two more than the degree."""
    n, m = np.divmod(np.arange(row * row), row)
    apart = np.maximum(n - m, 1)
    arrays = {name: np.zeros(row * row) for name in ("g", "h", "cosines", "sines")}
    return Harmonics(
        degree=degree, row=row, radius_m=radius_m, rise=(2 * n - 1) / apart, fall=(n + m - 1) / apart, **arrays
    )


def schmidt_factor(n: int, m: int) -> float:
    """From a Schmidt semi-normalised coefficient to a plain one."""
    return math.sqrt((2.0 if m else 1.0) * math.factorial(n - m) / math.factorial(n + m))


@kernel
def _solid_harmonics(model: Harmonics, position: Vec3) -> None:
    """Cunningham's recursion, which is Cartesian and so has no trouble at the poles."""
    v, w, rise, fall, row = model.cosines, model.sines, model.rise, model.fall, model.row
    shrink = model.radius_m / dot(position, position)
    x, y, z, squared = position[0] * shrink, position[1] * shrink, position[2] * shrink, model.radius_m * shrink
    v_diagonal, w_diagonal = math.sqrt(squared), 0.0
    for m in range(model.degree + 2):
        v_last, w_last, v_before, w_before = v_diagonal, w_diagonal, 0.0, 0.0
        v[m * row + m], w[m * row + m] = v_last, w_last
        for n in range(m + 1, model.degree + 2):
            at = n * row + m
            up, down = rise[at] * z, fall[at] * squared
            v_last, v_before = up * v_last - down * v_before, v_last
            w_last, w_before = up * w_last - down * w_before, w_last
            v[at], w[at] = v_last, w_last
        odd = 2.0 * m + 1.0
        v_diagonal, w_diagonal = odd * (x * v_diagonal - y * w_diagonal), odd * (x * w_diagonal + y * v_diagonal)


@kernel
def harmonic_field(model: Harmonics, position: Vec3) -> Vec3:
    """−∇V; position and field in Earth-fixed axes."""
    _solid_harmonics(model, position)
    v, w, row = model.cosines, model.sines, model.row
    x = y = z = 0.0
    for n in range(model.degree + 1):
        above = (n + 1) * row
        zonal = model.g[n * row]
        x += zonal * v[above + 1]
        y += zonal * w[above + 1]
        z += zonal * (n + 1) * v[above]
        for m in range(1, n + 1):
            g, h, at = model.g[n * row + m], model.h[n * row + m], above + m
            factor = float((n - m + 2) * (n - m + 1))
            x += 0.5 * (g * v[at + 1] + h * w[at + 1] - factor * (g * v[at - 1] + h * w[at - 1]))
            y += 0.5 * (g * w[at + 1] - h * v[at + 1] + factor * (g * w[at - 1] - h * v[at - 1]))
            z += (n - m + 1) * (g * v[at] + h * w[at])
    return x, y, z
