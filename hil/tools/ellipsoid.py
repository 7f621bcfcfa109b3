"""The ellipsoid that a magnetometer's readings lie on, and how well they pin it down."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from spacemath.compiled import Floats, Mask
from spacemath.sphere import directions

MOST_FITTED, LEAST_COVERAGE = 5000, 0.6
_PATCHES = np.array(directions(40))


@dataclass
class Ellipsoid:
    """Shares are of the radius, and each σ is of the parameter beside it."""

    centre: Floats
    centre_sigma: Floats
    matrix: Floats  # symmetric and positive definite; it takes the readings, less the centre, to their lengths
    matrix_sigma: Floats
    coverage: float  # the share of directions that were visited
    scatter: float  # the σ of the corrected length, from its median miss
    rms: float  # of that miss, without the strays
    strays: float  # the share of readings that are far off the surface
    sensitivity: float  # the rms miss for a unit step of the parameters, in the direction that shows least

    @property
    def radius(self) -> float:
        return 1.0 / float(np.cbrt(np.linalg.det(self.matrix)))

    @property
    def elongation(self) -> float:
        """Its longest axis over its shortest."""
        return float(np.linalg.cond(self.matrix))


def algebraic_sphere(points: Floats) -> tuple[Floats, float]:
    """The centre and radius that solve |p|² = 2 p·c + r² − |c|² by linear least squares."""
    middle = points.mean(axis=0)
    terms = np.column_stack([2.0 * (points - middle), np.ones(len(points))])
    solution = np.linalg.lstsq(terms, np.sum((points - middle) ** 2, axis=1))[0]
    return middle + solution[:3], float(np.sqrt(solution[3] + solution[:3] @ solution[:3]))


def coverage(vectors: Floats) -> float:
    """The share of directions that have more than a trace of the vectors."""
    nearest = (vectors[:: len(vectors) // 50_000 + 1] @ _PATCHES.T).argmax(axis=1)
    visits = np.bincount(nearest, minlength=len(_PATCHES))
    return float(np.mean(visits > 0.15 * visits.mean()))


def _matrix(logarithm: Floats) -> Floats:
    """The exponential of a symmetric matrix, which cannot be a reflection. One number stands for a sphere's."""
    symmetric = logarithm[0] * np.eye(3) if len(logarithm) == 1 else logarithm[[0, 3, 4, 3, 1, 5, 4, 5, 2]]
    exponents, axes = np.linalg.eigh(symmetric.reshape(3, 3))
    return np.asarray(axes * np.exp(exponents.clip(-12.0, 12.0)) @ axes.T)


def _correlation_time(misses: Floats) -> float:
    """How many neighbouring misses amount to one independent one."""
    correlation = np.correlate(misses, misses, "full")[len(misses) :] / (misses @ misses or 1.0)
    return 1.0 + 2.0 * float(correlation[: np.argmax(correlation <= 0.0)].sum())


def soft_iron_shift(points: Floats, sphere: Ellipsoid) -> float:
    """How far a sphere's centre is moved by soft iron, for each unit of the stretch that moves it most."""
    towards = points - sphere.centre
    x, y, z = (towards / np.linalg.norm(towards, axis=1, keepdims=True)).T
    bulges = np.column_stack([x * x - y * y, (3.0 * z * z - 1.0) / np.sqrt(3.0), 2.0 * x * y, 2.0 * x * z, 2.0 * y * z])
    shifts = np.linalg.lstsq(np.column_stack([x, y, z, np.ones(len(x))]), bulges)[0][:3]
    return sphere.radius * float(np.linalg.norm(shifts, 2))


class Pattern(NamedTuple):
    """What the misses of a fit show besides noise."""

    is_stretched: bool
    drift: float  # how far the centre moved from the first point to the last; zero unless that explains half of them


