"""Sensors that read a unit vector s as s + φ × s, where the filter learns each one's misalignment φ."""

import math
from collections.abc import Mapping, Sequence

from flightsw.navigation.attitude.acquisition import ERROR_LASTS_S, Followed
from flightsw.navigation.attitude.rates import ATTITUDE
from flightsw.navigation.attitude.sources.base import SourceContext
from flightsw.navigation.attitude.sources.vector import (
    SLOW_WALK_RTS,
    VectorSource,
    acquire,
    attitude_at_sample,
    compare,
    is_due,
)
from flightsw.navigation.attitude.state import Mekf, is_confirmed
from flightsw.navigation.innovation import AttitudeInnovation
from flightsw.navigation.kalman.sequential import forget, observe_row, put, take, widen
from flightsw.sensing.vectors import VectorSensor
from spacemath.compiled import Record, kernel
from spacemath.rotations import Quat, rotate, rotate_back
from spacemath.vectors import ZERO, Vec3, add, cross, dot, perpendicular, sub

MISALIGNMENT_RAD = math.radians(2.0)  # the σ of a mounting


class DirectionSource(VectorSource):
    misalignment: Vec3
    confirmed_misalignment: Vec3
    restarts: int = -1  # of the filter, as it last knew them


class Directions(Record):
    """The sensors of one direction."""

    all: Sequence[DirectionSource]
    followed: Followed


def build_directions(
    context: SourceContext, sensors: Mapping[str, VectorSensor], uncertainty_rad: float, turning_rad_s: float
) -> tuple[Directions, dict[str, AttitudeInnovation]]:
    """`turning_rad_s` is how fast that direction turns in space."""
    sources = {
        name: DirectionSource(
            sensor=sensor,
            innovation=AttitudeInnovation(interval_s=sensor.interval_s),
            at=context.add_states(3),
            lasting_variance=uncertainty_rad**2,
        )
        for name, sensor in sensors.items()
    }
    directions = Directions(all=sources.values(), followed=context.follow(turning_rad_s))
    return directions, {name: source.innovation for name, source in sources.items()}


@kernel
def _observe(source: DirectionSource, mekf: Mekf, then: Quat, true: Vec3, expected: Vec3) -> None:
    sensor, kalman, is_fused = source.sensor, mekf.kalman, source.innovation.fused
    span_s = max(sensor.interval_s, sensor.time_s - source.used_s)
    if is_fused:
        widen(kalman, source.at, 3, SLOW_WALK_RTS**2 * span_s)
        source.used_s = sensor.time_s
    white, lasting = sensor.variance if is_fused else math.inf, source.lasting_variance + sensor.lasting_variance
    kalman.active, source.spread, mekf.is_corrected, across = kalman.size, 0.0, True, perpendicular(true)
    for axis in (across, cross(true, across)):
        put(kalman.row, ATTITUDE, rotate(then, cross(axis, true)))
        put(kalman.row, source.at, cross(true, axis))
        residual = dot(axis, sub(sensor.value, expected))
        source.spread += observe_row(kalman, residual, white, lasting, max(1.0, ERROR_LASTS_S / span_s))


@kernel
def use_direction(source: DirectionSource, followed: Followed, mekf: Mekf, model: Vec3) -> None:
    """Take in a new sample. `model` is the inertial direction, which means nothing without an orbit."""
    has_orbit = mekf.computer.estimates.orbit_valid
    if source.restarts != mekf.restarts:  # only an attitude can teach a misalignment
        source.restarts, source.misalignment, source.spread = mekf.restarts, ZERO, math.inf
        forget(mekf.kalman, source.at, 3, MISALIGNMENT_RAD**2)
    source.misalignment = add(source.misalignment, take(mekf.kalman, source.at))
    if not mekf.started and source.sensor.device.healthy:
        acquire(source, followed, mekf, model if has_orbit else ZERO, 0)
    elif mekf.started and has_orbit:
        then = attitude_at_sample(source, mekf)
        true = rotate_back(then, model)
        if is_confirmed(mekf):
            source.confirmed_misalignment = source.misalignment
        expected = add(true, cross(source.misalignment, true))
        compare(
            source, mekf, then, model, expected, sub(source.sensor.value, cross(source.confirmed_misalignment, true))
        )
        if is_due(source, mekf):
            _observe(source, mekf, then, true, expected)
