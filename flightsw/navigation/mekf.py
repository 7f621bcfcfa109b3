"""The MEKF: a multiplicative extended Kalman filter for attitude and gyro bias.

The true attitude is q̂ ⊗ exp(δθ), with δθ in body axes. With no gyro at all, the bias stands in for the rate.
"""

import math
from collections.abc import Sequence

import numpy as np

from firmware_interfaces import datasheets
from firmware_interfaces.events import Notice, announce
from flightsw.build_context import BuildContext
from flightsw.computer import Computer
from flightsw.fdir.health import Symptom, count_symptom
from flightsw.navigation.gyro_propagation import GyroPropagation, follow_gyro, propagate_to_now, take_rate, turn_since
from flightsw.navigation.kalman import Kalman, diffuse, integrate, observe, restart, sigmas, take_corrections, transform
from flightsw.navigation.measurements import (
    Measurement,
    Tracker,
    VectorMeasurement,
    build_trackers,
    build_vector_measurements,
    is_cross_checked,
)
from flightsw.navigation.settings import NavigationSettings
from flightsw.navigation.triad import VectorObservation, triad_attitude
from flightsw.sensing import Sensing, read
from spacemath.arc import arc_at
from spacemath.compiled import Record, kernel
from spacemath.field_track import FieldTrack, follow_field
from spacemath.rotations import (
    Quat,
    conjugate,
    multiply,
    normalised,
    relative,
    rotate,
    rotate_back,
    to_matrix,
    to_rotation_vector,
    turned,
)
from spacemath.vectors import (
    ZERO,
    Vec3,
    add,
    add_scaled,
    cross,
    dot,
    norm,
    perpendicular,
    scale,
    sub,
    trace,
    unit,
)

GATE_SIGMAS = 5.0
TRACKER_ALLOWANCE_RAD = 1e-3  # on top of that, for its alignment
RESTART_AFTER_S = 5.0  # of a dispute that no other sensor can settle, before the filter doubts itself
USABLE_RAD = math.radians(10.0)
LONGEST_GAP_S = 15.0
SETTLING_S = 60.0  # a steady rate's scale error has by then become part of the bias
GYROLESS_RATE_RAD_S, GYROLESS_WALK_RAD_S_RTS = 0.05, 2e-3


class Mekf(Record):
    sensing: Sensing
    trackers: Sequence[Tracker]
    vectors: Sequence[VectorMeasurement]
    measurements: Sequence[Measurement]
    kalman: Kalman
    propagation: GyroPropagation
    field: FieldTrack
    first_observation: VectorObservation
    started: bool
    started_s: float = -math.inf
    bias_variance: float
    inflation: float = 1.0  # widens that after each restart that fails at once
    scale_variance: float
    usual_rate: Vec3
    found: Notice
    lost: Notice


def build_mekf(context: BuildContext, sensing: Sensing, settings: NavigationSettings) -> Mekf:
    trackers, vectors = build_trackers(context), build_vector_measurements(context, sensing, settings)
    sensors = [sheet for sheet in context.config.devices.values() if isinstance(sheet, datasheets.Mounted)]
    late_ticks = math.ceil(max(sheet.latency_s for sheet in sensors) / context.period_s)
    context.publish(context.computer.estimates, "attitude_valid", "attitude", "attitude_sigma_rad")
    context.publish(context.computer.estimates, "gyro_bias_rad_s", "gyro_bias_sigma_rad_s")
    return Mekf(
        sensing=sensing,
        trackers=trackers,
        vectors=vectors,
        measurements=[*trackers, *vectors],
        propagation=GyroPropagation(history=np.tile([1.0, 0.0, 0.0, 0.0], late_ticks + 1)),
        bias_variance=(settings.gyro_bias_uncertainty_rad_s if sensing.gyros else GYROLESS_RATE_RAD_S) ** 2,
        scale_variance=settings.gyro_scale_uncertainty**2,
        found=context.notice("attitude", lambda sigma: f"first attitude fix, to {math.degrees(sigma):.2g}° (1σ)"),
        lost=context.notice(
            "attitude", lambda miss: f"the sensors are {math.degrees(miss):.2g}° from the estimate; starting afresh"
        ),
    )


