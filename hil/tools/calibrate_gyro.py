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
from hil.tools import screening
from spacemath.compiled import Floats, Integers

LEAST_SAMPLES = 100
SHORTEST_WALK_S = 5.0  # a rise before this is motion or vibration
LARGEST_BIAS_RAD_S = math.radians(30.0)  # beyond any data sheet's
# The σ of the readings, in steps. Readings that flip between two values reach 0.5 with next to no noise.
LEAST_NOISE_STEPS, AMPLE_NOISE_STEPS = 0.55, 1.0
JOLT_SIGMAS, GLITCH_SIGMAS = 8.0, 10.0


@dataclass
class GyroCalibration:
    spans_s: Floats
    deviations: Floats  # a column for each axis
    bias_rad_s: Floats
    bias_sigma_rad_s: Floats
    rms_rad_s: float  # of the readings about the bias
    angle_walk_rad_rts: float
    angle_walk_sigma_rad_rts: float
    bias_walk_rad_s_rts: float
    bias_walk_sigma_rad_s_rts: float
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
    if unit and log.unit and log.contradicts(unit):
        raise log.refusal(
            f"it says that it is in {log.unit.name}, and --unit says {unit.name}. Leave --unit out, or correct the log"
        )
    if unit:
        log.unit, log.unit_is_guess = unit, False
    if log.unit is None and log.is_counts:
        raise InputError(f"{path}: holds counts, so give their size, as in --unit 8.75mdps")
    if log.unit is None:
        raise InputError(f"{path}: does not say its unit, so give --unit, such as deg/s, or 8.75mdps for counts")
    interval_s, after_gaps, timing, warnings = _timing(log, rate_hz)
    log.leave_out(screening.overflowed(log.values), "with an overflow code")
    warnings += _check_resolution(log, log.unit)
    if screening.is_oversampled(log.values):
        is_repeat = screening.repeated(log.values)
        interval_s *= screening.lines_per_reading(is_repeat)
        timing += f" The gyro itself measures at {1.0 / interval_s:.4g} Hz."
        log.leave_out(is_repeat, "that repeat the one before")
        log.need(LEAST_SAMPLES)
    _drop_glitches(log)
    rates, spell = log.values * log.unit.factor, np.searchsorted(after_gaps, log.lines, side="right")
    longest = np.bincount(spell).max()
    if longest < LEAST_SAMPLES / 2:
        raise InputError(f"{path}: has only {longest} readings between gaps, and a fit needs {LEAST_SAMPLES // 2}")

    counts = np.unique(np.geomspace(1, min(len(rates) // 9, longest // 3), 40).round().astype(int))
    spans, variances = counts * interval_s, np.array([allan_variance(rates, count, spell) for count in counts])
    _check_rest(log, rates, spell, counts, spans, variances)
    if (is_clipped := screening.clipped(log.values)).any():
        raise log.refusal(
            f"{is_clipped.sum()} readings are clipped at the end of the gyro's range, which hides bias and noise"
        )
    (white, walk), (white_sigma, walk_sigma), is_bound = _fit(counts, spans, variances.mean(axis=1), len(rates))
    duration_s = len(rates) * interval_s
    drift = 0.0 if is_bound else walk**2 * duration_s / 3.0  # from its mean to its value at either end of the log
    shares = variances[0] / variances[0].mean()  # of the noise, which may differ by axis
    return GyroCalibration(
        spans_s=spans,
        deviations=np.sqrt(variances),
        bias_rad_s=rates.mean(axis=0),
        bias_sigma_rad_s=np.sqrt(shares * white**2 / duration_s + drift),
        rms_rad_s=math.sqrt(rates.var(axis=0).mean()),
        angle_walk_rad_rts=white,
        angle_walk_sigma_rad_rts=white_sigma,
        bias_walk_rad_s_rts=walk,
        bias_walk_sigma_rad_s_rts=walk_sigma,
        walk_is_bound=is_bound,
        account=[*log.account(), timing],
        warnings=warnings,
    )


def _check_resolution(log: SensorLog, unit: Unit) -> list[str]:
    """Any warnings. Averaging sees between the steps only if noise carries the readings across them."""
    step = screening.resolution(log.values)
    noise_steps = np.clip(log.values, *np.quantile(log.values, [0.01, 0.99], axis=0)).std(axis=0) / step  # no glitches
    if noise_steps.max() > LEAST_NOISE_STEPS:
        screening.need_live_axes(log, "the columns are wrong")
    advice = "Log more digits, or choose a narrower range"
    if math.isinf(step):
        raise log.refusal(f"the readings never change: the gyro is dead, or rounding hides its noise. {advice}")
    rounding = f"numbers are rounded to steps of {step * unit.factor:.3g} rad/s"
    if noise_steps.min() < LEAST_NOISE_STEPS:
        raise log.refusal(f"its {rounding}, which hide its bias and noise. {advice}")
    share = 1.0 / 12.0 / np.mean(noise_steps**2)
    return [f"Its {rounding}, which makes {share:.0%} of the noise's variance. {advice}."] * bool(
        noise_steps.min() < AMPLE_NOISE_STEPS
    )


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
        log.leave_out(is_glitch, "far from their neighbours")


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


def _fit(counts: Integers, spans: Floats, variance: Floats, samples: int) -> tuple[list[float], list[float], bool]:
    """σ² = N²/τ + K²τ/3, each point weighted by its precision. Returns N and K, their σ, and whether K is only a bound."""
    # A gyro's own filter, or a logger that repeats readings, hides noise from the shortest spans.
    density = variance * spans
    has_settled = np.interp(2 * counts, counts, density) < 1.15 * density
    first = int(np.argmax(has_settled)) if (has_settled & (spans < 1.0)).any() else 0
    counts, spans, variance = counts[first:], spans[first:], variance[first:]
    terms, expected = np.column_stack([1.0 / spans, spans / 3.0]), variance
    for _ in range(3):  # weights from the points themselves would favour the low ones
        sigmas = expected * np.sqrt(2.0 * counts / (3.0 * samples))  # three axes of samples / count averages each
        scales = np.linalg.norm(terms / sigmas[:, None], axis=0)
        design = terms / sigmas[:, None] / scales
        squares = nnls(design, variance / sigmas)[0] / scales
        expected = terms @ squares
    white, walk = squares
    is_bound = walk * spans[-1] / 3.0 < white / spans[-1] or spans[-1] < SHORTEST_WALK_S
    found = np.sqrt([white, 3.0 * variance[-1] / spans[-1] if is_bound else walk])
    # The points share their samples, so two are correlated about as the ratio of their spans.
    solver, correlation = np.linalg.pinv(design), np.minimum.outer(counts, counts) / np.maximum.outer(counts, counts)
    errors = np.sqrt(np.diag(solver @ correlation @ solver.T)) / scales
    return found.tolist(), (np.sqrt(found**2 + errors) - found).tolist(), bool(is_bound)
