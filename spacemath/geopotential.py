"""EGM96, by NASA and NIMA, less the point mass and the zonal terms that `earth_gravity` has already."""

import math
from functools import cache
from pathlib import Path

import numpy as np

from spacemath.compiled import Floats
from spacemath.constants import EARTH_MU, EARTH_RADIUS
from spacemath.harmonics import Harmonics, blank_harmonics, schmidt_factor
from spacemath.vectors import Vec3

EGM96_MU, EGM96_RADIUS = 3.986004415e14, 6378136.3


@cache
def _table() -> Floats:
    return np.loadtxt(Path(__file__).parent / "data" / "EGM96.txt", encoding="utf-8")


def rest_of_egm96(degree: int, zonal: Vec3) -> Harmonics:
    """Its field is an acceleration. `zonal` is J2, J3 and J4."""
    highest = max(degree, 4)
    model, surface = blank_harmonics(highest, highest + 3, EGM96_RADIUS), -EGM96_MU / EGM96_RADIUS**2
    for n, m, cosine, sine in _table()[_table()[:, 0] <= degree].tolist():
        factor, at = surface * math.sqrt(2.0 * n + 1.0) * schmidt_factor(int(n), int(m)), int(n * model.row + m)
        model.g[at], model.h[at] = factor * cosine, factor * sine
    model.g[0] = surface * (1.0 - EARTH_MU / EGM96_MU)
    for n, known in enumerate(zonal, 2):
        model.g[n * model.row] += surface * known * EARTH_MU / EGM96_MU * (EARTH_RADIUS / EGM96_RADIUS) ** n
    return model
