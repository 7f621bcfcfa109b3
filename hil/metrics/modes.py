"""Which modes the flight software has flown in, and so whether the user's controller ever ran."""

from collections.abc import Iterator, Mapping

import numpy as np

from firmware_interfaces.signals import Cell, Signal
from flightsw.core.computer import Mode
from hil.scenario.common import Mission
from spacemath.clock import Clock
from spacemath.compiled import Floats, Record, Task, kernel


class ModeCount(Record):
    mode: Cell
    ticks: Floats  # in each mode


@kernel
def count_mode(count: ModeCount, clock: Clock) -> None:
    if 0.0 <= count.mode.value < len(count.ticks):  # flight software on another computer may send anything
        count.ticks[int(count.mode.value)] += 1.0


class ControllerUse:
    """It reads the telemetry, so it works over every link."""

    def __init__(self, mission: Mission, flight: Mapping[str, Signal]) -> None:
        self._watched = [
            (prefix, settings.custom_modes(), ModeCount(mode=mode.cell, ticks=np.zeros(len(Mode))))
            for prefix, (_, settings) in mission.crafts.items()
            if settings.controller and (mode := flight.get(f"{prefix}flightsw.mode"))
        ]
        self.tasks = [Task(count_mode, count) for _, _, count in self._watched]

    def warnings(self) -> Iterator[str]:
        for prefix, modes, count in self._watched:
            if not any(count.ticks[mode] for mode in modes):
                names = " or ".join(mode.name.lower() for mode in sorted(modes))
                yield (
                    f"The controller{prefix and ' of '}{prefix.rstrip('.')} never ran, since the flight software "
                    f"never entered {names} mode. This run says nothing about it."
                )
