"""Magnetometers, each of which reads (I + D)·B + b. The filter learns the offset b and the distortion D."""

import math
from collections.abc import Sequence

from firmware_interfaces import datasheets
from flightsw.navigation.attitude.acquisition import DISTORTION, ERROR_LASTS_S, Followed
from flightsw.navigation.attitude.rates import ATTITUDE
from flightsw.navigation.attitude.sources.base import Kind, SourceContext
from flightsw.navigation.attitude.sources.field_model import FieldModel, field_at, follow_lead, hand_over_lead
from flightsw.navigation.attitude.sources.vector import (
    SLOW_WALK_RTS,
    VectorSource,
    acquire,
    attitude_at_sample,
    compare,
    is_due,
)
from flightsw.navigation.attitude.state import RELEARN_AFTER_S, Mekf, is_confirmed
from flightsw.navigation.innovation import RECENT_S, AttitudeInnovation
from flightsw.navigation.kalman.sequential import SequentialKalman, forget, observe_row, put, take, widen
from spacemath.compiled import Record, Task, kernel
from spacemath.rotations import Quat, rotate, rotate_back
from spacemath.vectors import IDENTITY, ZERO, ZERO_MATRIX, Mat3, Vec3, add, cross, dot, matvec, norm, row_of, sub

SHEETS = (datasheets.Magnetometer,)
STATES, MOST_FUSED = 12, 3  # the filter's work grows as the cube of its magnetometers, and three can outvote one
OFFSET_WALK_T_RTS = 1e-9  # as the temperature changes
OFFSET_DOUBT_T = 1e-6  # of a learned offset, when the filter starts afresh
COIL_FIELD_T = 30e-6  # the σ of the offset that a coil gives while it is stuck on
LEAST_ERROR_T = 15e-9  # of the on-board model, however well the strength fits


class Magnetometer(VectorSource):
    """One whose `at` is 0 waits as a spare, with no states in the filter."""

    offset_variance: float  # at the start
    is_presumed: bool  # to be calibrated, on the strength of its first readings
    shown_variance: float  # what its readings have shown of the lasting variance
    strength_error_T: float  # smoothed
    confirmed_offset_T: Vec3
    confirmed_distortion: Mat3
    trusted_s: float  # when it last agreed, or its offset was last doubted


class Magnetometers(Record):
    all: Sequence[Magnetometer]
    field: FieldModel
    followed: Followed
    restarts: int = -1  # these three as they were at the last tick
    has_found_calibrated: bool
    has_stray_dipole: bool


def build(context: SourceContext) -> Kind:
    flight, settings, sources = context.flight, context.settings, dict[str, Magnetometer]()
    for name, sensor in zip(flight.config.all_of(datasheets.Magnetometer), context.sensing.magnetometers, strict=True):
        sources[name] = Magnetometer(
            sensor=sensor,
            innovation=AttitudeInnovation(interval_s=sensor.interval_s),
            at=context.add_states(STATES) if len(sources) < MOST_FUSED else 0,
            offset_variance=settings.field_offset_uncertainty_T**2,
            lasting_variance=settings.field_uncertainty_T**2,
        )
        flight.publish(sensor, "offset_T", under=name)
    if flight.config.world.magnetic_field == "none":
        return Kind(Task(), {})
    field, followed = FieldModel(lead_at=context.add_states(1)), context.follow(2e-3)  # twice a low orbit's rate
    task = Task(use_magnetometers, Magnetometers(all=sources.values(), field=field, followed=followed))
    return Kind(task, {name: source.innovation for name, source in sources.items()})


@kernel
def _predicted(source: Magnetometer, true: Vec3) -> Vec3:
    return add(add(true, matvec(source.sensor.distortion, true)), source.sensor.offset_T)


@kernel
def _forget_distortion(source: Magnetometer, kalman: SequentialKalman) -> None:
    """Only an attitude can teach it."""
    source.sensor.distortion, source.spread, source.shown_variance = ZERO_MATRIX, math.inf, source.lasting_variance
    forget(kalman, source.at + 3, 9, DISTORTION**2)


@kernel
def _take_corrections(source: Magnetometer, kalman: SequentialKalman) -> None:
    sensor, at = source.sensor, source.at
    x, y, z = sensor.distortion
    sensor.offset_T = add(sensor.offset_T, take(kalman, at))
    sensor.distortion = add(x, take(kalman, at + 3)), add(y, take(kalman, at + 6)), add(z, take(kalman, at + 9))


@kernel
def _follow_changes(
    kind: Magnetometers, source: Magnetometer, mekf: Mekf, has_found_calibrated: bool, has_stray_dipole: bool
) -> None:
    """What has happened elsewhere, and bears on its calibration."""
    kalman, at = mekf.kalman, source.at
    if kind.restarts != mekf.restarts:
        doubt = OFFSET_DOUBT_T**2 * mekf.inflation if kind.restarts >= 0 else math.inf
        widen(kalman, at, 3, min(source.offset_variance, doubt))
        _forget_distortion(source, kalman)
    if kind.has_found_calibrated != has_found_calibrated:
        source.sensor.offset_T, source.is_presumed = ZERO, True
        forget(kalman, at, 3, min(source.offset_variance, 4.0 * source.lasting_variance))
    if kind.has_stray_dipole != has_stray_dipole:  # a coil that never rests gives a new offset, which goes when it does
        source.spread, source.is_presumed = 3.0 * COIL_FIELD_T**2, False
        forget(kalman, at, 3, COIL_FIELD_T**2)


@kernel
def _give_states_to(kind: Magnetometers, spare: Magnetometer, kalman: SequentialKalman) -> None:
    """A spare has come into use, so it takes over the states of one that has failed."""
    for other in kind.all:
        if spare.at == 0 and other.at > 0 and not other.sensor.device.healthy:
            spare.at, other.at = other.at, 0
            forget(kalman, spare.at, 3, spare.offset_variance)
            _forget_distortion(spare, kalman)


