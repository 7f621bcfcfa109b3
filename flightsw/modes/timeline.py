"""Timed commands: [[flightsw.commands]]."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from firmware_interfaces.events import announce
from firmware_interfaces.signals import copy_words
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer, Mode, OrbitNews
from flightsw.modes.manager import ModeManager
from spacemath.clock import first_tick_from
from spacemath.compiled import Callback, Floats, Record, Task, kernel, run
from spacemath.settings import NonNegative, Number, Positive, SettingError, Settings, Text, Time, Vector, suggestion
from spacemath.targets import AnyTarget

ModeName = Literal["idle", "open_loop", "detumble", "pointing", "custom", "sun"]


class TimedCommand(Settings):
    at_s: Time
    """When it is carried out."""
    mode: ModeName | None = None
    """A mode that holds until the next such command. "pointing" hands back to the mode manager."""
    target: AnyTarget | None = None
    """A table like `[flightsw.target]`."""
    slew_s: Positive | None = None
    """The time to take over that slew, if the actuators allow it."""
    orbit: dict[str, Any] | None = None
    """A table like `[orbit]`, such as a new TLE, for a craft that has no fixes. A state or elements are those of `at_s`."""
    device: Text | None = None
    """In "open_loop", an actuator. Its command is held until the next entry for it."""
    torque_N_m: Number | None = None
    """For a wheel."""
    dipole_A_m2: Vector | None = None
    """For coils, in their own axes."""
    on_time_s: NonNegative | None = None
    """For coils or a thruster, in each period. By default it is the whole period."""
    gimbal_rates_rad_s: list[Number] | None = None
    """For a cluster of CMGs, a rate for each gimbal."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        self.only_with("target", self.target is not None, "slew_s")
        if self.orders() or not (self.mode or self.target or self.orbit):
            self.need("(or mode, target or orbit)", "device")
        if self.device and not self.orders():
            raise SettingError("device", "is given nothing to do")
        return self

    def orders(self) -> dict[str, object]:
        rates = {f"rate{number}_rad_s": rate for number, rate in enumerate(self.gimbal_rates_rad_s or [], 1)}
        return self.model_dump(include={"torque_N_m", "dipole_A_m2", "on_time_s"}, exclude_none=True) | rates


class Held(Record):
    wanted: Floats
    command: Floats


class Timeline(Record):
    next_tick: float
    carry_out: Task
    held: Sequence[Held]


def _check_devices(context: BuildContext, commands: Sequence[TimedCommand]) -> None:
    actuators = context.actuators()
    for index, command in enumerate(commands):
        if command.device is None:
            continue
        if command.device not in actuators:
            raise SettingError(f"commands.{index}.device", f"is no actuator{suggestion(command.device, actuators)}")
        accepted = actuators[command.device].layout
        for key in command.orders().keys() - accepted.keys():
            raise SettingError(
                f"commands.{index}.{key}", f"means nothing to {command.device}{suggestion('', accepted)}"
            )


def build_timeline(context: BuildContext, commands: Sequence[TimedCommand], manager: ModeManager) -> Timeline:
    _check_devices(context, commands)
    actuators, computer, clock = context.actuators(), context.computer, context.computer.clock
    held = {name: Held(wanted=np.zeros(command.words), command=command.memory) for name, command in actuators.items()}
    queue = deque(
        (first_tick_from(entry.at_s, clock.period_ns), entry) for entry in sorted(commands, key=lambda c: c.at_s)
    )
    timeline = Timeline(held=held.values(), next_tick=queue[0][0] if queue else math.inf)
    mode_set = context.notice("mode", lambda _: f"{computer.mode.name.lower()}: by timed command")
    target_set = context.notice("target", lambda _: f"{computer.target.frame.name.lower()}: by timed command")
    orbit_set = context.notice("orbit", lambda _: "a new orbit, by timed command")

    def obey(entry: TimedCommand) -> None:
        if entry.device:
            kind = type(actuators[entry.device])
            always_on = {"on_time_s": context.period_s} if "on_time_s" in kind.layout else {}
            held[entry.device].wanted[:] = kind(**(always_on | entry.orders())).memory
        if entry.mode:
            computer.mode, computer.reference.valid = Mode[entry.mode.upper()], False
            manager.automatic, manager.content_s = computer.mode in (Mode.POINTING, Mode.SUN), computer.time_s
            manager.may_point = computer.mode == Mode.POINTING
            announce(mode_set, computer.time_s, 0.0)
        if entry.orbit:
            state, age_s = context.config.uplinks[entry.at_s]
            news = OrbitNews(is_uplinked=True, time_s=entry.at_s, found_s=entry.at_s - age_s, **state._asdict())
            computer.orbit_news.memory[:] = news.memory
            announce(orbit_set, computer.time_s, 0.0)
        if entry.target:
            computer.target.memory[:] = entry.target.build().memory
            computer.goal.jumped, computer.goal.allowed_s = True, entry.slew_s or 0.0
            announce(target_set, computer.time_s, 0.0)

    def carry_out() -> None:
        while queue and queue[0][0] <= clock.tick:
            obey(queue.popleft()[1])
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
