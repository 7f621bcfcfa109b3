"""A three-axis magnetometer, which also sees the spacecraft's own coils."""

from firmware_interfaces import datasheets
from firmware_interfaces.records import MagnetometerSample
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.noise import Distorted, ErrorModel, corrupt
from spacemath.compiled import Record, Task, kernel
from spacemath.settings import SignedPerAxis
from spacemath.vectors import ZERO, Vec3, add, per_axis, sub


class Magnetometer(Record):
    reading: MagnetometerSample
    errors: ErrorModel
    coil_field_T: Vec3
    is_real: bool


@kernel
def measure(sensor: Magnetometer, craft: Craft) -> None:
    load = sub(craft.coil_load, craft.real_coil_load) if sensor.is_real else craft.coil_load
    field = add(craft.truth.field_T, per_axis(sensor.coil_field_T, load))
    sensor.reading.field_T = corrupt(sensor.errors, field)


class Model(datasheets.Magnetometer, DeviceModel, Distorted):
    coil_field_T: SignedPerAxis = ZERO
    """What it reads of the coils at their full dipole, per axis. It decays with their current."""

    def fault_size(self) -> float:
        return 10e-6

    def build(self, context: DeviceContext) -> Behaviour:
        errors = self.errors(context, self.to_body)
        sensor = Magnetometer(
            reading=context.reading, errors=errors, coil_field_T=self.coil_field_T, is_real=self.is_real
        )
        return Behaviour(Task(measure, sensor))
