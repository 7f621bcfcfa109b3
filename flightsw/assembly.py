"""Builds the flight software of a scenario: which tasks run, and in which modes."""

from collections.abc import Mapping

import numpy as np

from firmware_interfaces.bus import Bus
from firmware_interfaces.events import Event, RunAborted
from firmware_interfaces.messages import describe_side
from firmware_interfaces.signals import Signal, laid_out
from flightsw.coil_cycle import build_coil_cycle
from flightsw.coils import build_coils, drive_coils, limit_coils
from flightsw.computer import Computer, Mode
from flightsw.custom import CustomController
from flightsw.executive import Executive, Fleet, Schedule, fly
from flightsw.health import Monitors, build_monitor, check_samples
from flightsw.sensing import build_sensing, sense
from flightsw.settings import FlightSettings
from flightsw.timeline import build_timeline, follow_timeline, hold_commands
from flightsw.wheels import build_wheels, limit_wheels
from flightsw.workshop import Briefing, Workshop
from spacemath.almanac import build_almanac
from spacemath.clock import Clock, set_tick
from spacemath.compiled import Task
from spacemath.constants import NS_PER_S
from spacemath.settings import errors_under


class FlightSoftware:
    """The flight software of every active spacecraft, keyed by the prefix of its names."""

    def __init__(
        self, crafts: Mapping[str, tuple[Briefing, FlightSettings]], bus: Bus, period_ns: int, gps_epoch_s: float
    ) -> None:
        self.bus = bus
        self.identity = describe_side(bus, period_ns, gps_epoch_s)
        self.clock = Clock(period_ns=period_ns)
        self.events: list[Event] = []
        self.signals: dict[str, Signal] = {}
        executives = []
        for prefix, (briefing, settings) in crafts.items():
            computer = Computer(
                mode=Mode[settings.mode.upper()],
                period_s=period_ns / NS_PER_S,
                clock=self.clock,
                almanac=build_almanac(briefing.epoch, briefing.world),
                inertia=briefing.mass.inertia_kg_m2,
            )
            shop = Workshop(briefing, computer, bus, self.events, prefix)
            with errors_under(f"{prefix and 'others.'}{prefix}flightsw."):
                executives.append(_build_executive(shop, settings))
            self.signals |= shop.signals
        self.telemetry = np.zeros(len(self.signals))
        self.downlink = laid_out(self.telemetry, {name: signal.labels for name, signal in self.signals.items()})
        cells = [signal.cell for signal in self.signals.values()]
        self.task = Task(
            fly, Fleet(executives=executives, commands=bus.command_words, cells=cells, telemetry=self.telemetry)
        )

    def step(self, tick: int) -> None:
        """Turn the bus's samples into its commands."""
        set_tick(self.clock, tick)
        self.task(self.clock)
        if self.clock.halted:
            raise RunAborted(self.events.pop().message)


def _build_executive(shop: Workshop, settings: FlightSettings) -> Executive:
    computer = shop.computer
    shop.publish(computer, "mode", "saturated")
    shop.publish(computer.estimates)
    shop.publish(computer.demand, under="demand")

    monitors = {name: build_monitor(shop, name, sheet) for name, sheet in sorted(shop.briefing.devices.items())}
    cycle = build_coil_cycle(shop.briefing, shop.period_s, settings.quiet_window_s or 0.0)
    coils, wheels = build_coils(shop, cycle), build_wheels(shop)
    always = [Task(check_samples, Monitors(all=monitors.values())), Task(sense, build_sensing(shop, monitors, cycle))]

    by_mode: dict[Mode, list[Task]] = {mode: [] for mode in Mode}
    if settings.commands:
        timeline = build_timeline(shop, settings.commands)
        always.append(Task(follow_timeline, timeline))
        by_mode[Mode.OPEN_LOOP] = [Task(hold_commands, timeline), Task(limit_coils, coils), Task(limit_wheels, wheels)]
    if settings.detumble:
        with errors_under("detumble."):
            by_mode[Mode.DETUMBLE] = [settings.detumble.build(shop, coils), Task(drive_coils, coils)]
    if settings.controller:
        with errors_under("controller."):
            controller = CustomController(shop, settings.controller).task
        by_mode[Mode.CUSTOM] = [
            controller,
            Task(drive_coils, coils),
            Task(limit_coils, coils),
            Task(limit_wheels, wheels),
        ]
    return Executive(computer=computer, always=always, by_mode=[Schedule(tasks=tasks) for tasks in by_mode.values()])
