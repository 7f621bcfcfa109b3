"""`hil calibrate gyro`: noise terms from the Allan deviation of a log taken at rest."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from firmware_interfaces.text.axes import Choices
from firmware_interfaces.text.labels import Unit
from hil.errors import InputError
from hil.files.log_times import interval_and_gaps
from hil.files.sensor_log import SensorLog, read_sensor_log
from spacemath.compiled import Floats, Integers

LEAST_SAMPLES = 100
SHORTEST_WALK_S = 5.0  # a rise before this is motion or vibration
LARGEST_BIAS_RAD_S = math.radians(30.0)  # beyond any data sheet's
JOLT_SIGMAS, GLITCH_SIGMAS = 8.0, 10.0


@dataclass
class GyroCalibration:
    spans_s: Floats
    deviations: Floats  # a column for each axis
    bias_rad_s: Floats
    angle_walk_rad_rts: float
    bias_walk_rad_s_rts: float
    walk_is_bound: bool  # the log ends before the curve turns up
    account: list[str]
    warnings: list[str]


def allan_variance(rates: Floats, count: int, spell: Integers) -> Floats:
    """Overlapping, over `count` samples. `spell` numbers each sample by the unbroken stretch that it is in."""
    angle = np.vstack([np.zeros(3), np.cumsum(rates - rates.mean(axis=0), axis=0)])
    steps = (angle[2 * count :] - 2.0 * angle[count:-count] + angle[: -2 * count]) / count
    return np.asarray(np.mean(steps[spell[2 * count - 1 :] == spell[: len(steps)]] ** 2, axis=0) / 2.0)


def calibrate_gyro(path: Path, choices: Choices, unit: Unit | None, rate_hz: float | None) -> GyroCalibration:
    log = read_sensor_log(path, "gyro", choices)
    log.need(LEAST_SAMPLES)
    if unit:
        log.unit, log.unit_is_guess = unit, False
    if log.unit is None and log.is_counts:
        raise InputError(f"{path}: holds counts, so give their size, as in --unit 8.75mdps")
    if log.unit is None:
        raise InputError(f"{path}: does not say its unit, so give --unit, such as deg/s, or 8.75mdps for counts")
    if not np.ptp(log.values, axis=0).any():
        raise InputError(f"{path}: the readings never change")
    interval_s, after_gaps, timing, warnings = _timing(log, rate_hz)
    _drop_glitches(log)
    rates, spell = log.values * log.unit.factor, np.searchsorted(after_gaps, log.lines, side="right")
    longest = np.bincount(spell).max()
    if longest < LEAST_SAMPLES / 2:
        raise InputError(f"{path}: has only {longest} readings between gaps, and a fit needs {LEAST_SAMPLES // 2}")

    counts = np.unique(np.geomspace(1, min(len(rates) // 9, longest // 3), 40).round().astype(int))
    spans, variances = counts * interval_s, np.array([allan_variance(rates, count, spell) for count in counts])
    _check_rest(log, rates, spell, counts, spans, variances)
    white, walk, is_bound = _fit(counts, spans, variances.mean(axis=1))
    account = [*log.account(), timing]
    return GyroCalibration(spans, np.sqrt(variances), rates.mean(axis=0), white, walk, is_bound, account, warnings)


def _timing(log: SensorLog, rate_hz: float | None) -> tuple[float, Floats, str, list[str]]:
    """The interval, the line after each gap, the words that tell of the rate, and any warnings."""
    times, warnings = log.times, []
    if times is None and rate_hz is None:
        raise InputError(f"{log.path}: has no column of times that rise, so give --rate-hz")
    logged_s, gaps = math.nan, np.zeros(0, int)
    if times and (times.unit or not rate_hz):
        try:
            seconds = times.seconds(log.path, "Give --rate-hz")
            logged_s, gaps = interval_and_gaps(log.path, seconds)
        except InputError:
            if not rate_hz:
                raise
    if len(gaps):
        step_s, more = seconds[gaps[0]] - seconds[gaps[0] - 1], f", and {len(gaps) - 1} more" * (len(gaps) > 1)
        what = f"a gap of {step_s:.4g} s" if step_s > 0.0 else "a gap where its clock starts anew"
        warnings.append(
            f"The log has {what} before line {log.lines[gaps[0]]:.0f}{more}. No average reaches across a gap."
        )
    if rate_hz and abs(logged_s * rate_hz - 1.0) > 0.1:
        warnings.append(f"--rate-hz is {rate_hz:g}, but by {times} the rate is {1.0 / logged_s:.4g} Hz.")
    if log.is_telemetry:
        warnings.append(
            "The noise is right only if every sample was logged: run.log_period_s must be the gyro's interval."
        )
    interval_s = 1.0 / rate_hz if rate_hz else logged_s
    return (
        interval_s,
        log.lines[gaps],
        f"The rate is {1.0 / interval_s:.5g} Hz, from {'--rate-hz' if rate_hz else times}.",
        warnings,
    )


def _robust_sigma(values: Floats) -> Floats:
    """Of each column. Where most values are alike, as from a coarse sensor, the median would say zero."""
    distances = np.abs(values - np.median(values, axis=0))
    least_step = np.min(np.where(distances > 0.0, distances, np.inf), axis=0)
    return np.asarray(
        np.maximum(np.quantile(distances, 0.683, axis=0), np.where(np.isfinite(least_step), least_step / 2.0, 0.0))
    )


def _drop_glitches(log: SensorLog) -> None:
    """A digit lost on a serial line spoils one reading, while a knock spoils its neighbours too."""
    padded = np.pad(log.values, ((2, 2), (0, 0)), mode="reflect")
    around = np.median([padded[:-4], padded[1:-3], padded[3:-1], padded[4:]], axis=0)
    limit = GLITCH_SIGMAS * _robust_sigma(log.values - around)
    is_glitch = (np.abs(log.values - around) - limit).max(axis=1) > 0.0
    if is_glitch.mean() < 0.01:
        log.keep(~is_glitch)


def _check_rest(
    log: SensorLog, rates: Floats, spell: Integers, counts: Integers, spans: Floats, variances: Floats
) -> None:
    def refuse(evidence: str) -> InputError:
        return InputError(
            f"{log.path}: the gyro was not at rest: {evidence}. Cut that part out, or log it again lying still"
        )

    for size in (size for size in (1, 4, 16, 64, 256) if len(rates) >= 20 * size):
        means = rates[: len(rates) // size * size].reshape(-1, size, 3).mean(axis=1)
        steps = np.diff(means, axis=0)
        is_unbroken = spell[: len(steps) * size : size] == spell[2 * size - 1 :: size]
        jolts = np.flatnonzero((np.abs(steps) > JOLT_SIGMAS * _robust_sigma(steps)).any(axis=1) & is_unbroken)
        if len(jolts):
            change = math.degrees(np.abs(steps[jolts[0]]).max())
            raise refuse(f"its rate jumps by {change:.3g} deg/s near line {log.lines[(jolts[0] + 1) * size]:.0f}")
    # Noise falls as it is averaged for longer, once past the gyro's own filter. Motion does not.
    early = variances[min(int(np.searchsorted(spans, 0.05)), len(spans) - 1)]
    if (variances[(spans > 0.05) & (spans <= SHORTEST_WALK_S)] > 2.0 * early + 1e-30).any():
        raise refuse("its rate wanders over a second or so by more than its noise")
    settled = min(int(np.searchsorted(counts, 12)), len(counts) - 1)
    if (variances[0] > 4.0 * counts[settled] * variances[settled]).any():
        raise refuse("its readings swing from line to line, as under vibration or when two sensors take turns")
    if (bias := np.abs(rates.mean(axis=0)).max()) > LARGEST_BIAS_RAD_S:
        raise InputError(
            f"{log.path}: a steady {math.degrees(bias):.3g} deg/s is no bias. The gyro was not at rest, or the unit or the columns are wrong"
        )


def _fit(counts: Integers, spans: Floats, variance: Floats) -> tuple[float, float, bool]:
    """σ² = N²/τ + K²τ/3, each point weighted by its precision. Returns N, K, and whether K is only a bound."""
    # A gyro's own filter, or a logger that repeats readings, hides noise from the shortest spans.
    density = variance * spans
    has_settled = np.interp(2 * counts, counts, density) < 1.15 * density
    first = int(np.argmax(has_settled)) if (has_settled & (spans < 1.0)).any() else 0
    counts, spans, variance = counts[first:], spans[first:], variance[first:]
    weights, terms = 1.0 / (variance * np.sqrt(counts)), np.column_stack([1.0 / spans, spans / 3.0])
    scales = np.linalg.norm(terms * weights[:, None], axis=0)
    white, walk = nnls(terms * weights[:, None] / scales, variance * weights)[0] / scales
    is_bound = walk * spans[-1] / 3.0 < white / spans[-1] or spans[-1] < SHORTEST_WALK_S
    return math.sqrt(white), math.sqrt(3.0 * variance[-1] / spans[-1] if is_bound else walk), bool(is_bound)
