"""A power switch. A device whose outlet is off gives no valid sample and has no effect; the harness sees to that."""

from firmware_interfaces import datasheets
from firmware_interfaces.records import Sample
from firmware_interfaces.signals import Cell, copy_words
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from spacemath.compiled import Floats, Record, Task, kernel


class PowerSwitch(Record):
    order: Floats
    state: Floats


@kernel
def measure(switch: PowerSwitch, craft: Craft) -> None:
    copy_words(switch.order, 0, switch.state, 0, len(switch.order))


class Model(datasheets.PowerSwitch, DeviceModel):
    def fault_kinds(self, usual: tuple[str, ...]) -> tuple[str, ...]:
        return ("off",)  # a switch that has failed leaves everything on

    def fault_values(self) -> int:
        return len(self.feeds)

    def build(self, context: DeviceContext) -> Behaviour:
        order = context.order.memory
        switch = PowerSwitch(order=order, state=context.reading.memory[Sample.words :])
        return Behaviour(Task(measure, switch), outlets={name: Cell(order[at:]) for at, name in enumerate(self.feeds)})
