"""A Kalman filter for an error state of any length, updated one number at a time."""

import math

import numpy as np

from spacemath.compiled import Floats, Record, kernel
from spacemath.vectors import Mat3, Vec3, add, clamp, matmul, matvec, row_of, transpose


class SequentialKalman(Record):
    size: int
    active: int  # the states beyond these are correlated with none of them, so they cost nothing
    covariance: Floats
    row: Floats  # of the measurement matrix, for the next update
    gain: Floats
    correction: Floats  # found and not yet taken


def sequential_kalman(size: int) -> SequentialKalman:
    vectors = {name: np.zeros(size) for name in ("row", "gain", "correction")}
    return SequentialKalman(size=size, active=size, covariance=np.zeros(size * size), **vectors)


@kernel
def three(values: Floats, at: int) -> Vec3:
    return values[at], values[at + 1], values[at + 2]


@kernel
def put(values: Floats, at: int, vector: Vec3) -> None:
    values[at], values[at + 1], values[at + 2] = vector


@kernel
def block(kalman: SequentialKalman, at: int) -> Mat3:
    """The covariance of three states."""
    values, start = kalman.covariance, at * kalman.size + at
    return three(values, start), three(values, start + kalman.size), three(values, start + 2 * kalman.size)


@kernel
def widen(kalman: SequentialKalman, at: int, count: int, variance: float) -> None:
    for state in range(at, at + count):
        kalman.covariance[state * (kalman.size + 1)] += variance


@kernel
def forget(kalman: SequentialKalman, at: int, count: int, variance: float) -> None:
    """Start some states anew, correlated with no others."""
    values, size = kalman.covariance, kalman.size
    for state in range(at, at + count):
        for other in range(size):
            values[state * size + other] = values[other * size + state] = 0.0
        values[state * (size + 1)], kalman.correction[state] = variance, 0.0


@kernel
def decouple(kalman: SequentialKalman, active: int) -> None:
    """Drop the correlations between the first states and the rest."""
    values, size = kalman.covariance, kalman.size
    for state in range(active):
        for other in range(active, kalman.active):
            values[state * size + other] = values[other * size + state] = 0.0
    kalman.active = active


@kernel
def mix(kalman: SequentialKalman, to: int, source: int, factor: Mat3) -> None:
    """x_to ← x_to + F·x_source, for two blocks of three states, which may be the same."""
    values, size = kalman.covariance, kalman.size
    for column in range(kalman.active):
        at = source * size + column
        x, y, z = matvec(factor, (values[at], values[at + size], values[at + 2 * size]))
        at = to * size + column
        values[at], values[at + size], values[at + 2 * size] = (
            values[at] + x,
            values[at + size] + y,
            values[at + 2 * size] + z,
        )
    at = to * size + source
    extra = matmul((three(values, at), three(values, at + size), three(values, at + 2 * size)), transpose(factor))
    for line in range(3):
        at = (to + line) * size + to
        put(values, at, add(three(values, at), row_of(extra, line)))
    for state in range(to, to + 3):
        for column in range(kalman.active):
            values[column * size + state] = values[state * size + column]


@kernel
def observe_row(kalman: SequentialKalman, residual: float, white: float, lasting: float, samples: float) -> float:
    """Take in one number, and clear the row. Returns the variance that the state's own errors gave it.

    An error that is the same for many `samples` must not be averaged away, so it counts that many times over once the
    estimate is about as good. With a `white` variance of infinity, nothing is taken in.
    """
    values, gain, row, size, active = kalman.covariance, kalman.gain, kalman.row, kalman.size, kalman.active
    for column in range(active):
        gain[column] = 0.0
    for state in range(active):
        weight, line = row[state], values[state * size :]  # a slice lets the loop be vectorised
        for column in range(active if weight != 0.0 else 0):
            gain[column] += weight * line[column]
    spread = 0.0
    for state in range(active):
        spread, residual = spread + row[state] * gain[state], residual - row[state] * kalman.correction[state]
        row[state] = 0.0
    spread = max(spread, 1e-300)
    per_sigma = 1.0 / math.sqrt(spread + white + lasting * clamp(samples * (lasting / spread) ** 2, 1.0, samples))
    for state in range(active):
        gain[state] *= per_sigma
        kalman.correction[state] += gain[state] * residual * per_sigma
    for state in range(active):
        weight, line = gain[state], values[state * size :]
        for column in range(active):
            line[column] -= weight * gain[column]
    return spread


@kernel
def take(kalman: SequentialKalman, at: int) -> Vec3:
    """The correction of three states, which the caller applies."""
    correction = three(kalman.correction, at)
    put(kalman.correction, at, (0.0, 0.0, 0.0))
    return correction
