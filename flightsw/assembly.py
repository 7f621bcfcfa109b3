"""The flight software of a scenario, as the bench and the link see it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from firmware_interfaces.bus import Bus
from firmware_interfaces.events import Events, RunAborted
from firmware_interfaces.messages import describe_side
from firmware_interfaces.signals import Signal, laid_out
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer, Mode
from flightsw.core.executive import Executives, fly
from flightsw.core.onboard_config import OnboardConfig
from flightsw.schedule import Scheduler
from flightsw.settings import FlightSettings
from spacemath.clock import Clock
from spacemath.compiled import Task, link_tasks
from spacemath.constants import NS_PER_S
from spacemath.ephemeris import build_ephemeris
from spacemath.settings import errors_under

ONBOARD_FIELD_DEGREE = 10


class FlightSoftware:
    """The flight software of every active spacecraft, keyed by the prefix of its names."""

    def __init__(
        self, crafts: Mapping[str, tuple[OnboardConfig, FlightSettings]], bus: Bus, period_ns: int, gps_epoch_s: float
    ) -> None:
        self.bus = bus
        self.identity = describe_side(bus, period_ns, gps_epoch_s) | {"restarts": True}
        self.clock = Clock(period_ns=period_ns)
        # A field's own accessor is too slow for every tick.
        self._tick, self._halted = self.clock.view("tick").view(np.int64).data, self.clock.view("halted").data
        self.events = Events()
        self._non_volatile: dict[str, Any] = {}
        self._crafts, self._executives = crafts, Executives(commands=bus.command_words)
        self.signals = self._boot()
        self.telemetry = self._executives.telemetry = np.zeros(len(self.signals))
        self.downlink = laid_out(self.telemetry, {name: signal.labels for name, signal in self.signals.items()})
        self.task = Task(fly, self._executives)

    def _boot(self) -> dict[str, Signal]:
        executives, signals = [], dict[str, Signal]()
        for prefix, (config, settings) in self._crafts.items():
            computer = Computer(
                mode=Mode[settings.mode.upper()],
                period_s=self.clock.period_ns / NS_PER_S,
                clock=self.clock,
                ephemeris=build_ephemeris(config.epoch, config.world, ONBOARD_FIELD_DEGREE),
                feels_gravity_gradient=config.world.gravity_gradient,
                magnet_A_m2=config.mass.magnet_A_m2 or (0.0, 0.0, 0.0),
                inertia=config.mass.inertia.tolist(),
            )
            context = BuildContext(config, computer, self.bus, self.events, prefix, self._non_volatile)
            with errors_under(f"{prefix and 'others.'}{prefix}flightsw."):
                executives.append(Scheduler(context, settings).executive())
            signals |= context.signals
        self._executives.executives, self._executives.cells = executives, [signal.cell for signal in signals.values()]
        return signals

    def restart(self) -> None:
        """Forget everything but the time and the non-volatile memory."""
        self.signals = self._boot()
        self.bus.command_words[:] = 0.0
        link_tasks()

    def step(self, tick: int, restart: bool = False) -> None:
        """Turn the bus's samples into its commands."""
        if restart:
            self.restart()
        self._tick[0] = tick
        self.task(self.clock)
        if self._halted[0]:
            raise RunAborted(self.take_failure())

    def take_failure(self) -> str:
        """Why it has halted. Other events may have followed that one in the same tick."""
        failure = next(event for event in self.events if event.name == "abort")
        self.events.remove(failure)
        return failure.message
