"""What all sensors of one vector share: the gate, how often they are fused, and finding a first attitude."""

import math

from flightsw.navigation.attitude.acquisition import (
    Followed,
    correct_followed,
    direction_variance,
    follow,
    raw_attitude,
)
from flightsw.navigation.attitude.rates import ATTITUDE, RATE, UNKNOWN_RATE_RAD_S, doubt_rate
from flightsw.navigation.attitude.state import CALIBRATING_EVERY_S, STEADY_AFTER_S, Mekf, start, turn_since_sample
from flightsw.navigation.attitude.triad import triad_attitude
from flightsw.navigation.innovation import GATE_SIGMAS, AttitudeInnovation
from flightsw.navigation.kalman.sequential import block, forget
from flightsw.sensing.vectors import VectorSensor
from spacemath.compiled import Record, kernel
from spacemath.rotations import Quat, multiply, rotate
from spacemath.vectors import ZERO, Vec3, add, cross, dot, matvec, norm, scale, sub, trace, unit

SLOW_WALK_RTS = 5e-6  # of a sensor's alignment and scale, as the temperature changes
REVERSED_SHARE = 0.3  # a reading this near to the opposite of the model is reversed, which no offset should excuse


class VectorSource(Record):
    sensor: VectorSensor
    innovation: AttitudeInnovation
    at: int  # the place of its calibration in the filter's state
    lasting_variance: float  # of its errors that the filter does not model
    spread: float = math.inf  # the variance that the state's errors last gave its readings
    used_s: float


@kernel
def attitude_at_sample(source: VectorSource, mekf: Mekf) -> Quat:
    return multiply(mekf.computer.estimates.attitude, turn_since_sample(mekf, source.sensor.time_s))


@kernel
def compare(source: VectorSource, mekf: Mekf, then: Quat, model: Vec3, expected: Vec3, confirmed: Vec3) -> float:
    """Fill in the innovation, and return the gate. `model` is inertial, and the last two are in the body axes of `then`."""
    sensor, innovation, length = source.sensor, source.innovation, norm(model)
    along, covariance = scale(model, 1.0 / length), block(mekf.kalman, ATTITUDE)
    across = max(0.0, trace(covariance) - dot(along, matvec(covariance, along)))
    own = sensor.variance + sensor.lasting_variance + source.lasting_variance + source.spread
    miss, gate = norm(sub(sensor.value, expected)) / length, GATE_SIGMAS * math.sqrt(across + own / length**2)
    if norm(add(sensor.value, expected)) < REVERSED_SHARE * length:
        gate = min(gate, REVERSED_SHARE)
    innovation.time_s, innovation.innovation_rad, innovation.test_ratio = mekf.computer.time_s, miss, miss / gate
    innovation.direction, innovation.slack_rad = along, gate + miss
    innovation.fused = miss <= gate and sensor.device.healthy
    if mekf.has_two_trackers:
        innovation.confirmed_direction = rotate(then, unit(confirmed))
    if miss > gate:
        innovation.error = scale(rotate(then, unit(cross(sensor.value, expected))), miss)
    return gate


@kernel
def is_due(source: VectorSource, mekf: Mekf) -> bool:
    """Beside a steady tracker it is only calibrated, for which a sample now and then is enough."""
    now = mekf.computer.time_s
    is_tracked = now - mekf.tracked_since_s > STEADY_AFTER_S and now - mekf.tracked_s < CALIBRATING_EVERY_S
    return not is_tracked or source.sensor.time_s - source.used_s >= CALIBRATING_EVERY_S


@kernel
def _start_if_calibrated(source: VectorSource, mekf: Mekf, seen: Vec3, model: Vec3, best_rad: float) -> bool:
    sensor, now, began_s = source.sensor, mekf.computer.time_s, mekf.raw.first.time_s
    error_rad = math.sqrt(sensor.variance + sensor.lasting_variance + source.lasting_variance) / norm(model)
    attitude, sigma = raw_attitude(mekf.raw, seen, model, error_rad, now)
    if not sigma < best_rad:
        return False
    if now - began_s > STEADY_AFTER_S:  # long enough to have shown a bias
        mekf.rates.bias_rad_s = ZERO
        forget(mekf.kalman, RATE, 3, mekf.doubt_variance)
    mekf.has_found_calibrated = True
    start(mekf, attitude, sigma**2)
    return True


@kernel
def acquire(source: VectorSource, followed: Followed, mekf: Mekf, model: Vec3, offset_at: int) -> None:
    """Take in a sample before there is an attitude. `model` is zero with no orbit, and `offset_at` for a sensor with no offset."""
    kalman, rates, sensor, now = mekf.kalman, mekf.rates, source.sensor, mekf.computer.time_s
    since, mekf.is_corrected = turn_since_sample(mekf, sensor.time_s), True
    if not follow(followed, sensor, source.lasting_variance, kalman, since, offset_at, norm(model) * (offset_at > 0)):
        doubt_rate(rates, kalman, rates.bias_variance if rates.on_gyro else UNKNOWN_RATE_RAD_S**2)
    elif model != ZERO:
        correct_followed(followed, kalman)
        sigma = math.sqrt(direction_variance(followed, kalman) + sensor.lasting_variance)
        drift = math.sqrt(trace(block(kalman, RATE)))
        attitude, sigma = triad_attitude(
            mekf.first_observation, followed.value, model, sigma, rates.propagation.attitude, now, drift
        )
        may_be_calibrated = rates.on_gyro and mekf.raw.tries > 0
        if may_be_calibrated and _start_if_calibrated(source, mekf, rotate(since, sensor.value), model, sigma):
            return
        if sigma < math.inf:
            start(mekf, attitude, sigma**2)
