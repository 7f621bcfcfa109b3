"""`hil calibrate gyro`: noise terms from the Allan deviation of a log taken at rest."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from hil.errors import InputError
from hil.files.sensor_log import SensorLog, read_sensor_log
from spacemath.compiled import Floats

UNITS_RAD_S = {"rad/s": 1.0, "deg/s": math.pi / 180.0, "deg/h": math.pi / 180.0 / 3600.0}
_UNIT_WORDS = {"rad/s": r"rad", "deg/h": r"(deg|°)[/_ ]?h|dph", "deg/s": r"deg|°|dps"}
LEAST_SAMPLES = 100
SHORTEST_WALK_S = 5.0  # a rise before this is vibration


@dataclass
class Allan:
    spans_s: Floats
    deviations: Floats  # a column for each axis
    bias_rad_s: Floats
    angle_walk_rad_rts: float
    bias_walk_rad_s_rts: float
    walk_is_bound: bool  # the log ends before the curve turns up


def allan_deviation(rates: Floats, counts: Floats) -> Floats:
    """Overlapping, over each count of samples."""
    angle = np.vstack([np.zeros(3), np.cumsum(rates - rates.mean(axis=0), axis=0)])
    steps = ((angle[2 * n :] - 2.0 * angle[n:-n] + angle[: -2 * n]) / n for n in counts.astype(int))
    return np.sqrt([np.mean(step**2, axis=0) / 2.0 for step in steps])


def _interval_s(path: Path, log: SensorLog) -> float:
    if log.times is None:
        raise InputError(f"{path}: has no column of times, so give --rate-hz")
    unit = re.search(r"(?<![a-z])(ms|[uµ]s|ns)(?![a-z])", log.time_heading, re.IGNORECASE)
    steps = np.diff(log.times) * {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}.get(
        unit[1].lower() if unit else "", 1.0
    )
    if steps.min() < 0.0 or steps.mean() <= 0.0:
        raise InputError(f"{path}: its times do not rise. Sort it, or give --rate-hz")
    if steps.mean() > 2.0 and not re.search(r"(?<![a-z])s(ec.*)?(?![a-z])", log.time_heading, re.IGNORECASE):
        raise InputError(f"{path}: its times step by {steps.mean():.3g}, in a unit that is ambiguous. Give --rate-hz")
    return float(steps.mean())


def calibrate_gyro(path: Path, columns: list[str] | None, unit: str | None, rate_hz: float | None) -> Allan:
    log = read_sensor_log(path, "rate_rad_s", r"gyr|rate|omega|^\W*[gwω][_ ]?[xyz]", columns)
    if len(log.values) < LEAST_SAMPLES:
        raise InputError(f"{path}: has {len(log.values)} readings, and a fit needs {LEAST_SAMPLES}")
    unit = unit or next(
        (name for name, words in _UNIT_WORDS.items() if re.search(words, log.heading, re.IGNORECASE)), None
    )
    if unit is None:
        raise InputError(f"{path}: does not say its unit, so give --unit {' or '.join(UNITS_RAD_S)}")
    rates, interval_s = log.values * UNITS_RAD_S[unit], 1.0 / rate_hz if rate_hz else _interval_s(path, log)
    counts = np.unique(np.geomspace(1, len(rates) // 9, 40).round())
    spans, deviations = counts * interval_s, allan_deviation(rates, counts)
    variance = np.mean(deviations**2, axis=1)
    if not variance.all():
        raise InputError(f"{path}: the readings never change")
    # σ² = N²/τ + K²τ/3, each point weighted by its precision
    weights, terms = 1.0 / (variance * np.sqrt(counts)), np.column_stack([1.0 / spans, spans / 3.0])
    scales = np.linalg.norm(terms * weights[:, None], axis=0)
    white, walk = nnls(terms * weights[:, None] / scales, variance * weights)[0] / scales
    is_bound = walk * spans[-1] / 3.0 < white / spans[-1] or spans[-1] < SHORTEST_WALK_S
    walk = 3.0 * variance[-1] / spans[-1] if is_bound else walk
    return Allan(spans, deviations, rates.mean(axis=0), math.sqrt(white), math.sqrt(walk), bool(is_bound))
