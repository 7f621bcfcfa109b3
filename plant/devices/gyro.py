"""A three-axis rate gyro."""

from firmware_interfaces import datasheets
from firmware_interfaces.records import GyroSample
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.noise import Distorted, ErrorModel, corrupt
from spacemath.compiled import Record, Task, kernel
from spacemath.vectors import Vec3


class Gyro(Record):
    reading: GyroSample
    errors: ErrorModel
    bias_rad_s: Vec3


@kernel
def measure(sensor: Gyro, craft: Craft) -> None:
    sensor.reading.rate_rad_s = corrupt(sensor.errors, craft.truth.rate_rad_s)
    sensor.bias_rad_s = sensor.errors.bias


class Model(datasheets.Gyro, DeviceModel, Distorted):
    def fault_size(self) -> float:
        return 0.01

    def build(self, context: DeviceContext) -> Behaviour:
        gyro = Gyro(reading=context.reading, errors=self.errors(context, self.to_body))
        return Behaviour(Task(measure, gyro), truth=[(gyro, "bias_rad_s")])
