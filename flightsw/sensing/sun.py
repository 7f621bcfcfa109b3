"""The Sun's direction in body axes, from Sun sensors and from arrays of photodiodes."""

import math
from collections.abc import Sequence

from firmware_interfaces import datasheets
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.sensing.vectors import Sensing, VectorSensor, read
from spacemath.albedo import Earthshine, earthshine, earthshine_on, follow_earthshine
from spacemath.arc import arc_at
from spacemath.compiled import Record, kernel
from spacemath.rotations import rotate, rotate_back
from spacemath.vectors import (
    ZERO,
    Vec3,
    add_outer,
    add_scaled,
    clamp,
    dot,
    inverse,
    isotropic,
    matvec,
    norm,
    scale,
    sub,
    trace,
    unit,
)

SCALE_ERROR = 0.04  # the σ of a diode's gain
UNKNOWN_ALBEDO_RAD = 0.15  # the σ that earthshine leaves while the Earth's place is not known
USUAL_ALBEDO, ALBEDO_ERROR, ALBEDO_MEMORY_S = 0.3, 0.25, 100.0
DIMMEST, BRIGHTEST = 0.6, 1.6  # of full Sun, for a reading to be of the Sun
ROUGHEST_RAD = 0.9


class Diode(Record):
    normal: Vec3
    is_opposed: bool  # another sees the sky behind it
    earthshine: float  # for an albedo of 1
    light: float  # less that of the Earth


class DiodeArray(Record):
    sensor: VectorSensor
    diodes: Sequence[Diode]
    edge_cosine: float
    has_gaps: bool  # directions in which the Sun has a part that no diode reads
    noise_variance: float
    shine: Earthshine
    albedo: float = USUAL_ALBEDO


class SunSensing(Record):
    all: Sequence[VectorSensor]
    direct: Sequence[VectorSensor]
    arrays: Sequence[DiodeArray]


def build_sun_sensing(context: BuildContext, sensing: Sensing) -> SunSensing:
    direct, arrays = len(context.config.all_of(datasheets.SunSensor)), []
    sheets = context.config.all_of(datasheets.Photodiodes).values()
    for sensor, sheet in zip(sensing.sun_sensors[direct:], sheets, strict=True):
        normals, edge_cosine = sheet.body_normals, max(0.0, math.cos(sheet.half_angle_rad))
        diodes = [Diode(normal=each, is_opposed=any(dot(each, other) < -0.3 for other in normals)) for each in normals]
        array = DiodeArray(sensor=sensor, diodes=diodes, edge_cosine=edge_cosine, shine=earthshine())
        array.noise_variance = sensor.variance + 1e-8
        array.has_gaps = edge_cosine > 0.05 or not all(diode.is_opposed for diode in diodes)
        arrays.append(array)
    context.publish(context.computer.estimates, "sun_valid", "sun", "sun_sigma_rad")
    return SunSensing(all=sensing.sun_sensors, direct=sensing.sun_sensors[:direct], arrays=arrays)


@kernel
def modelled_sun(computer: Computer) -> Vec3:
    """Its inertial direction, from the on-board orbit."""
    return unit(sub(arc_at(computer.ephemeris.sun, computer.time_s), computer.estimates.position_m))


@kernel
def _take_off_earthshine(array: DiodeArray, computer: Computer) -> float:
    """Returns the variance that is left of it. The diodes that the Sun cannot reach tell how bright the Earth is."""
    estimates, values = computer.estimates, array.sensor.device.values
    knows_earth, to_sun = estimates.attitude_valid and estimates.orbit_valid, ZERO
    if knows_earth:
        to_sun = modelled_sun(computer)
        follow_earthshine(array.shine, computer.time_s, estimates.position_m, to_sun)
        to_sun = rotate_back(estimates.attitude, to_sun)
    squared = surplus = 0.0
    for index in range(len(array.diodes)):
        diode = array.diodes[index]
        normal = rotate(estimates.attitude, diode.normal)
        diode.earthshine = earthshine_on(array.shine, normal, array.edge_cosine) if knows_earth else 0.0
        diode.light, squared = values[index] - array.albedo * diode.earthshine, max(squared, diode.earthshine**2)
        if dot(diode.normal, to_sun) < array.edge_cosine - 0.2:
            surplus += diode.light * diode.earthshine
    array.albedo = clamp(array.albedo + 10.0 * surplus * array.sensor.interval_s / ALBEDO_MEMORY_S, 0.0, 1.0)
    return (ALBEDO_ERROR * USUAL_ALBEDO) ** 2 * squared if knows_earth else UNKNOWN_ALBEDO_RAD**2


@kernel
def _find_sun(array: DiodeArray, computer: Computer) -> None:
    """Weighted least squares over the diodes that face the Sun, which are themselves found by iteration."""
    sensor, sun, covariance = array.sensor, ZERO, isotropic(1.0)
    albedo_variance, least = _take_off_earthshine(array, computer), 0.8 * array.edge_cosine
    for diode in array.diodes:
        sun = add_scaled(sun, diode.normal, diode.light)
    floor = array.noise_variance + SCALE_ERROR**2 / 3.0
    for _ in range(2):
        information, weighted, unseen = isotropic(0.1), ZERO, max(0.0, 1.0 - dot(sun, sun))
        for diode in array.diodes:
            facing, variance = dot(diode.normal, sun), floor
            if diode.light < least + 2.0 * math.sqrt(array.noise_variance):  # the Sun is somewhere beyond its edge
                variance += array.edge_cosine**2 / 3.0 + (0.0 if diode.is_opposed else unseen + 0.02)
            if facing > -0.05:
                information = add_outer(information, diode.normal, scale(diode.normal, 1.0 / variance))
                weighted = add_scaled(weighted, diode.normal, diode.light / variance)
        covariance = inverse(information)
        sun = matvec(covariance, weighted)
    direction = unit(sun)
    variance = trace(covariance) - dot(direction, matvec(covariance, direction))
    if array.has_gaps:  # whatever is missing from its length may lie in one
        variance += 2.0 * max(0.0, 1.0 + SCALE_ERROR - dot(sun, sun))
    sensor.updated = DIMMEST < norm(sun) < BRIGHTEST and variance < ROUGHEST_RAD**2
    if sensor.updated:
        sensor.value, sensor.time_s = direction, sensor.device.sample.time_s
        sensor.variance = array.noise_variance
        sensor.lasting_variance = max(0.0, 0.5 * variance - array.noise_variance) + albedo_variance


@kernel
def sense_sun(sensing: SunSensing, computer: Computer) -> None:
    for sensor in sensing.direct:
        read(sensor, True)
    for array in sensing.arrays:
        array.sensor.updated = False
        if array.sensor.device.fresh:
            _find_sun(array, computer)
    estimates, least = computer.estimates, math.inf
    for sensor in sensing.all:
        variance = sensor.variance + sensor.lasting_variance
        if sensor.device.healthy and computer.time_s - sensor.time_s <= sensor.lifetime_s and variance < least:
            least, estimates.sun, estimates.sun_sigma_rad = variance, sensor.value, math.sqrt(variance)
    estimates.sun_valid = least < math.inf
