"""The MEKF's update from a magnetometer or a Sun sensor, before and after it has an attitude."""

import math

from firmware_interfaces.signals import clear_words
from flightsw.core.computer import Computer
from flightsw.navigation.attitude.acquisition import correct_followed, direction_variance, follow, try_shortcut
from flightsw.navigation.attitude.blame import blames_gyro, doubt_trackers, give_way, is_last_field, weigh_trackers
from flightsw.navigation.attitude.disputes import CROSS_CHECK_S, agree, dispute
from flightsw.navigation.attitude.gyro_propagation import turn_since
from flightsw.navigation.attitude.measurements import (
    VectorMeasurement,
    forget_alignment,
    judge_strength,
    observe_vector,
    predicted,
)
from flightsw.navigation.attitude.mekf_state import CALIBRATING_EVERY_S, RELEARN_AFTER_S, TRACKED_S, Mekf, start
from flightsw.navigation.attitude.rates import ATTITUDE, RATE, UNKNOWN_RATE_RAD_S, doubt_rate
from flightsw.navigation.attitude.references import reference_of
from flightsw.navigation.attitude.triad import triad_attitude
from flightsw.navigation.kalman.sequential import SequentialKalman, block, forget, widen
from flightsw.navigation.kalman.two_vector import GATE_SIGMAS
from spacemath.compiled import kernel
from spacemath.rotations import Quat, multiply, rotate, rotate_back
from spacemath.vectors import ZERO, Vec3, add, cross, dot, matvec, norm, scale, sub, trace, unit

VOUCHED_S = 3000.0  # how long the attitude from a tracker outranks a coarse sensor
REVERSED_SHARE = 0.3


@kernel
def _try_calibrated(
    mekf: Mekf, vector: VectorMeasurement, seen: Vec3, model: Vec3, attitude: Quat, sigma: float, time_s: float
) -> tuple[Quat, float]:
    """The attitude and its σ by the shortcut, if the raw readings bear it out, and otherwise those that are given."""
    sensor, kalman, began_s = vector.sensor, mekf.kalman, mekf.shortcut.first.time_s
    error_rad = math.sqrt(sensor.variance + sensor.lasting_variance + vector.lasting_variance) / norm(model)
    found, found_sigma = try_shortcut(mekf.shortcut, seen, model, error_rad, time_s)
    if not found_sigma < sigma:
        return attitude, sigma
    if time_s - began_s > TRACKED_S:  # long enough to have shown a bias
        mekf.rates.bias_rad_s = ZERO
        forget(kalman, RATE, 3, mekf.doubt_variance)
    for each in mekf.vectors:
        if each.is_magnetometer:
            each.sensor.offset_T, each.is_presumed = ZERO, True
            forget(kalman, each.at, 3, min(each.offset_variance, 4.0 * each.lasting_variance))
    return found, found_sigma


@kernel
def acquire(mekf: Mekf, vector: VectorMeasurement, computer: Computer) -> None:
    kalman, rates, now, has_orbit = mekf.kalman, mekf.rates, computer.time_s, computer.estimates.orbit_valid
    followed = mekf.followed[0 if vector.is_magnetometer else 1]
    model = reference_of(mekf.references, vector, computer)[0] if has_orbit else ZERO
    since = turn_since(rates.propagation, now - vector.sensor.time_s, computer.period_s)
    mekf.is_corrected = True
    if not follow(followed, vector, kalman, since, norm(model) if vector.is_magnetometer else 0.0):
        doubt_rate(rates, kalman, rates.bias_variance if rates.on_gyro else UNKNOWN_RATE_RAD_S**2)
    elif has_orbit:
        correct_followed(followed, kalman)
        sigma = math.sqrt(direction_variance(followed, kalman) + vector.sensor.lasting_variance)
        drift = math.sqrt(trace(block(kalman, RATE)))
        attitude, sigma = triad_attitude(
            mekf.first_observation, followed.value, model, sigma, rates.propagation.attitude, now, drift
        )
        if rates.on_gyro and mekf.shortcut.tries > 0:
            attitude, sigma = _try_calibrated(
                mekf, vector, rotate(since, vector.sensor.value), model, attitude, sigma, now
            )
        if sigma < math.inf:
            start(mekf, computer, attitude, sigma**2)


