"""The magnetic field and the body rate, each from one healthy sensor of its kind."""

import math
from collections.abc import Sequence

import numpy as np

from firmware_interfaces import datasheets
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.core.device_state import Device
from flightsw.sensing.coil_cycle import CoilCycle, is_quiet
from spacemath.compiled import Record, kernel
from spacemath.vectors import ZERO, Mat3, Vec3, matvec, scale, sub

FLICKER_S = 30.0  # filters take a flicker floor as the white noise and the walk that meet it here
SAMPLES_BRIDGED = 2.5  # an estimate outlives one lost sample


class VectorSensor(Record):
    device: Device
    to_body: Mat3  # with the calibration
    offset: Vec3  # in body axes
    variance: float  # of one axis of one sample
    lasting_variance: float  # of what this sample shares with its neighbours, such as albedo
    walk_variance: float  # of the bias, in a second
    interval_s: float
    lifetime_s: float
    offset_T: Vec3  # a magnetometer's, as learned in flight, in body axes
    distortion: Mat3

    is_in_use: bool  # the magnetometer that the field comes from
    updated: bool  # this tick
    value: Vec3  # body axes
    time_s: float = -math.inf
    previous: Vec3
    previous_time_s: float = -math.inf


class Sensing(Record):
    gyros: Sequence[VectorSensor]
    gyro: int  # the one in use, or −1
    preferred_gyro: int  # the same, unless it is outvoted on this tick
    magnetometers: Sequence[VectorSensor]
    magnetometer: int
    sun_sensors: Sequence[VectorSensor]  # those of photodiodes too
    cycle: CoilCycle


def vector_sensors(context: BuildContext, kind: type[datasheets.Mounted], every_ticks: int = 1) -> list[VectorSensor]:
    sensors = []
    for name, sheet in context.config.all_of(kind).items():
        calibration = getattr(sheet, "calibration", None) or datasheets.MagnetometerCalibration()
        interval_s = max(every_ticks, sheet.divisor(context.period_s)) * context.period_s
        flicker = getattr(sheet, "bias_instability_rad_s", 0.0) ** 2
        sensor = VectorSensor(
            device=context.devices[name],
            walk_variance=max(sheet.bias_walk) ** 2 + 1.5 * flicker / FLICKER_S,
            interval_s=interval_s,
            to_body=np.array(sheet.to_body) @ calibration.matrix,
            offset=np.array(sheet.to_body) @ calibration.matrix @ calibration.offset_T,
            variance=max(sheet.variance(context.period_s)) + 0.5 * flicker * FLICKER_S / interval_s,
            lifetime_s=SAMPLES_BRIDGED * interval_s + sheet.latency_s,
        )
        sensors.append(sensor)
    return sensors


def build_sensing(context: BuildContext, cycle: CoilCycle) -> Sensing:
    return Sensing(
        magnetometers=vector_sensors(context, datasheets.Magnetometer, cycle.ticks),
        gyros=vector_sensors(context, datasheets.Gyro),
        sun_sensors=[*vector_sensors(context, datasheets.SunSensor), *vector_sensors(context, datasheets.Photodiodes)],
        cycle=cycle,
    )


@kernel
def read(sensor: VectorSensor, wanted: bool) -> None:
    device = sensor.device
    sensor.updated = device.fresh and wanted
    if sensor.updated:
        sensor.previous, sensor.previous_time_s = sensor.value, sensor.time_s
        raw = (device.values[0], device.values[1], device.values[2])
        sensor.value, sensor.time_s = sub(matvec(sensor.to_body, raw), sensor.offset), device.sample.time_s


@kernel
def usable(sensors: Sequence[VectorSensor], in_use: int, time_s: float) -> int:
    """The index of the one in use while it serves, and otherwise of the first that does, or −1."""
    found = -1
    for index in range(len(sensors)):
        sensor = sensors[index]
        if sensor.device.healthy and time_s - sensor.time_s <= sensor.lifetime_s and (found < 0 or index == in_use):
            found = index
    return found


@kernel
def sense(sensing: Sensing, computer: Computer) -> None:
    estimates = computer.estimates
    for sensor in sensing.magnetometers:
        sensor.is_in_use = False
        read(sensor, is_quiet(sensing.cycle, sensor.device.sample.time_s))
    chosen = sensing.magnetometer = usable(sensing.magnetometers, sensing.magnetometer, computer.time_s)
    estimates.field_valid, estimates.field_rate_valid, estimates.field_rate_T_s = chosen >= 0, False, ZERO
    if chosen >= 0:
        sensor = sensing.magnetometers[chosen]
        sensor.is_in_use = True
        estimates.field_T, centred = sensor.value, sub(sensor.value, sensor.offset_T)
        estimates.corrected_field_T = sub(centred, matvec(sensor.distortion, centred))
        span_s = sensor.time_s - sensor.previous_time_s
        if span_s <= sensor.lifetime_s:
            estimates.field_rate_valid = True
            estimates.field_rate_T_s = scale(sub(sensor.value, sensor.previous), 1.0 / span_s)

    for sensor in sensing.gyros:
        read(sensor, True)
    chosen = sensing.gyro = sensing.preferred_gyro = usable(sensing.gyros, sensing.preferred_gyro, computer.time_s)
    estimates.rate_valid = chosen >= 0
    if chosen >= 0:
        estimates.rate_rad_s = sensing.gyros[chosen].value
