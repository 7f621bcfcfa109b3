"""The sensors that correct the attitude filter, and what it learns of each."""

import math

from firmware_interfaces import datasheets
from firmware_interfaces.records import StarTrackerSample
from flightsw.core.build_context import BuildContext
from flightsw.core.device_state import Monitor, VectorSensor
from flightsw.navigation.attitude.rates import ATTITUDE
from flightsw.navigation.kalman.sequential import SequentialKalman, forget, observe_row, put, take, widen
from flightsw.navigation.settings import NavigationSettings
from flightsw.sensing.vectors import Sensing
from spacemath.compiled import Record, kernel
from spacemath.rotations import Quat, conjugate, rotate
from spacemath.vectors import (
    IDENTITY,
    ZERO,
    ZERO_MATRIX,
    Mat3,
    Vec3,
    add,
    cross,
    dot,
    matvec,
    perpendicular,
    row_of,
    sub,
    transpose,
)

# An error that the filter does not model lasts about this long, so samples in between tell nothing new about it.
ERROR_LASTS_S = 100.0
DISTORTION, MISALIGNMENT_RAD = (
    0.02,
    math.radians(2.0),
)  # the σ of a magnetometer's matrix, and of a Sun sensor's mounting
OFFSET_WALK_T_RTS, SLOW_WALK_RTS = 1e-9, 5e-6  # as the temperature changes
SHOWN_MARGIN, SHOWN_MEMORY_S, LEAST_FIELD_ERROR_T = 2.0, 600.0, 15e-9
MAGNETOMETER_STATES, SUN_STATES = 12, 3


class Measurement(Record):
    monitor: Monitor
    place: int  # among the filter's measurements
    blind_axis: Vec3  # a turn about this leaves it unmoved; zero for a star tracker
    agreed_s: float = -math.inf
    slack_rad: float  # how far wrong the estimate could then have been without its noticing
    disputed_since_s: float = math.inf
    disputed_s: float = -math.inf


class Tracker(Measurement):
    sample: StarTrackerSample
    mounted: Quat  # from the body, as its data sheet has it
    from_body: Quat  # as it has been brought into line
    axes: Mat3  # its own, in body axes
    variance: Vec3
    compared: int  # samples, with the tracker that the estimate came from
    aligned_s: float  # when that comparison was last begun again
    error: Vec3  # of its last sample from the estimate, in body axes
    outvoted_rad: float  # how far off the coarse sensors found it. It is not believed until it comes much nearer
    is_steady: bool  # that error is much as it was before
    support: float  # smoothed, of the coarse sensors: −1 if they side with the estimate, and 1 if with this tracker


class VectorMeasurement(Measurement):
    """A magnetometer, which reads (I + D)·B + b, or a Sun sensor, which reads s + φ × s."""

    sensor: VectorSensor
    is_magnetometer: bool
    at: int  # the place in the filter's state of b and the rows of D, or of φ
    misalignment: Vec3
    offset_variance: float  # at the start
    is_presumed: bool  # to be calibrated, on the strength of its first readings
    lasting_variance: float  # at most
    shown_variance: float  # what its readings have shown of that
    strength_error_T: float  # smoothed
    spread: float = math.inf  # the variance that the state's errors last gave its readings
    is_vouched: bool  # by two trackers that agreed, with this calibration
    vouched_offset_T: Vec3
    vouched_matrix: Mat3
    used_s: float
    trusted_s: float  # when it last agreed, or its offset was last doubted


def build_trackers(context: BuildContext) -> list[Tracker]:
    return [
        Tracker(
            monitor=context.monitors[name],
            sample=context.sample(name),
            mounted=conjugate(sheet.mounting_wxyz),
            from_body=conjugate(sheet.mounting_wxyz),
            axes=transpose(sheet.to_body),
            variance=[max(variance, 1e-18) for variance in sheet.variance(context.period_s)],
        )
        for name, sheet in context.config.all_of(datasheets.StarTracker).items()
    ]


