"""A coarse Sun sensor that reports a direction, within a cone about its z axis. It sees no Earth albedo."""

from firmware_interfaces import datasheets
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.devices.direction import DirectionSensor, direction_sensor, look_along
from plant.noise import Distorted
from spacemath.compiled import Task, kernel


@kernel
def measure(sensor: DirectionSensor, craft: Craft) -> None:
    look_along(sensor, craft, craft.to_sun, craft.sunlit > 0.5)


class Model(datasheets.SunSensor, DeviceModel, Distorted):
    half_angle_rad: datasheets.HalfAngle | None = None
    """Half its field of view. By default it sees all round."""

    def fault_size(self) -> float:
        return 0.3

    def build(self, context: DeviceContext) -> Behaviour:
        context.craft.needs_sun = True
        sensor = direction_sensor(
            context.reading, self.errors(context, self.to_body), self.mounting_wxyz, self.half_angle_rad
        )
        return Behaviour(Task(measure, sensor))