@kernel
def _judge_strength(source: Magnetometer, error_T: float) -> None:
    """No error of attitude can hide one of strength, so it shows how good the magnetometer and the model really are."""
    weight = source.sensor.interval_s / ERROR_LASTS_S
    source.strength_error_T += (error_T - source.strength_error_T) * min(1.0, 3.0 * weight)
    shown = (2.0 * source.strength_error_T) ** 2 + LEAST_ERROR_T**2
    source.shown_variance += (shown - source.shown_variance) * weight / (6.0 + weight)


@kernel
def _relearn(source: Magnetometer, kalman: SequentialKalman, true: Vec3, time_s: float) -> None:
    """Its offset may have changed for good. A calibration that was learnt during a fault goes, if the readings fit better without."""
    sensor = source.sensor
    miss_T, raw_miss_T = norm(sub(sensor.value, _predicted(source, true))), norm(sub(sensor.value, true))
    if min(miss_T, raw_miss_T) < norm(true):  # more is a reversal rather than an offset
        if raw_miss_T < miss_T:
            sensor.offset_T = ZERO
            forget(kalman, source.at, 3, source.offset_variance)
            _forget_distortion(source, kalman)
        widen(kalman, source.at, 3, min(miss_T, raw_miss_T) ** 2)
        source.trusted_s = time_s


@kernel
def _observe(source: Magnetometer, mekf: Mekf, then: Quat, true: Vec3, drift: Vec3, lead_at: int) -> None:
    """`drift` is the change of `true` for each second of lead along the orbit."""
    sensor, kalman, at, is_fused = source.sensor, mekf.kalman, source.at, source.innovation.fused
    span_s = max(sensor.interval_s, sensor.time_s - source.used_s)
    if is_fused:
        widen(kalman, at, 3, OFFSET_WALK_T_RTS**2 * span_s)
        widen(kalman, at + 3, 9, SLOW_WALK_RTS**2 * span_s)
        source.used_s = sensor.time_s
    residual, white = sub(sensor.value, _predicted(source, true)), sensor.variance if is_fused else math.inf
    lasting = min(source.shown_variance, source.lasting_variance)
    kalman.active, source.spread, mekf.is_corrected = kalman.size, 0.0, True
    for index in range(3):
        axis = row_of(IDENTITY, index)
        put(kalman.row, ATTITUDE, rotate(then, cross(axis, true)))
        put(kalman.row, at, axis)
        put(kalman.row, at + 3 + 3 * index, true)
        kalman.row[lead_at] = dot(axis, drift)
        source.spread += observe_row(kalman, dot(axis, residual), white, lasting, max(1.0, ERROR_LASTS_S / span_s))


@kernel
def _use(source: Magnetometer, field: FieldModel, mekf: Mekf, model: Vec3, drift: Vec3) -> None:
    kalman, sensor, innovation, now = mekf.kalman, source.sensor, source.innovation, mekf.computer.time_s
    then, length = attitude_at_sample(source, mekf), norm(model)
    true = rotate_back(then, model)
    if is_confirmed(mekf):
        source.confirmed_distortion = sensor.distortion
    if is_confirmed(mekf) or mekf.confirmed_s < 0.0:
        source.confirmed_offset_T = sensor.offset_T
    expected = _predicted(source, true)
    confirmed = sub(sub(sensor.value, source.confirmed_offset_T), matvec(source.confirmed_distortion, true))
    gate = compare(source, mekf, then, model, expected, confirmed)
    if innovation.fused:
        _judge_strength(source, dot(sub(sensor.value, expected), true) / length)
    if innovation.test_ratio <= 1.0:
        source.trusted_s = now
    elif source.is_presumed and now - mekf.tracked_s > RECENT_S and innovation.innovation_rad < 1.0:
        source.is_presumed = False
        widen(kalman, source.at, 3, source.offset_variance)
        widen(kalman, ATTITUDE, 3, source.offset_variance / length**2 if mekf.tracked_s < 0.0 else 0.0)
    else:
        innovation.is_own_fault = abs(norm(sensor.value) - norm(expected)) > gate * length
        if now - source.trusted_s > RELEARN_AFTER_S:
            _relearn(source, kalman, true, now)
    if is_due(source, mekf):
        _observe(source, mekf, then, true, rotate_back(then, drift), field.lead_at)


@kernel
def use_magnetometers(kind: Magnetometers, mekf: Mekf) -> None:
    computer, kalman = mekf.computer, mekf.kalman
    has_orbit, has_stray_dipole = computer.estimates.orbit_valid, computer.stray_dipole_A_m2 != ZERO
    has_found_calibrated = mekf.has_found_calibrated
    follow_lead(kind.field, kalman, computer)
    for source in kind.all:
        sensor = source.sensor
        if source.at == 0 and sensor.is_in_use:
            _give_states_to(kind, source, kalman)
        if source.at == 0:
            continue
        _follow_changes(kind, source, mekf, has_found_calibrated, has_stray_dipole)
        if sensor.updated:
            _take_corrections(source, kalman)
            model, drift = field_at(kind.field, sensor.time_s, computer) if has_orbit else (ZERO, ZERO)
            if not mekf.started and sensor.is_in_use:
                acquire(source, kind.followed, mekf, model, source.at)
            elif mekf.started and has_orbit:
                _use(source, kind.field, mekf, model, drift)
    hand_over_lead(kind.field, computer)
    kind.restarts, kind.has_stray_dipole = mekf.restarts, has_stray_dipole
    kind.has_found_calibrated = has_found_calibrated