def pattern_in(points: Floats, fit: Ellipsoid, lengths: Floats | None = None) -> Pattern:
    corrected = (points - fit.centre) @ fit.matrix
    sizes = np.linalg.norm(corrected, axis=1)
    misses, towards = sizes - (1.0 if lengths is None else lengths), corrected / sizes[:, None]
    rows = np.abs(misses) <= max(0.05, 5.0 * fit.scatter)

    def explained(*terms: Floats) -> tuple[Floats, float]:
        """The terms' sizes, and the variance that they leave."""
        table = np.column_stack(terms)[rows]
        found = np.linalg.lstsq(table, misses[rows])[0]
        return found, float(np.sum((misses[rows] - table @ found) ** 2)) / max(1, len(table) - len(found)) + 1e-8

    bulges = (towards[:, :, None] * towards[:, None, :]).reshape(-1, 9)
    as_sphere, as_ellipsoid = explained(towards, np.ones(len(points)))[1], explained(towards, bulges)[1]
    found, as_moving = explained(towards * np.linspace(-0.5, 0.5, len(points))[:, None], towards, bulges)
    drift = fit.radius * float(np.linalg.norm(found[:3]))
    return Pattern(as_sphere > 1.2 * as_ellipsoid, drift if as_moving < 0.5 * as_ellipsoid else 0.0)


def fit_ellipsoid(points: Floats, lengths: Floats | None = None, as_sphere: bool = False) -> Ellipsoid:
    """`lengths` is the true length at each point, about 1, if that varies. Stray points are left out."""
    stride = len(points) // MOST_FITTED + 1
    points, lengths = points[::stride], np.ones(len(points))[::stride] if lengths is None else lengths[::stride]
    middle = np.median(points, axis=0)
    size = float(np.median(np.linalg.norm(points - middle, axis=1))) or 1.0
    scaled = (points - middle) / size

    def misses(guess: Floats, rows: Mask | slice = slice(None)) -> Floats:
        matrix = _matrix(guess[3:])  # as distances, or a huge ellipsoid would seem to fit anything
        excess = np.linalg.norm((scaled[rows] - guess[:3]) @ matrix, axis=1) - lengths[rows]
        return np.asarray(excess / np.cbrt(np.linalg.det(matrix)))

    def start(centre: Floats, radius: float) -> Floats:
        return np.concatenate([centre, -np.log(radius or 1.0) * np.array([1] if as_sphere else [1, 1, 1, 0, 0, 0])])

    # The median is near the centre of a whole sphere despite strays, and the algebraic fit finds that of a part.
    starts = start(np.zeros(3), 1.0), start(*algebraic_sphere(scaled))
    robust = (least_squares(misses, each, loss="cauchy", f_scale=0.05, max_nfev=60) for each in starts)
    fit = min(robust, key=lambda each: each.cost)
    errors = np.abs(np.linalg.norm((scaled - fit.x[:3]) @ _matrix(fit.x[3:]), axis=1) / lengths - 1.0)
    scatter = 1.4826 * float(np.median(errors))
    is_near = errors <= max(0.05, 5.0 * scatter)

    fit = least_squares(misses, fit.x, args=(is_near,), max_nfev=60)
    count, matrix = len(fit.fun), _matrix(fit.x[3:])
    radius = 1.0 / np.cbrt(np.linalg.det(matrix))
    variance = fit.fun @ fit.fun / (count - len(fit.x))
    # With the centre as a share of the radius, every parameter is a pure number.
    jacobian = fit.jac * np.where(np.arange(len(fit.x)) < 3, 1.0, 1.0 / radius)
    _, strengths, modes = np.linalg.svd(jacobian, full_matrices=False)
    deviations = modes * np.sqrt(variance * _correlation_time(fit.fun)) / radius / (strengths[:, None] + 1e-12)
    changes = [(_matrix(fit.x[3:] + 1e-6 * each[3:]) - matrix) / 1e-6 for each in deviations]
    return Ellipsoid(
        centre=middle + size * fit.x[:3],
        centre_sigma=size * radius * np.linalg.norm(deviations[:, :3], axis=0),
        matrix=matrix / size,
        matrix_sigma=np.linalg.norm(changes, axis=0) / size,
        coverage=coverage((scaled[is_near] - fit.x[:3]) @ matrix),
        scatter=scatter,
        rms=float(np.sqrt(variance) / radius),
        strays=float(np.mean(~is_near)),
        sensitivity=float(strengths[-1] / np.sqrt(count)),
    )
