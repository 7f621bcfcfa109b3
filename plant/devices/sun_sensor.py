"""A coarse Sun sensor that reports a direction, within a cone about its z axis. It sees no Earth albedo."""

import math

from firmware_interfaces import datasheets
from firmware_interfaces.records import SunSensorSample
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.noise import Distorted, ErrorModel, corrupt
from spacemath.compiled import Record, Task, kernel
from spacemath.rotations import rotate, rotate_back
from spacemath.vectors import Z_AXIS, Vec3, dot, unit


class SunSensor(Record):
    reading: SunSensorSample
    errors: ErrorModel
    boresight: Vec3
    edge_cosine: float


@kernel
def measure(sensor: SunSensor, craft: Craft) -> None:
    to_sun = rotate_back(craft.truth.attitude, craft.to_sun)
    seen = unit(corrupt(sensor.errors, to_sun))
    if craft.sunlit > 0.5 and dot(to_sun, sensor.boresight) >= sensor.edge_cosine:
        sensor.reading.direction = seen
    else:
        sensor.reading.valid = False


class Model(datasheets.SunSensor, DeviceModel, Distorted):
    half_angle_rad: datasheets.HalfAngle | None = None
    """Half its field of view. By default it sees all round."""

    def fault_size(self) -> float:
        return 0.3

    def build(self, context: DeviceContext) -> Behaviour:
        context.craft.needs_sun = True
        sensor = SunSensor(
            reading=context.reading,
            errors=self.errors(context, self.to_body),
            boresight=rotate(self.mounting_wxyz, Z_AXIS),
            edge_cosine=-math.inf if self.half_angle_rad is None else math.cos(self.half_angle_rad),
        )
        return Behaviour(Task(measure, sensor))
