"""A user's own sensor or actuator: a Python class with `measure`, `act` or both."""

from typing import Any

from firmware_interfaces import datasheets
from firmware_interfaces.records import Sample
from firmware_interfaces.user_code.classes import PythonSettings
from firmware_interfaces.user_code.values import BadValue, as_table, read_only_view, write_fields
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.noise import ErrorModel, corrupt
from plant.user_models import Push, UserModel
from spacemath.compiled import Callback, Floats, Record, Task, kernel, run
from spacemath.settings import SettingError
from spacemath.vectors import add


class Sensor(Record):
    ideal: Task
    reading: Sample
    values: Floats
    errors: ErrorModel


@kernel
def measure(sensor: Sensor, craft: Craft) -> None:
    """The usual errors are laid on the values, three at a time."""
    run(sensor.ideal, craft)
    values, last = sensor.values, len(sensor.values) - 1
    for at in range(0, len(values) if sensor.reading.valid else 0, 3):
        x, y, z = corrupt(sensor.errors, (values[at], values[min(at + 1, last)], values[min(at + 2, last)]))
        values[min(at + 2, last)] = z
        values[min(at + 1, last)] = y
        values[at] = x


@kernel
def act(push: Push, craft: Craft) -> None:
    drive = craft.drive
    drive.force_N, drive.torque_N_m = add(drive.force_N, push.force_N), add(drive.torque_N_m, push.torque_N_m)
    drive.dipole_A_m2 = add(drive.dipole_A_m2, push.dipole_A_m2)


class Model(datasheets.Custom, DeviceModel, PythonSettings):
    def fault_values(self) -> int:
        return int(self.command.words or self.sample.words - Sample.words)

    def build(self, context: DeviceContext) -> Behaviour:
        model, reading, push = UserModel(self, context.craft, context.fail, "measure", "act"), context.reading, Push()
        for key, method in (("measures", "measure"), ("accepts", "act")):
            if getattr(self, key) and not model.has(method):
                raise SettingError(key, f"needs the class to have a method `{method}`")

        def take(returned: Any) -> None:
            values, reading.valid = as_table(returned, "readings"), returned is not None
            write_fields(reading, values, self.measures)
            if reading.valid and (missing := self.measures.keys() - values.keys()):
                raise BadValue(f"left out {min(missing)}")

        sensor = Sensor(reading=reading, values=reading.memory[Sample.words :], errors=self.errors(context))
        if self.measures:
            sensor.ideal = Callback(lambda: model.call("measure", take))
        if not self.accepts:
            return Behaviour(Task(measure, sensor))
        command = read_only_view(context.order)
        obey = Callback(lambda: model.call("act", push.take, command))
        return Behaviour(Task(measure, sensor), obey=obey, act=Task(act, push), truth=[(push,)])
