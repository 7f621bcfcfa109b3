"""The MEKF: a multiplicative extended Kalman filter for the attitude, the rate's error and the sensors' calibration.

The true attitude is exp(δθ) ⊗ q̂, with δθ in inertial axes. A turn about a measured direction then stays unobserved however
wrong q̂ is, so the covariance stays honest.
"""

import math
from collections.abc import Sequence

from firmware_interfaces.events import Notice, announce
from flightsw.build_context import BuildContext
from flightsw.computer import Computer
from flightsw.fdir.gyro_vote import misfits
from flightsw.fdir.health import Symptom, isolate
from flightsw.navigation.acquisition import (
    FIELD_TURN_LASTS_S,
    FIELD_TURN_RAD_S,
    Followed,
    Shortcut,
    carry,
    correct_followed,
    direction_variance,
    follow,
    try_shortcut,
)
from flightsw.navigation.disputes import CROSS_CHECK_S, GATE_SIGMAS, agree, dispute
from flightsw.navigation.gyro_propagation import turn_since
from flightsw.navigation.kalman import sigmas
from flightsw.navigation.measurements import (
    Measurement,
    Tracker,
    VectorMeasurement,
    build_trackers,
    build_vector_measurements,
    correct_calibration,
    forget_alignment,
    judge_strength,
    observe_vector,
    predicted,
)
from flightsw.navigation.rates import (
    ATTITUDE,
    CORE,
    RATE,
    UNKNOWN_RATE_RAD_S,
    Rates,
    advance_rates,
    build_rates,
    correct_rate,
    doubt_rate,
)
from flightsw.navigation.references import References, correct_lead, reference_of, widen_lead
from flightsw.navigation.residual import FIRST_GUESS_A_M2
from flightsw.navigation.settings import NavigationSettings
from flightsw.navigation.triad import VectorObservation, triad_attitude
from flightsw.navigation.wide_kalman import (
    WideKalman,
    block,
    decouple,
    forget,
    mix,
    observe_row,
    put,
    take,
    wide_kalman,
    widen,
)
from flightsw.sensing import Sensing
from spacemath.compiled import Record, kernel
from spacemath.rotations import (
    Quat,
    conjugate,
    from_rotation_vector,
    multiply,
    normalised,
    rotate,
    rotate_back,
    to_matrix,
    to_rotation_vector,
    turned,
)
from spacemath.vectors import (
    IDENTITY,
    ZERO,
    ZERO_MATRIX,
    Vec3,
    add,
    clamp,
    cross,
    dot,
    inverse,
    mat_add_scaled,
    matmul,
    matvec,
    norm,
    row_of,
    scale,
    sub,
    trace,
    transpose,
    unit,
)

TRACKER_ALLOWANCE_RAD = 1e-3  # on top of the gate, for its alignment
USABLE_RAD, USABLE_RAD_S = math.radians(10.0), math.radians(0.5)  # an attitude in use may get twice as rough
LONGEST_GAP_S = 15.0
RELAPSE_S = 3000.0  # a restart this soon after the last doubts what was learned ten times as much
TRACKED_S, CALIBRATING_EVERY_S = 30.0, 10.0  # beside a steady tracker, other sensors are only calibrated
VOUCHED_S = 3000.0  # how long the attitude from a tracker outranks a coarse sensor
RELEARN_AFTER_S = 900.0  # an offset that has changed for good
OFFSET_DOUBT_T = 1e-6
MOUNTING_RAD, ALIGNING_SAMPLES = math.radians(0.5), 200
REVERSED_SHARE = 0.3
MISFIT_RAD_S = math.radians(0.3)


class Mekf(Record):
    rates: Rates
    references: References
    trackers: Sequence[Tracker]
    vectors: Sequence[VectorMeasurement]
    measurements: Sequence[Measurement]
    kalman: WideKalman
    followed: Sequence[Followed]  # the field and the Sun, until it has started
    first_observation: VectorObservation
    shortcut: Shortcut
    started: bool
    is_corrected: bool  # on this tick
    lost_s: float = -math.inf
    tracked_s: float = -math.inf
    tracked_since_s: float = math.inf
    doubt_variance: float  # of a learned bias, at a restart
    inflation: float = 1.0
    found: Notice
    lost: Notice


