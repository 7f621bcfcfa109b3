"""How much of a tumble a magnetometer has done, cheaply enough to ask between its readings."""

import numpy as np

from hil.tools.ellipsoid import algebraic_sphere, coverage
from spacemath.compiled import Floats

CELL_T, LEAST_RADIUS_T = 3e-6, 10e-6  # a smaller sphere is only noise
LEAST_CELLS, MOST_CELLS = 10, 5000


class Tumble:
    """It keeps one reading for each small cell of the field, so that resting adds nothing."""

    def __init__(self) -> None:
        self._cells, self._points = set[bytes](), np.empty((MOST_CELLS, 3))

    def add(self, field_T: Floats) -> None:
        cell = np.floor(field_T / CELL_T).tobytes()
        if cell not in self._cells and len(self._cells) < MOST_CELLS and np.isfinite(field_T).all():
            self._points[len(self._cells)] = field_T
            self._cells.add(cell)

    def coverage(self) -> float:
        if len(points := self._points[: len(self._cells)]) < LEAST_CELLS:
            return 0.0
        distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
        points = points[distances < 3.0 * np.median(distances)]  # not overflow codes
        centre, radius = algebraic_sphere(points)
        return coverage(points - centre) if radius > LEAST_RADIUS_T else 0.0
