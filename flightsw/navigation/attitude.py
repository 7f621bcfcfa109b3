"""A multiplicative extended Kalman filter for attitude and gyro bias.

The true attitude is q̂ ⊗ exp(δθ), with δθ in body axes. With no gyro at all, the bias stands in for the rate.
"""

import math
from collections.abc import Sequence

import numpy as np

from firmware_interfaces import datasheets
from firmware_interfaces.events import Notice, announce
from flightsw.computer import Computer
from flightsw.health import Symptom, judge
from flightsw.navigation.aids import Aid, Compass, Tracker, build_compasses, build_trackers, has_witness
from flightsw.navigation.first_fix import Sighting, pair_up
from flightsw.navigation.kalman import Kalman, diffuse, integrate, observe, restart, sigmas, take_fixes, transform
from flightsw.navigation.reckoning import Reckoning, follow_gyro, reckon, take_rate, turn_since
from flightsw.navigation.settings import NavigationSettings
from flightsw.sensing import Sensing, read
from flightsw.workshop import Workshop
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
PATIENCE_S = 5.0  # of a dispute that no other sensor can settle, before the filter doubts itself
USABLE_RAD = math.radians(10.0)
LONGEST_GAP_S = 15.0
SETTLING_S = 60.0  # a steady rate's scale error has by then become part of the bias
GYROLESS_RATE_RAD_S, GYROLESS_WALK_RAD_S_RTS = 0.05, 2e-3


class AttitudeFilter(Record):
    sensing: Sensing
    trackers: Sequence[Tracker]
    compasses: Sequence[Compass]
    aids: Sequence[Aid]
    kalman: Kalman
    reckoning: Reckoning
    field: FieldTrack
    first_sighting: Sighting
    started: bool
    started_s: float = -math.inf
    bias_variance: float
    doubt: float = 1.0  # widens that after each restart that fails at once
    scale_variance: float
    usual_rate: Vec3
    found: Notice
    lost: Notice


def build_attitude_filter(shop: Workshop, sensing: Sensing, settings: NavigationSettings) -> AttitudeFilter:
    trackers, compasses = build_trackers(shop), build_compasses(shop, sensing, settings)
    sensors = [sheet for sheet in shop.briefing.devices.values() if isinstance(sheet, datasheets.Mounted)]
    late_ticks = math.ceil(max(sheet.latency_s for sheet in sensors) / shop.period_s)
    shop.publish(shop.computer.estimates, "attitude_valid", "attitude", "attitude_sigma_rad")
    shop.publish(shop.computer.estimates, "gyro_bias_rad_s", "gyro_bias_sigma_rad_s")
    return AttitudeFilter(
        sensing=sensing,
        trackers=trackers,
        compasses=compasses,
        aids=[*trackers, *compasses],
        reckoning=Reckoning(history=np.tile([1.0, 0.0, 0.0, 0.0], late_ticks + 1)),
        bias_variance=(settings.gyro_bias_uncertainty_rad_s if sensing.gyros else GYROLESS_RATE_RAD_S) ** 2,
        scale_variance=settings.gyro_scale_uncertainty**2,
        found=shop.notice("attitude", lambda sigma: f"first attitude fix, to {math.degrees(sigma):.2g}° (1σ)"),
        lost=shop.notice(
            "attitude", lambda miss: f"the sensors are {math.degrees(miss):.2g}° from the estimate; starting afresh"
        ),
    )


@kernel
def _start(mekf: AttitudeFilter, computer: Computer, attitude: Quat, variance: float) -> None:
    mekf.doubt = min(1e4, 10.0 * mekf.doubt) if computer.time_s - mekf.started_s < SETTLING_S else 1.0
    mekf.started, mekf.started_s, computer.estimates.attitude = True, computer.time_s, attitude
    restart(mekf.kalman, variance, mekf.bias_variance * mekf.doubt)
    computer.reference.valid = False  # so that guidance plans a slew from the new attitude
    for aid in mekf.aids:
        aid.agreed_s, aid.disputed_since_s = -math.inf, math.inf
    announce(mekf.found, computer.time_s, math.sqrt(variance))


@kernel
def _propagate(mekf: AttitudeFilter, computer: Computer) -> None:
    estimates, kalman, sensing, step_s = computer.estimates, mekf.kalman, mekf.sensing, computer.step_s
    if sensing.gyro >= 0:
        gyro = sensing.gyros[sensing.gyro]
        follow_gyro(mekf.reckoning, gyro, estimates.gyro_bias_rad_s)
        change = sub(gyro.value, mekf.usual_rate)
        mekf.usual_rate = add_scaled(mekf.usual_rate, change, min(1.0, step_s / SETTLING_S))
        scaling = mekf.scale_variance * dot(change, change)
        angle_noise = gyro.variance * gyro.interval_s + scaling * 0.25 * SETTLING_S
        bias_noise = gyro.walk_variance + scaling / SETTLING_S
    else:
        take_rate(mekf.reckoning, ZERO, computer.time_s, estimates.gyro_bias_rad_s)
        bias_noise = GYROLESS_WALK_RAD_S_RTS**2
        angle_noise = bias_noise * step_s * step_s / 3.0
        mekf.started &= len(sensing.gyros) == 0
    turn = reckon(mekf.reckoning, computer.clock.tick, computer.time_s, estimates.gyro_bias_rad_s)
    mekf.started &= step_s < LONGEST_GAP_S and trace(kalman.first) < 9.0
    if mekf.started:
        estimates.attitude = multiply(estimates.attitude, turn)
        transform(kalman, to_matrix(conjugate(turn)))
        integrate(kalman, -step_s)
        diffuse(kalman, (angle_noise + 1e-14) * step_s, (bias_noise + 1e-20) * step_s)


