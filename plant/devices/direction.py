"""What the sensors share that report one direction, within a cone about their z axis."""

import math

from firmware_interfaces.records import SunSensorSample
from plant.craft import Craft
from plant.noise import ErrorModel, corrupt
from spacemath.compiled import Record, kernel
from spacemath.rotations import Quat, rotate, rotate_back
from spacemath.vectors import Z_AXIS, Vec3, dot, unit


class DirectionSensor(Record):
    reading: SunSensorSample
    errors: ErrorModel
    boresight: Vec3
    edge_cosine: float


def direction_sensor(
    reading: SunSensorSample, errors: ErrorModel, mounting: Quat, half_angle_rad: float | None
) -> DirectionSensor:
    edge_cosine = -math.inf if half_angle_rad is None else math.cos(half_angle_rad)
    return DirectionSensor(reading=reading, errors=errors, boresight=rotate(mounting, Z_AXIS), edge_cosine=edge_cosine)


@kernel
def look_along(sensor: DirectionSensor, craft: Craft, inertial: Vec3, is_there: bool) -> None:
    direction = rotate_back(craft.truth.attitude, inertial)
    seen = unit(corrupt(sensor.errors, direction))
    if is_there and dot(direction, sensor.boresight) >= sensor.edge_cosine:
        sensor.reading.direction = seen
    else:
        sensor.reading.valid = False
