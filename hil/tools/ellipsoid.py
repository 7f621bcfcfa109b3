"""The ellipsoid that a magnetometer's readings lie on, and how well they pin it down."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from spacemath.compiled import Floats
from spacemath.sphere import directions

MOST_FITTED = 5000
_PATCHES = np.array(directions(40))


@dataclass
class Ellipsoid:
    centre: Floats
    matrix: Floats  # symmetric; it takes the readings, less the centre, to their lengths
    coverage: float  # the share of directions that were visited
    scatter: float  # the σ of the corrected length, as a share of it
    strays: float  # the share of readings that are far off the surface
    centre_sigma: float  # in its worst direction

    @property
    def radius(self) -> float:
        return 1.0 / float(np.cbrt(np.linalg.det(self.matrix)))

    @property
    def is_roundish(self) -> bool:
        stretch = np.linalg.eigvalsh(self.matrix)
        return bool(0.0 < stretch[2] < 2.0 * stretch[0])


def _symmetric(shape: Floats) -> Floats:
    return shape[0] * np.eye(3) if len(shape) == 1 else np.asarray(shape[[0, 3, 4, 3, 1, 5, 4, 5, 2]].reshape(3, 3))


def fit_ellipsoid(points: Floats, lengths: Floats | None = None, as_sphere: bool = False) -> Ellipsoid:
    """`lengths` is the true length at each point, about 1, if that varies. Stray points count for little."""
    lengths = np.ones(len(points)) if lengths is None else lengths
    middle, stride = np.median(points, axis=0), len(points) // MOST_FITTED + 1
    size = float(np.median(np.linalg.norm(points - middle, axis=1))) or 1.0
    scaled = (points[::stride] - middle) / size

    def misses(guess: Floats) -> Floats:
        matrix = _symmetric(guess[3:])  # as distances, or a huge ellipsoid would seem to fit anything
        excess = np.linalg.norm((scaled - guess[:3]) @ matrix, axis=1) - lengths[::stride]
        return np.asarray(excess / (np.cbrt(np.linalg.det(matrix)) or 1e-30))

    start = [0, 0, 0, 1] if as_sphere else [0, 0, 0, 1, 1, 1, 0, 0, 0]
    fit = least_squares(misses, start, loss="soft_l1", f_scale=0.05, max_nfev=200)
    centre, matrix = middle + size * fit.x[:3], _symmetric(fit.x[3:]) / size

    corrected = (points - centre) @ matrix
    errors = np.abs(np.linalg.norm(corrected, axis=1) / lengths - 1.0)
    scatter = 1.4826 * float(np.median(errors))
    visits = np.bincount((corrected[:: len(errors) // 50_000 + 1] @ _PATCHES.T).argmax(axis=1), minlength=len(_PATCHES))
    covariance = np.linalg.inv(fit.jac.T @ fit.jac + 1e-12 * np.eye(len(start))) * np.mean(fit.fun**2)
    return Ellipsoid(
        centre,
        matrix,
        coverage=float(np.mean(visits > 0.15 * visits.mean())),
        scatter=scatter,
        strays=float(np.mean(errors > max(0.05, 5.0 * scatter))),
        centre_sigma=size * float(np.sqrt(np.linalg.eigvalsh(covariance[:3, :3])[-1])),
    )