def build_mekf(context: BuildContext, sensing: Sensing, settings: NavigationSettings) -> Mekf:
    trackers, estimates = build_trackers(context), context.computer.estimates
    dipole_at = CORE if sensing.magnetometers and not sensing.gyros else 0
    vectors, end = build_vector_measurements(context, sensing, settings, CORE + 3 * bool(dipole_at))
    kalman = wide_kalman(end + 4)
    widen(kalman, RATE, 3, UNKNOWN_RATE_RAD_S**2)
    widen(kalman, dipole_at, 3 * bool(dipole_at), min(FIRST_GUESS_A_M2, 0.005 * context.config.mass.whole.mass_kg) ** 2)
    for vector in vectors:
        widen(kalman, vector.at, 3, vector.offset_variance)
        forget_alignment(vector, kalman)
    context.publish(
        estimates, "attitude_valid", "attitude", "attitude_sigma_rad", "gyro_bias_rad_s", "gyro_bias_sigma_rad_s"
    )
    if dipole_at:
        context.publish(estimates, "residual_dipole_A_m2")
    return Mekf(
        rates=build_rates(context, sensing, settings, dipole_at),
        references=References(lead_at=end),
        trackers=trackers,
        vectors=vectors,
        measurements=[*trackers, *vectors],
        kalman=kalman,
        followed=[Followed(at=ATTITUDE, turning_noise=FIELD_TURN_RAD_S**2 * FIELD_TURN_LASTS_S), Followed(at=end + 1)],
        shortcut=Shortcut(bias_sigma_rad_s=settings.gyro_bias_uncertainty_rad_s),
        doubt_variance=settings.gyro_bias_uncertainty_rad_s**2,
        found=context.notice("attitude", lambda sigma: f"first attitude fix, to {math.degrees(sigma):.2g}° (1σ)"),
        lost=context.notice(
            "attitude", lambda miss: f"the sensors are {math.degrees(miss):.2g}° from the estimate; starting afresh"
        ),
    )


@kernel
def _start(mekf: Mekf, computer: Computer, attitude: Quat, variance: float) -> None:
    mekf.started, computer.estimates.attitude, mekf.shortcut.tries = True, attitude, 0
    for followed in mekf.followed:
        forget(mekf.kalman, followed.at, 3, variance if followed.at == ATTITUDE else 0.0)
        followed.known = False
    computer.reference.valid = False  # so that guidance plans a slew from the new attitude
    for measurement in mekf.measurements:
        measurement.agreed_s, measurement.disputed_since_s = -math.inf, math.inf
    announce(mekf.found, computer.time_s, math.sqrt(variance))


@kernel
def _stop(mekf: Mekf, time_s: float) -> None:
    """Give up the attitude. The biases that were learned are kept, and doubted."""
    kalman = mekf.kalman
    mekf.inflation = min(1e4, 10.0 * mekf.inflation) if time_s - mekf.lost_s < RELAPSE_S else 1.0
    mekf.started, mekf.lost_s, mekf.tracked_since_s, kalman.active = False, time_s, math.inf, kalman.size
    mekf.first_observation.time_s = mekf.tracked_s = -math.inf
    forget(kalman, ATTITUDE, 3, 0.0)
    doubt_rate(mekf.rates, kalman, mekf.doubt_variance * mekf.inflation)
    for vector in mekf.vectors:
        if vector.is_magnetometer:
            widen(kalman, vector.at, 3, min(vector.offset_variance, OFFSET_DOUBT_T**2 * mekf.inflation))
        forget_alignment(vector, kalman)


@kernel
def _blames_gyro(mekf: Mekf, disputant: Measurement, time_s: float) -> bool:
    """If the gyro that carried a disputed estimate does not fit Euler's equation either, it is at fault."""
    sensing = mekf.rates.sensing
    is_lasting = disputant.monitor.healthy and time_s - disputant.agreed_s > 1.0 and time_s - disputant.disputed_s < 3.0
    if not (
        is_lasting and len(sensing.gyros) == 1 and sensing.gyro == 0 and misfits(sensing.gyros[0], MISFIT_RAD_S, 0.05)
    ):
        return False
    isolate(sensing.gyros[0].monitor, time_s, Symptom.MISLEADS)
    return True