def build_vector_measurements(
    context: BuildContext, sensing: Sensing, settings: NavigationSettings, at: int
) -> tuple[list[VectorMeasurement], int]:
    """Their states start at `at`. Also returns where those end."""
    has_field, vectors = context.config.world.magnetic_field != "none", []
    for sensor in [*(sensing.magnetometers if has_field else []), *sensing.sun_sensors]:
        is_magnetometer = sensor in sensing.magnetometers
        vector = VectorMeasurement(
            monitor=sensor.monitor,
            sensor=sensor,
            is_magnetometer=is_magnetometer,
            at=at,
            offset_variance=settings.field_offset_uncertainty_T**2,
            lasting_variance=(settings.field_uncertainty_T if is_magnetometer else settings.sun_uncertainty_rad) ** 2,
        )
        vector.shown_variance = vector.lasting_variance
        vectors.append(vector)
        at += MAGNETOMETER_STATES if is_magnetometer else SUN_STATES
    for name, sensor in zip(context.config.all_of(datasheets.Magnetometer), sensing.magnetometers, strict=True):
        context.publish(sensor, "offset_T", under=name)
    return vectors, at


@kernel
def forget_alignment(vector: VectorMeasurement, kalman: SequentialKalman) -> None:
    """All that only an attitude can teach, which is all but a magnetometer's offset."""
    vector.sensor.distortion, vector.misalignment, vector.spread = ZERO_MATRIX, ZERO, math.inf
    vector.shown_variance = vector.lasting_variance
    if vector.is_magnetometer:
        forget(kalman, vector.at + 3, 9, DISTORTION**2)
    else:
        forget(kalman, vector.at, 3, MISALIGNMENT_RAD**2)


@kernel
def predicted(vector: VectorMeasurement, true: Vec3) -> Vec3:
    """What it would read of a vector in body axes."""
    if vector.is_magnetometer:
        return add(add(true, matvec(vector.sensor.distortion, true)), vector.sensor.offset_T)
    return add(true, cross(vector.misalignment, true))


@kernel
def judge_strength(vector: VectorMeasurement, error_T: float) -> None:
    """No error of attitude can hide one of strength, so it shows how good the magnetometer and the model really are."""
    interval_s = vector.sensor.interval_s
    vector.strength_error_T += (error_T - vector.strength_error_T) * min(1.0, 3.0 * interval_s / ERROR_LASTS_S)
    shown = SHOWN_MARGIN**2 * vector.strength_error_T**2 + LEAST_FIELD_ERROR_T**2
    vector.shown_variance += (shown - vector.shown_variance) * interval_s / (SHOWN_MEMORY_S + interval_s)


@kernel
def observe_vector(
    vector: VectorMeasurement,
    kalman: SequentialKalman,
    attitude: Quat,
    true: Vec3,
    drift: Vec3,
    lead_at: int,
    is_taken: bool,
) -> None:
    """`true` is the model in the body axes of `attitude`, and `drift` its change for each second of lead along the orbit."""
    sensor, row, at = vector.sensor, kalman.row, vector.at
    span_s = max(sensor.interval_s, sensor.time_s - vector.used_s)
    if is_taken:
        widen(kalman, at, 3, (OFFSET_WALK_T_RTS if vector.is_magnetometer else SLOW_WALK_RTS) ** 2 * span_s)
        widen(kalman, at + 3, 9 if vector.is_magnetometer else 0, SLOW_WALK_RTS**2 * span_s)
        vector.used_s = sensor.time_s
    residual, across = sub(sensor.value, predicted(vector, true)), perpendicular(true)
    axes = IDENTITY if vector.is_magnetometer else (across, cross(true, across), true)
    white, lasting = (
        sensor.variance if is_taken else math.inf,
        min(vector.shown_variance, vector.lasting_variance) + sensor.lasting_variance,
    )
    kalman.active, vector.spread = kalman.size, 0.0
    for index in range(3 if vector.is_magnetometer else 2):
        axis = row_of(axes, index)
        put(row, ATTITUDE, rotate(attitude, cross(axis, true)))
        put(row, at, axis if vector.is_magnetometer else cross(true, axis))
        if vector.is_magnetometer:
            put(row, at + 3 + 3 * index, true)
            row[lead_at] += dot(axis, drift)
        vector.spread += observe_row(kalman, dot(axis, residual), white, lasting, max(1.0, ERROR_LASTS_S / span_s))


@kernel
def correct_calibration(vector: VectorMeasurement, kalman: SequentialKalman) -> None:
    sensor, at = vector.sensor, vector.at
    if vector.is_magnetometer:
        x, y, z = sensor.distortion
        sensor.offset_T = add(sensor.offset_T, take(kalman, at))
        sensor.distortion = add(x, take(kalman, at + 3)), add(y, take(kalman, at + 6)), add(z, take(kalman, at + 9))
    else:
        vector.misalignment = add(vector.misalignment, take(kalman, at))