@kernel
def _start(mekf: Mekf, computer: Computer, attitude: Quat, variance: float) -> None:
    mekf.inflation = min(1e4, 10.0 * mekf.inflation) if computer.time_s - mekf.started_s < SETTLING_S else 1.0
    mekf.started, mekf.started_s, computer.estimates.attitude = True, computer.time_s, attitude
    restart(mekf.kalman, variance, mekf.bias_variance * mekf.inflation)
    computer.reference.valid = False  # so that guidance plans a slew from the new attitude
    for measurement in mekf.measurements:
        measurement.agreed_s, measurement.disputed_since_s = -math.inf, math.inf
    announce(mekf.found, computer.time_s, math.sqrt(variance))


@kernel
def _propagate(mekf: Mekf, computer: Computer) -> None:
    estimates, kalman, sensing, step_s = computer.estimates, mekf.kalman, mekf.sensing, computer.step_s
    if sensing.gyro >= 0:
        gyro = sensing.gyros[sensing.gyro]
        follow_gyro(mekf.propagation, gyro, estimates.gyro_bias_rad_s)
        change = sub(gyro.value, mekf.usual_rate)
        mekf.usual_rate = add_scaled(mekf.usual_rate, change, min(1.0, step_s / SETTLING_S))
        scaling = mekf.scale_variance * dot(change, change)
        angle_noise = gyro.variance * gyro.interval_s + scaling * 0.25 * SETTLING_S
        bias_noise = gyro.walk_variance + scaling / SETTLING_S
    else:
        take_rate(mekf.propagation, ZERO, computer.time_s, estimates.gyro_bias_rad_s)
        bias_noise = GYROLESS_WALK_RAD_S_RTS**2
        angle_noise = bias_noise * step_s * step_s / 3.0
        mekf.started &= len(sensing.gyros) == 0
    turn = propagate_to_now(mekf.propagation, computer.clock.tick, computer.time_s, estimates.gyro_bias_rad_s)
    mekf.started &= step_s < LONGEST_GAP_S and trace(kalman.first) < 9.0
    if mekf.started:
        estimates.attitude = multiply(estimates.attitude, turn)
        transform(kalman, to_matrix(conjugate(turn)))
        integrate(kalman, -step_s)
        diffuse(kalman, (angle_noise + 1e-14) * step_s, (bias_noise + 1e-20) * step_s)


@kernel
def _passes_gate(
    mekf: Mekf, measurement: Measurement, error: Vec3, miss: float, tolerance: float, time_s: float
) -> bool:
    """Gate a measurement. One that fails is blamed if another sensor vouches for the estimate, and otherwise the estimate is."""
    gate = math.sqrt(GATE_SIGMAS**2 * max(0.0, trace(mekf.kalman.first)) + tolerance**2)
    if miss <= gate:
        measurement.agreed_s, measurement.slack_rad, measurement.disputed_since_s = time_s, tolerance + miss, math.inf
        count_symptom(measurement.monitor, Symptom.DISAGREES, False, time_s)
        return measurement.monitor.healthy
    measurement.disputed_since_s = min(measurement.disputed_since_s, time_s)
    if is_cross_checked(mekf.measurements, scale(unit(error), miss), time_s) or not measurement.monitor.healthy:
        measurement.disputed_since_s = time_s
        count_symptom(measurement.monitor, Symptom.DISAGREES, miss > 2.0 * gate, time_s)
    elif time_s - measurement.disputed_since_s > RESTART_AFTER_S:
        mekf.started = False
        announce(mekf.lost, time_s, miss)
    return False


