"""Timed commands: [[flightsw.commands]]."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from firmware_interfaces.records import MagnetorquerCommand
from firmware_interfaces.signals import copy_words
from flightsw.computer import Computer
from flightsw.workshop import Workshop
from spacemath.clock import first_tick_from
from spacemath.compiled import Callback, Floats, Record, Task, kernel, run
from spacemath.settings import NonNegative, Number, SettingError, Settings, Text, Time, Vector, suggestion


class TimedCommand(Settings):
    at_s: Time
    device: Text
    torque_N_m: Number | None = None
    dipole_A_m2: Vector | None = None
    on_time_s: NonNegative | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.orders():
            raise SettingError("device", "is given nothing to do")
        return self

    def orders(self) -> dict[str, object]:
        return self.model_dump(exclude={"at_s", "device"}, exclude_none=True)


class Held(Record):
    wanted: Floats
    command: Floats


class Timeline(Record):
    next_tick: float
    carry_out: Task
    held: Sequence[Held]


def build_timeline(shop: Workshop, commands: Sequence[TimedCommand]) -> Timeline:
    actuators = {name: shop.command(name) for name in shop.briefing.devices if shop.command(name).words}
    for index, command in enumerate(commands):
        if command.device not in actuators:
            raise SettingError(f"commands.{index}.device", f"is no actuator{suggestion(command.device, actuators)}")
        accepted = actuators[command.device].layout
        for key in command.orders().keys() - accepted.keys():
            raise SettingError(
                f"commands.{index}.{key}", f"means nothing to {command.device}{suggestion('', accepted)}"
            )

    held = {name: Held(wanted=np.zeros(command.words), command=command.memory) for name, command in actuators.items()}
    clock = shop.computer.clock
    queue = deque(
        (first_tick_from(entry.at_s, clock.period_ns), entry) for entry in sorted(commands, key=lambda c: c.at_s)
    )
    timeline = Timeline(held=held.values(), next_tick=queue[0][0] if queue else math.inf)

    def carry_out() -> None:
        while queue and queue[0][0] <= clock.tick:
            entry = queue.popleft()[1]
            kind = type(actuators[entry.device])
            always_on = {"on_time_s": shop.period_s} if kind is MagnetorquerCommand else {}
            held[entry.device].wanted[:] = kind(**(always_on | entry.orders())).memory
        timeline.next_tick = queue[0][0] if queue else math.inf

    timeline.carry_out = Callback(carry_out)
    return timeline


@kernel
def follow_timeline(timeline: Timeline, computer: Computer) -> None:
    if computer.clock.tick >= timeline.next_tick:
        run(timeline.carry_out, computer)


@kernel
def hold_commands(timeline: Timeline, computer: Computer) -> None:
    for held in timeline.held:
        copy_words(held.wanted, 0, held.command, 0, len(held.wanted))