@kernel
def _give_way(mekf: Mekf, miss: float, time_s: float) -> None:
    announce(mekf.lost, time_s, miss)
    _stop(mekf, time_s)


@kernel
def _propagate(mekf: Mekf, computer: Computer) -> None:
    estimates, kalman, rates, step_s = computer.estimates, mekf.kalman, mekf.rates, computer.step_s
    kalman.active = kalman.active if rates.dipole_at == 0 else kalman.size
    turn = advance_rates(rates, kalman, computer)
    widen_lead(mekf.references, kalman, computer)
    if mekf.started:
        estimates.attitude = multiply(estimates.attitude, turn)
        mix(kalman, ATTITUDE, RATE, mat_add_scaled(ZERO_MATRIX, to_matrix(estimates.attitude), -step_s))
        widen(kalman, ATTITUDE, 3, rates.angle_noise * step_s)
        if not (step_s < LONGEST_GAP_S and trace(block(kalman, ATTITUDE)) < 9.0):
            _stop(mekf, computer.time_s)
    else:
        doubt_rate(rates, kalman, 0.0)
        mekf.shortcut.turned = turned(mekf.shortcut.turned, scale(add(rates.rate_rad_s, rates.bias_rad_s), step_s))
        for followed in mekf.followed:
            followed.known &= step_s < LONGEST_GAP_S
            carry(followed, kalman, turn, rates.angle_noise, step_s)


@kernel
def _align(tracker: Tracker, error: Vec3) -> None:
    """No two mountings agree, so each later tracker is brought into line with the first, by the mean of their difference."""
    tracker.compared += 1
    tracker.from_body = turned(tracker.from_body, scale(error, -1.0 / tracker.compared))


@kernel
def _use_tracker(mekf: Mekf, tracker: Tracker, computer: Computer) -> None:
    kalman, rates, now = mekf.kalman, mekf.rates, computer.time_s
    age_s = now - tracker.sample.time_s
    since = turn_since(rates.propagation, age_s, computer.period_s)
    then = multiply(tracker.sample.attitude, tracker.from_body)
    measured, stale = multiply(then, conjugate(since)), trace(block(kalman, RATE)) * age_s**2
    if not mekf.started:
        if tracker.monitor.healthy:
            _start(mekf, computer, measured, max(tracker.variance) + stale)
        return
    error = to_rotation_vector(multiply(measured, conjugate(computer.estimates.attitude)))
    variance, miss = max(0.0, trace(block(kalman, ATTITUDE))) + stale, norm(error)
    if not rates.on_gyro:  # torques that are left out show as misses larger than their σ
        surprise = miss**2 / (variance + tracker.variance[0] + tracker.variance[1] + tracker.variance[2])
        rates.agitation = clamp(rates.agitation * math.exp(0.1 * (min(surprise, 25.0) - 1.5)), 1.0, 1e12)
    tolerance = GATE_SIGMAS * math.sqrt(max(tracker.variance)) + TRACKER_ALLOWANCE_RAD
    gate = math.sqrt(GATE_SIGMAS**2 * variance + tolerance**2)
    is_newcomer = tracker.compared < ALIGNING_SAMPLES and tracker.agreed_s < mekf.tracked_s
    if is_newcomer and miss < MOUNTING_RAD and tracker.monitor.healthy and now - mekf.tracked_s < CROSS_CHECK_S:
        _align(tracker, rotate_back(then, error))
        return
    if miss > gate:
        if _blames_gyro(mekf, tracker, now) or dispute(
            mekf.measurements, tracker, error, miss > 2.0 * gate, False, now
        ):
            _give_way(mekf, miss, now)
        return
    agree(tracker, tolerance + miss, now)
    if tracker.monitor.healthy:
        tracker.compared = max(tracker.compared, ALIGNING_SAMPLES * (mekf.tracked_s == -math.inf))
        mekf.tracked_since_s = mekf.tracked_since_s if now - mekf.tracked_s < CALIBRATING_EVERY_S else now
        mekf.tracked_s, mekf.is_corrected = now, True
        if now - mekf.tracked_since_s > TRACKED_S and rates.dipole_at == 0:
            decouple(kalman, CORE)
        for index in range(3):
            own = row_of(tracker.axes, index)
            put(kalman.row, ATTITUDE, rotate(then, own))
            put(kalman.row, RATE, scale(own, age_s))
            white = dot(row_of(IDENTITY, index), tracker.variance)
            observe_row(kalman, dot(rotate(then, own), error), white, 0.0, 1.0)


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
def _acquire(mekf: Mekf, vector: VectorMeasurement, computer: Computer) -> None:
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
            _start(mekf, computer, attitude, sigma**2)


