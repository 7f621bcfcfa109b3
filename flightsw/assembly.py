"""The flight software of a scenario, as the bench and the link see it."""

from collections.abc import Mapping

import numpy as np

from firmware_interfaces.bus import Bus
from firmware_interfaces.events import Event, RunAborted
from firmware_interfaces.messages import describe_side
from firmware_interfaces.signals import Signal, laid_out
from flightsw.computer import Computer, Mode
from flightsw.executive import Fleet, fly
from flightsw.schedule import Scheduler
from flightsw.settings import FlightSettings
from flightsw.workshop import Briefing, Workshop
from spacemath.almanac import build_almanac
from spacemath.clock import Clock
from spacemath.compiled import Task, link_tasks
from spacemath.constants import NS_PER_S
from spacemath.settings import errors_under

ONBOARD_FIELD_DEGREE = 10


class FlightSoftware:
    """The flight software of every active spacecraft, keyed by the prefix of its names."""

    def __init__(
        self, crafts: Mapping[str, tuple[Briefing, FlightSettings]], bus: Bus, period_ns: int, gps_epoch_s: float
    ) -> None:
        self.bus = bus
        self.identity = describe_side(bus, period_ns, gps_epoch_s) | {"restarts": True}
        self.clock = Clock(period_ns=period_ns)
        # A field's own accessor is too slow for every tick.
        self._tick, self._halted = self.clock.view("tick").view(np.int64).data, self.clock.view("halted").data
        self.events: list[Event] = []
        self._crafts, self._fleet = crafts, Fleet(commands=bus.command_words)
        self.signals = self._boot()
        self.telemetry = self._fleet.telemetry = np.zeros(len(self.signals))
        self.downlink = laid_out(self.telemetry, {name: signal.labels for name, signal in self.signals.items()})
        self.task = Task(fly, self._fleet)

    def _boot(self) -> dict[str, Signal]:
        executives, signals = [], dict[str, Signal]()
        for prefix, (briefing, settings) in self._crafts.items():
            computer = Computer(
                mode=Mode[settings.mode.upper()],
                period_s=self.clock.period_ns / NS_PER_S,
                clock=self.clock,
                almanac=build_almanac(briefing.epoch, briefing.world, ONBOARD_FIELD_DEGREE),
                feels_gravity_gradient=briefing.world.gravity_gradient,
                inertia=briefing.mass.inertia.tolist(),
            )
            shop = Workshop(briefing, computer, self.bus, self.events, prefix)
            with errors_under(f"{prefix and 'others.'}{prefix}flightsw."):
                executives.append(Scheduler(shop, settings).executive())
            signals |= shop.signals
        self._fleet.executives, self._fleet.cells = executives, [signal.cell for signal in signals.values()]
        return signals

    def restart(self) -> None:
        """Forget everything but the time."""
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
            raise RunAborted(self.events.pop().message)