@kernel
def _admits(mekf: AttitudeFilter, aid: Aid, error: Vec3, miss: float, tolerance: float, time_s: float) -> bool:
    """Gate a measurement. One that fails is blamed if another sensor vouches for the estimate, and otherwise the estimate is."""
    gate = math.sqrt(GATE_SIGMAS**2 * max(0.0, trace(mekf.kalman.first)) + tolerance**2)
    if miss <= gate:
        aid.agreed_s, aid.slack_rad, aid.disputed_since_s = time_s, tolerance + miss, math.inf
        judge(aid.monitor, Symptom.DISAGREES, False, time_s)
        return aid.monitor.healthy
    aid.disputed_since_s = min(aid.disputed_since_s, time_s)
    if has_witness(mekf.aids, scale(unit(error), miss), time_s) or not aid.monitor.healthy:
        aid.disputed_since_s = time_s
        judge(aid.monitor, Symptom.DISAGREES, miss > 2.0 * gate, time_s)
    elif time_s - aid.disputed_since_s > PATIENCE_S:
        mekf.started = False
        announce(mekf.lost, time_s, miss)
    return False


@kernel
def _use_tracker(mekf: AttitudeFilter, tracker: Tracker, computer: Computer) -> None:
    since = turn_since(mekf.reckoning, computer.time_s - tracker.sample.time_s, computer.period_s)
    measured = multiply(multiply(tracker.sample.attitude, tracker.from_body), conjugate(since))
    if not mekf.started:
        if tracker.monitor.healthy:
            _start(mekf, computer, measured, max(tracker.variance))
        return
    error = to_rotation_vector(relative(measured, computer.estimates.attitude))
    tolerance = GATE_SIGMAS * math.sqrt(max(tracker.variance)) + TRACKER_ALLOWANCE_RAD
    if _admits(mekf, tracker, error, norm(error), tolerance, computer.time_s):
        for index in range(3):
            observe(mekf.kalman, rotate(since, tracker.axes[index]), error, tracker.variance[index])


@kernel
def _use_compass(mekf: AttitudeFilter, compass: Compass, computer: Computer) -> None:
    sensor, estimates, now = compass.sensor, computer.estimates, computer.time_s
    if compass.is_magnetometer:
        follow_field(mekf.field, computer.almanac, now, 0.0, estimates.position_m, estimates.velocity_m_s)
        model = arc_at(mekf.field.arc, sensor.time_s)
    else:
        model = unit(sub(arc_at(computer.almanac.sun, now), estimates.position_m))
    per_length = 1.0 / norm(model)
    seen = scale(rotate(turn_since(mekf.reckoning, now - sensor.time_s, computer.period_s), sensor.value), per_length)
    sigma = math.sqrt(sensor.variance + compass.lasting_variance) * per_length
    if not mekf.started:
        if compass.monitor.healthy:
            drift = math.sqrt(
                mekf.bias_variance + mekf.scale_variance * dot(estimates.rate_rad_s, estimates.rate_rad_s)
            )
            attitude, sigma = pair_up(mekf.first_sighting, seen, model, sigma, mekf.reckoning.attitude, now, drift)
            if sigma < math.inf:
                _start(mekf, computer, attitude, sigma**2)
        return
    expected = compass.blind_axis = scale(rotate_back(estimates.attitude, model), per_length)
    error = cross(seen, expected)
    variance = (sensor.variance + compass.lasting_variance * compass.samples_per_error) * per_length**2
    admitted = _admits(mekf, compass, error, norm(sub(seen, expected)), GATE_SIGMAS * sigma, now)
    if admitted and trace(mekf.kalman.first) > 1e-7 * variance:  # beside a star tracker it has nothing to add
        across = perpendicular(expected)
        observe(mekf.kalman, across, error, variance)
        observe(mekf.kalman, cross(expected, across), error, variance)


@kernel
def navigate_attitude(mekf: AttitudeFilter, computer: Computer) -> None:
    estimates, sensing = computer.estimates, mekf.sensing
    _propagate(mekf, computer)
    has_rates = sensing.gyro >= 0 or len(sensing.gyros) == 0
    for tracker in mekf.trackers:
        if tracker.monitor.fresh and has_rates:
            _use_tracker(mekf, tracker, computer)
    for compass in mekf.compasses:
        if not compass.is_magnetometer:
            read(compass.sensor, compass.monitor.fresh)
        if compass.sensor.updated and estimates.orbit_valid and has_rates:
            _use_compass(mekf, compass, computer)

    turn, drift = take_fixes(mekf.kalman)
    estimates.attitude = normalised(turned(estimates.attitude, turn))
    estimates.gyro_bias_rad_s = add(estimates.gyro_bias_rad_s, drift) if mekf.started else ZERO
    estimates.attitude_sigma_rad = sigmas(mekf.kalman.first)
    estimates.gyro_bias_sigma_rad_s = sigmas(mekf.kalman.second)
    estimates.attitude_valid = mekf.started and trace(mekf.kalman.first) < USABLE_RAD**2
    if sensing.gyro >= 0:
        estimates.rate_rad_s = sub(sensing.gyros[sensing.gyro].value, estimates.gyro_bias_rad_s)
    elif has_rates:
        estimates.rate_valid, estimates.rate_rad_s = estimates.attitude_valid, scale(estimates.gyro_bias_rad_s, -1.0)
