"""Reaction wheels, as flight software knows them."""

import math
from collections.abc import Sequence

from firmware_interfaces import datasheets
from firmware_interfaces.signals import Cell
from flightsw.axes import Axis
from flightsw.computer import Computer
from flightsw.workshop import Workshop
from spacemath.compiled import Record, kernel


class Wheels(Record):
    axes: Sequence[Axis]


def build_wheels(shop: Workshop) -> Wheels:
    axes = [
        Axis(direction=sheet.axis, limit=sheet.max_torque_N_m or math.inf, command=Cell(shop.command(name).memory))
        for name, sheet in shop.briefing.all_of(datasheets.Wheel).items()
    ]
    return Wheels(axes=axes)


@kernel
def limit_wheels(wheels: Wheels, computer: Computer) -> None:
    """For commands that were written to the devices directly."""
    for axis in wheels.axes:
        if abs(axis.command.value) > axis.limit:
            axis.command.value = math.copysign(axis.limit, axis.command.value)
            computer.saturated = True
