"""Before there is an attitude: directions such as the field and the Sun are followed in body axes, each as three states of the filter.

How they turn shows the gyro's bias, or with no gyro the rate. That, and the field's known strength, show the magnetometer's
offset. Neither needs an attitude, and only the strength needs an orbit.
"""

import math

from flightsw.navigation.attitude.rates import RATE
from flightsw.navigation.attitude.triad import LEAST_SINE, ROUGHEST_RAD, VectorObservation, triad_attitude
from flightsw.navigation.innovation import GATE_SIGMAS
from flightsw.navigation.kalman.sequential import SequentialKalman, block, forget, mix, observe_row, put, take, widen
from flightsw.sensing.vectors import VectorSensor
from spacemath.compiled import Record, kernel
from spacemath.rotations import NO_ROTATION, Quat, conjugate, rotate, rotate_back, to_matrix
from spacemath.vectors import (
    IDENTITY,
    ZERO_MATRIX,
    Vec3,
    add,
    dot,
    mat_add_scaled,
    norm,
    row_of,
    skew,
    sub,
    trace,
    unit,
)

ERROR_LASTS_S = 100.0  # an error that the filter does not model, so samples in between tell nothing new about it
DISTORTION = 0.02  # the σ of an uncalibrated sensor's scale and alignment
CALIBRATED_DRIFT_RAD_S = 1e-4  # of a calibrated gyro
PATIENCE = 8  # samples in a row that do not fit, before a direction is found anew


class Followed(Record):
    at: int  # its place in the filter's state
    known: bool
    value: Vec3  # in body axes
    turning_rad_s: float  # in space, about an axis that is unknown while the attitude is
    misses: int  # samples in a row


@kernel
def direction_variance(followed: Followed, kalman: SequentialKalman) -> float:
    return 0.5 * trace(block(kalman, followed.at)) / dot(followed.value, followed.value)


@kernel
def carry(followed: Followed, kalman: SequentialKalman, turn: Quat, angle_noise: float, step_s: float) -> None:
    """v̇ = −(ω − e) × v"""
    if followed.known:
        followed.value = value = rotate_back(turn, followed.value)
        mix(kalman, followed.at, followed.at, mat_add_scaled(to_matrix(conjugate(turn)), IDENTITY, -1.0))
        mix(kalman, followed.at, RATE, mat_add_scaled(ZERO_MATRIX, skew(value), -step_s))
        turning = followed.turning_rad_s**2 * 2.0 * ERROR_LASTS_S
        widen(kalman, followed.at, 3, (angle_noise + turning) * dot(value, value) * step_s)
        followed.known = direction_variance(followed, kalman) < ROUGHEST_RAD**2 or turning > 0.0


@kernel
def follow(
    followed: Followed,
    sensor: VectorSensor,
    lasting_variance: float,
    kalman: SequentialKalman,
    since: Quat,
    offset_at: int,
    strength_T: float,
) -> bool:
    """Take in a sample, after which the craft has turned by `since`. Returns false if they no longer fit at all."""
    is_field = offset_at > 0
    seen = rotate(since, sub(sensor.value, sensor.offset_T))
    squared = dot(seen, seen)
    if not followed.known:
        followed.known, followed.value, followed.misses = squared > 0.0, seen, 0
        forget(kalman, followed.at, 3, squared + 4.0 * trace(block(kalman, offset_at)) * is_field)
    residual, samples = sub(seen, followed.value), ERROR_LASTS_S / sensor.interval_s
    lasting = lasting_variance + sensor.lasting_variance + DISTORTION**2 * squared
    doubt = trace(block(kalman, followed.at)) + 3.0 * (sensor.variance + lasting)
    if not dot(residual, residual) < GATE_SIGMAS**2 * (doubt + trace(block(kalman, offset_at)) * is_field):
        followed.misses += 1
        followed.known = followed.misses < PATIENCE
        return followed.known
    followed.misses = 0
    for index in range(4 if strength_T > 0.0 else 3):
        if index < 3:
            axis = row_of(IDENTITY, index)
            miss, white, repeats = dot(axis, residual), sensor.variance, 1.0 if is_field else samples
            if is_field:
                put(kalman.row, offset_at, rotate_back(since, axis))
        else:
            axis, miss = unit(followed.value), strength_T - norm(followed.value)
            lasting += trace(block(kalman, followed.at)) ** 2 / (4.0 * squared)  # what a sphere's tangent leaves out
            white, repeats = lasting * samples * 0.25, samples
        put(kalman.row, followed.at, axis)
        observe_row(kalman, miss, white, lasting, repeats)
    return True


@kernel
def correct_followed(followed: Followed, kalman: SequentialKalman) -> None:
    followed.value = add(followed.value, take(kalman, followed.at))


class RawReadings(Record):
    """Calibrated sensors need none of that. They show themselves by raw readings that fit the models, in length and angle."""

    tries: int = 3  # each might pass by chance
    turned: Quat = NO_ROTATION  # by the raw gyro
    first: VectorObservation
    bias_sigma_rad_s: float


@kernel
def raw_attitude(raw: RawReadings, seen: Vec3, model: Vec3, sigma_rad: float, time_s: float) -> tuple[Quat, float]:
    """As `triad_attitude`, for a gyro and a magnetometer that are taken to be calibrated."""
    first, began_s = raw.first, raw.first.time_s
    if abs(norm(seen) / norm(model) - 1.0) > 3.0 * sigma_rad:
        raw.tries = 0
        return NO_ROTATION, math.inf
    attitude, sigma = triad_attitude(first, seen, model, sigma_rad, raw.turned, time_s, CALIBRATED_DRIFT_RAD_S)
    raw.tries -= first.time_s != began_s and began_s > -math.inf
    return attitude, sigma + raw.bias_sigma_rad_s * min(time_s - began_s, 1e6) / LEAST_SINE
