"""A horizon sensor, which reports the direction of the Earth's centre while that lies within a cone about its z axis."""

import math

from firmware_interfaces import datasheets
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.devices.direction import DirectionSensor, direction_sensor, look_along
from plant.noise import Distorted
from spacemath.compiled import Task, kernel
from spacemath.vectors import scale, unit


@kernel
def measure(sensor: DirectionSensor, craft: Craft) -> None:
    look_along(sensor, craft, scale(unit(craft.truth.position_m), -1.0), True)


class Model(datasheets.HorizonSensor, DeviceModel, Distorted):
    half_angle_rad: datasheets.HalfAngle = math.radians(60.0)
    """Half its field of view, within which the Earth's centre must lie."""

    def fault_size(self) -> float:
        return 0.3

    def build(self, context: DeviceContext) -> Behaviour:
        sensor = direction_sensor(
            context.reading, self.errors(context, self.to_body), self.mounting_wxyz, self.half_angle_rad
        )
        return Behaviour(Task(measure, sensor))