@kernel
def _use_tracker(mekf: Mekf, tracker: Tracker, computer: Computer) -> None:
    since = turn_since(mekf.propagation, computer.time_s - tracker.sample.time_s, computer.period_s)
    measured = multiply(multiply(tracker.sample.attitude, tracker.from_body), conjugate(since))
    if not mekf.started:
        if tracker.monitor.healthy:
            _start(mekf, computer, measured, max(tracker.variance))
        return
    error = to_rotation_vector(relative(measured, computer.estimates.attitude))
    tolerance = GATE_SIGMAS * math.sqrt(max(tracker.variance)) + TRACKER_ALLOWANCE_RAD
    if _passes_gate(mekf, tracker, error, norm(error), tolerance, computer.time_s):
        for index in range(3):
            observe(mekf.kalman, rotate(since, tracker.axes[index]), error, tracker.variance[index])


@kernel
def _use_vector(mekf: Mekf, vector: VectorMeasurement, computer: Computer) -> None:
    sensor, estimates, now = vector.sensor, computer.estimates, computer.time_s
    if vector.is_magnetometer:
        follow_field(mekf.field, computer.ephemeris, now, 0.0, estimates.position_m, estimates.velocity_m_s)
        model = arc_at(mekf.field.arc, sensor.time_s)
    else:
        model = unit(sub(arc_at(computer.ephemeris.sun, now), estimates.position_m))
    per_length = 1.0 / norm(model)
    seen = scale(rotate(turn_since(mekf.propagation, now - sensor.time_s, computer.period_s), sensor.value), per_length)
    sigma = math.sqrt(sensor.variance + vector.lasting_variance) * per_length
    if not mekf.started:
        if vector.monitor.healthy:
            drift = math.sqrt(
                mekf.bias_variance + mekf.scale_variance * dot(estimates.rate_rad_s, estimates.rate_rad_s)
            )
            attitude, sigma = triad_attitude(
                mekf.first_observation, seen, model, sigma, mekf.propagation.attitude, now, drift
            )
            if sigma < math.inf:
                _start(mekf, computer, attitude, sigma**2)
        return
    expected = vector.blind_axis = scale(rotate_back(estimates.attitude, model), per_length)
    error = cross(seen, expected)
    variance = (sensor.variance + vector.lasting_variance * vector.samples_per_error) * per_length**2
    admitted = _passes_gate(mekf, vector, error, norm(sub(seen, expected)), GATE_SIGMAS * sigma, now)
    if admitted and trace(mekf.kalman.first) > 1e-7 * variance:  # beside a star tracker it has nothing to add
        across = perpendicular(expected)
        observe(mekf.kalman, across, error, variance)
        observe(mekf.kalman, cross(expected, across), error, variance)


@kernel
def navigate_attitude(mekf: Mekf, computer: Computer) -> None:
    estimates, sensing = computer.estimates, mekf.sensing
    _propagate(mekf, computer)
    has_rates = sensing.gyro >= 0 or len(sensing.gyros) == 0
    for tracker in mekf.trackers:
        if tracker.monitor.fresh and has_rates:
            _use_tracker(mekf, tracker, computer)
    for vector in mekf.vectors:
        if not vector.is_magnetometer:
            read(vector.sensor, vector.monitor.fresh)
        if vector.sensor.updated and estimates.orbit_valid and has_rates:
            _use_vector(mekf, vector, computer)

    turn, drift = take_corrections(mekf.kalman)
    estimates.attitude = normalised(turned(estimates.attitude, turn))
    estimates.gyro_bias_rad_s = add(estimates.gyro_bias_rad_s, drift) if mekf.started else ZERO
    estimates.attitude_sigma_rad = sigmas(mekf.kalman.first)
    estimates.gyro_bias_sigma_rad_s = sigmas(mekf.kalman.second)
    estimates.attitude_valid = mekf.started and trace(mekf.kalman.first) < USABLE_RAD**2
    if sensing.gyro >= 0:
        estimates.rate_rad_s = sub(sensing.gyros[sensing.gyro].value, estimates.gyro_bias_rad_s)
    elif has_rates:
        estimates.rate_valid, estimates.rate_rad_s = estimates.attitude_valid, scale(estimates.gyro_bias_rad_s, -1.0)