@kernel
def _use_vector(mekf: Mekf, vector: VectorMeasurement, computer: Computer) -> None:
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
        if _blames_gyro(mekf, vector, now) or dispute(
            mekf.measurements, vector, error, miss > 2.0 * gate, is_outranked, now
        ):
            _give_way(mekf, miss, now)
            return
        if vector.is_magnetometer and now - vector.trusted_s > RELEARN_AFTER_S and miss < 1.0:
            widen(kalman, vector.at, 3, (miss * length) ** 2)
            vector.trusted_s = now
    is_tracked = now - mekf.tracked_since_s > TRACKED_S and now - mekf.tracked_s < CALIBRATING_EVERY_S
    if not is_tracked or sensor.time_s - vector.used_s >= CALIBRATING_EVERY_S:
        observe_vector(vector, kalman, then, true, rotate_back(then, drift), mekf.references.lead_at, is_taken)
        mekf.is_corrected = True


@kernel
def _take_corrections(mekf: Mekf, computer: Computer) -> None:
    kalman, estimates = mekf.kalman, computer.estimates
    if mekf.started:
        estimates.attitude = normalised(multiply(from_rotation_vector(take(kalman, ATTITUDE)), estimates.attitude))
    correct_rate(mekf.rates, kalman, computer)
    if kalman.active > CORE:
        correct_lead(mekf.references, kalman, computer)
        for followed in mekf.followed:
            correct_followed(followed, kalman)
        for vector in mekf.vectors:
            correct_calibration(vector, kalman)
    mekf.is_corrected = False


@kernel
def _publish(mekf: Mekf, computer: Computer) -> None:
    estimates, rates = computer.estimates, mekf.rates
    attitude, rate = block(mekf.kalman, ATTITUDE) if mekf.started else ZERO_MATRIX, block(mekf.kalman, RATE)
    to_inertial = to_matrix(estimates.attitude)
    estimates.attitude_sigma_rad = sigmas(matmul(transpose(to_inertial), matmul(attitude, to_inertial)))
    estimates.attitude_valid = mekf.started and trace(attitude) < (USABLE_RAD * (1.0 + estimates.attitude_valid)) ** 2
    estimates.gyro_bias_sigma_rad_s = sigmas(rate)
    if rates.on_gyro:  # a good gyro is not made worse by a first, rough estimate of its bias
        bias = rates.bias_rad_s
        is_shown = mekf.started or dot(bias, matvec(inverse(rate), bias)) > GATE_SIGMAS**2
        estimates.gyro_bias_rad_s = bias if is_shown else ZERO
        estimates.rate_rad_s = sub(add(rates.rate_rad_s, bias), estimates.gyro_bias_rad_s)
    else:
        estimates.rate_valid = trace(rate) < USABLE_RAD_S**2
        estimates.rate_rad_s = rates.rate_rad_s if estimates.rate_valid else ZERO


@kernel
def navigate_attitude(mekf: Mekf, computer: Computer) -> None:
    _propagate(mekf, computer)
    for tracker in mekf.trackers:
        if tracker.monitor.fresh:
            _use_tracker(mekf, tracker, computer)
    for vector in mekf.vectors:
        is_spare = vector.is_magnetometer and vector.sensor.value != computer.estimates.field_T
        if vector.sensor.updated and not mekf.started and vector.monitor.healthy and not is_spare:
            _acquire(mekf, vector, computer)
        elif vector.sensor.updated and mekf.started and computer.estimates.orbit_valid:
            _use_vector(mekf, vector, computer)
    if mekf.is_corrected:
        _take_corrections(mekf, computer)
    _publish(mekf, computer)
