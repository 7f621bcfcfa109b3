"""`hil calibrate magnetometer`: hard and soft iron, from the ellipsoid that a tumble's readings lie on."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from hil.design.torques import directions
from hil.errors import InputError
from hil.files.sensor_log import read_sensor_log
from spacemath.compiled import Floats

UNITS_T = {"T": 1.0, "G": 1e-4, "uT": 1e-6, "mG": 1e-7, "nT": 1e-9}
_UNIT_WORDS = {"uT": "[uµμ]t|microtesla", "nT": "nt|nanotesla", "mG": "mg|milligauss", "G": "g|gauss", "T": "t|tesla"}
EARTH_FIELD_T = (18e-6, 75e-6)
LEAST_SAMPLES, LEAST_COVERAGE, WORST_SCATTER = 50, 0.6, 0.08
_PATCHES = np.array(directions(40))


@dataclass
class IronCalibration:
    offset_T: Floats
    matrix: Floats
    field_T: float
    unit: str
    samples: int
    skipped: int
    coverage: float
    scatter: float


def _symmetric(six: Floats) -> Floats:
    return np.asarray(six[[0, 3, 4, 3, 1, 5, 4, 5, 2]].reshape(3, 3))


def fit_ellipsoid(points: Floats) -> tuple[Floats, Floats]:
    """The centre, and the symmetric matrix that takes the points to the unit sphere. Stray points count for little."""
    middle = np.median(points, axis=0)
    size = float(np.median(np.linalg.norm(points - middle, axis=1))) or 1.0
    scaled = (points[:: len(points) // 5000 + 1] - middle) / size

    def misses(guess: Floats) -> Floats:
        matrix = _symmetric(guess[3:])  # as distances, or a huge ellipsoid would seem to fit anything
        return np.asarray(
            (np.linalg.norm((scaled - guess[:3]) @ matrix, axis=1) - 1.0) / np.cbrt(np.linalg.det(matrix))
        )

    best = least_squares(misses, [0, 0, 0, 1, 1, 1, 0, 0, 0], loss="soft_l1", f_scale=0.05, max_nfev=200).x
    return middle + size * best[:3], _symmetric(best[3:]) / size


def _unit_of(path: Path, heading: str, radius: float) -> str:
    for unit, words in _UNIT_WORDS.items():
        if re.search(rf"[\s_(\[]({words})(?![a-z])", heading, re.IGNORECASE):
            return unit
    fitting = [unit for unit, tesla in UNITS_T.items() if EARTH_FIELD_T[0] < radius * tesla < EARTH_FIELD_T[1]]
    if len(fitting) != 1:
        raise InputError(
            f"{path}: a field of {radius:.3g} is the Earth's in none of {', '.join(UNITS_T)}. Give --unit, or convert counts"
        )
    return fitting[0]


def calibrate_magnetometer(
    path: Path, columns: list[str] | None, unit: str | None, field_T: float | None
) -> IronCalibration:
    log = read_sensor_log(path, "field_T", r"mag|field|^\W*[mbh][_ ]?[xyz]", columns)
    if len(log.values) < LEAST_SAMPLES:
        raise InputError(f"{path}: has {len(log.values)} readings, and a fit needs {LEAST_SAMPLES}")
    if np.abs(np.linalg.norm(log.values, axis=1) - 1.0).max() < 0.002:
        raise InputError(
            f"{path}: every reading is normalised to length 1, so it holds directions only. Log the raw field"
        )
    centre, matrix = fit_ellipsoid(log.values)
    corrected = (log.values - centre) @ matrix
    lengths, stretch = np.linalg.norm(corrected, axis=1), np.linalg.eigvalsh(matrix)
    visits = np.bincount(
        (corrected[:: len(lengths) // 50_000 + 1] @ _PATCHES.T).argmax(axis=1), minlength=len(_PATCHES)
    )
    coverage = float(np.mean(visits > 0.15 * visits.mean()))
    scatter = 1.4826 * float(np.median(np.abs(lengths - 1.0)))
    if coverage < LEAST_COVERAGE or not 0.0 < stretch[2] < 2.0 * stretch[0] or scatter > WORST_SCATTER:
        raise InputError(
            f"{path}: too little coverage for a fit: the readings are not spread over a sphere "
            f"({coverage:.0%} of directions, scatter {scatter:.0%}). Turn the sensor slowly through every orientation, away from iron"
        )
    radius = 1.0 / float(np.cbrt(stretch.prod()))
    unit = unit or _unit_of(path, log.heading, radius)
    field_T = field_T or radius * UNITS_T[unit]
    scaled = matrix * field_T / UNITS_T[unit]
    return IronCalibration(centre * UNITS_T[unit], scaled, field_T, unit, len(lengths), log.skipped, coverage, scatter)