@kernel
def _relearn(vector: VectorMeasurement, kalman: SequentialKalman, true: Vec3, time_s: float) -> None:
    """A calibration that was learnt during a fault outlasts it, so it goes if the readings fit better without it."""
    sensor = vector.sensor
    miss_T, raw_miss_T = norm(sub(sensor.value, predicted(vector, true))), norm(sub(sensor.value, true))
    if min(miss_T, raw_miss_T) < norm(true):  # more is a reversal rather than an offset
        if raw_miss_T < miss_T:
            sensor.offset_T = ZERO
            forget(kalman, vector.at, 3, vector.offset_variance)
            forget_alignment(vector, kalman)
        widen(kalman, vector.at, 3, min(miss_T, raw_miss_T) ** 2)
        vector.trusted_s = time_s


@kernel
def use_vector(mekf: Mekf, vector: VectorMeasurement, computer: Computer) -> None:
    kalman, sensor, now = mekf.kalman, vector.sensor, computer.time_s
    model, drift = reference_of(mekf.references, vector, computer)
    then = multiply(
        computer.estimates.attitude, turn_since(mekf.rates.propagation, now - sensor.time_s, computer.period_s)
    )
    true, length, covariance = rotate_back(then, model), norm(model), block(kalman, ATTITUDE)
    expected, along = predicted(vector, true), scale(model, 1.0 / length)
    vector.blind_axis, miss = along, norm(sub(sensor.value, expected)) / length
    tolerance = GATE_SIGMAS * math.sqrt(sensor.variance + sensor.lasting_variance + vector.lasting_variance) / length
    across = max(0.0, trace(covariance) - dot(along, matvec(covariance, along)))
    gate = math.sqrt(GATE_SIGMAS**2 * (across + vector.spread / length**2) + tolerance**2)
    if norm(add(sensor.value, expected)) < REVERSED_SHARE * length:  # which no offset, however uncertain, should excuse
        gate = min(gate, REVERSED_SHARE)
    is_taken = miss <= gate and vector.monitor.healthy
    if vector.is_magnetometer and is_taken:
        judge_strength(vector, dot(sub(sensor.value, expected), true) / length)
    if miss <= gate:
        vector.trusted_s = now
        agree(vector, gate + miss, now)
    elif vector.is_presumed and now - mekf.tracked_s > CROSS_CHECK_S and miss < 1.0:
        vector.is_presumed = False
        widen(kalman, vector.at, 3, vector.offset_variance)
        widen(kalman, ATTITUDE, 3, vector.offset_variance / length**2 if now - mekf.tracked_s > VOUCHED_S else 0.0)
    else:
        error = scale(rotate(then, unit(cross(sensor.value, expected))), miss)
        is_own_fault = vector.is_magnetometer and abs(norm(sensor.value) - norm(expected)) > gate * length
        is_outranked = is_own_fault or (mekf.rates.on_gyro and now - mekf.tracked_s < VOUCHED_S)
        if is_last_field(mekf, vector, now):
            clear_words(vector.monitor.counts)
            give_way(mekf, vector, miss, now)
            return
        if blames_gyro(mekf, vector, now) or dispute(
            mekf.measurements, vector, error, miss > 2.0 * gate, is_outranked, now
        ):
            give_way(mekf, vector, miss, now)
            return
        if doubt_trackers(mekf, miss, now):
            return
        if vector.is_magnetometer and now - vector.trusted_s > RELEARN_AFTER_S:
            _relearn(vector, kalman, true, now)
    if len(mekf.trackers) > 1 and weigh_trackers(mekf, vector, true, now):
        return
    is_tracked = now - mekf.tracked_since_s > TRACKED_S and now - mekf.tracked_s < CALIBRATING_EVERY_S
    if not is_tracked or sensor.time_s - vector.used_s >= CALIBRATING_EVERY_S:
        observe_vector(vector, kalman, then, true, rotate_back(then, drift), mekf.references.lead_at, is_taken)
        mekf.is_corrected = True
