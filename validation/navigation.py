"""The attitude filter, and the scenarios that fly on it with wheels."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from benchmarks.tables import Row
from spacemath.compiled import Floats
from validation.flights import fly, parts, stacked, verdicts

PERIOD_S, ANGLE_WALK, BIAS_WALK, TRACKER_RAD, FIRST_BIAS = 0.25, 3e-5, 1e-6, (5e-5, 5e-5, 3e-4), 1e-3
SIGMAS = ("flightsw.attitude_sigma_rad", "flightsw.gyro_bias_sigma_rad_s")
SEEDS = 100


def _errors_and_sigmas(seed: int) -> tuple[Floats, Floats]:
    """Of attitude and bias at the end of a flight on a gyro and a star tracker that have only the errors they state."""
    gyro = {"type": "gyro", "angle_random_walk_rad_rts": ANGLE_WALK, "bias_walk_rad_s_rts": BIAS_WALK}
    gyro["bias_rad_s"] = np.random.default_rng(seed).normal(0.0, FIRST_BIAS, 3)
    devices = {"gyro": False, "star": False, "mag": False, "mtq": False, "g": gyro}
    devices["s"] = {"type": "star_tracker", "noise_rad": TRACKER_RAD}
    names = [*parts("truth.attitude", "wxyz"), *parts("flightsw.attitude", "wxyz")]
    names += [name for each in (*SIGMAS, "truth.g.bias_rad_s", "flightsw.gyro_bias_rad_s") for name in parts(each)]
    flight = fly("nadir-wheels", {"run": {"seed": seed, "duration_s": 900}, "devices": devices}, *names)
    estimate, truth = (
        Rotation.from_quat(stacked(flight, f"{side}.attitude", "wxyz")[-1], scalar_first=True)
        for side in ("flightsw", "truth")
    )
    bias = stacked(flight, "truth.g.bias_rad_s")[-1] - stacked(flight, "flightsw.gyro_bias_rad_s")[-1]
    return np.append((estimate.inv() * truth).as_rotvec(), bias), np.ravel(
        [stacked(flight, name)[-1] for name in SIGMAS]
    )


def _riccati_sigmas() -> Floats:
    step, found = PERIOD_S, []
    noise = BIAS_WALK**2 * np.array([[step**3 / 3, -(step**2) / 2], [-(step**2) / 2, step]]) + np.diag(
        [ANGLE_WALK**2 * step, 0]
    )
    for sigma in TRACKER_RAD:
        before = solve_discrete_are([[1, 0], [-step, 1]], [[1], [0]], noise / sigma**2, [[1]])
        found.append(sigma * np.sqrt(np.diag(before - np.outer(before[0], before[0]) / (before[0, 0] + 1))))
    return np.transpose(found).ravel()


def consistency() -> Iterator[Row]:
    errors, sigmas = map(np.array, zip(*map(_errors_and_sigmas, range(SEEDS)), strict=True))
    low, high = chi2.interval(0.95, 3 * SEEDS) / np.float64(SEEDS)
    for name, squares in zip(("attitude", "bias"), np.split((errors / sigmas) ** 2, 2, axis=1), strict=True):
        mean = squares.sum(axis=1).mean()
        case = f"Mean normalised squared error of the {name}, {SEEDS} seeds"
        yield Row(case, f"{low:.2f} to {high:.2f} (χ², 95%)", f"{mean:.2f}", met=low < mean < high)
    apart = np.abs(sigmas.mean(axis=0) / _riccati_sigmas() - 1.0).max()
    yield Row("Steady σ against the discrete Riccati solution", "Within 10%", f"{apart:.1%}", met=apart < 0.1)


def wheels() -> Iterator[Row]:
    speeds = [f"truth.rw{number}.speed_rad_s" for number in (1, 2, 3)]
    flight = fly("nadir-wheels", {"run.duration_s": 58_000}, *speeds)
    late = max(np.abs(flight.columns[name][6000:]).max() for name in speeds) * 30.0 / math.pi
    measured = f"{verdicts(flight)[0]['worst']:.3f}°; under {math.ceil(late)} rpm"
    yield Row(
        "`nadir-wheels`", "0.05° at 6000 s; wheels bounded for ten orbits", measured, met=flight.outcome["passed"]
    )
    flight = fly("commissioning")
    measured = f"Under 0.1° from {verdicts(flight)[1]['settled_s']:.0f} s"
    yield Row("`commissioning`", "From 10°/s to nadir, with no command", measured, met=flight.outcome["passed"])


def rows() -> Iterator[Row]:
    yield from consistency()
    yield from wheels()
