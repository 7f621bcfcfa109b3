"""What the parts of the flight software are built from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from firmware_interfaces.bus import Bus
from firmware_interfaces.datasheets import Datasheet
from firmware_interfaces.events import Event, Notice, notice
from firmware_interfaces.mass import MassProperties
from firmware_interfaces.records import Command, Sample
from firmware_interfaces.signals import Signal, signals_of
from flightsw.computer import Computer
from spacemath.almanac import WorldModel
from spacemath.compiled import Record
from spacemath.orbits import OrbitState
from spacemath.timescales import Epoch

if TYPE_CHECKING:
    from flightsw.health import Monitor

Sheet = TypeVar("Sheet", bound=Datasheet)


@dataclass(frozen=True)
class Briefing:
    """Everything flight software is told before launch, apart from its own settings."""

    epoch: Epoch
    world: WorldModel
    orbit: OrbitState  # as planned
    mass: MassProperties
    devices: Mapping[str, Datasheet]

    def has(self, *kinds: type[Datasheet]) -> bool:
        return all(self.all_of(kind) for kind in kinds)

    def all_of(self, kind: type[Sheet]) -> dict[str, Sheet]:
        """In the order of their names, which is also the order of preference among redundant sensors."""
        return {name: sheet for name, sheet in sorted(self.devices.items()) if isinstance(sheet, kind)}


@dataclass
class Workshop:
    briefing: Briefing
    computer: Computer
    bus: Bus
    events: list[Event]
    prefix: str  # of this spacecraft's devices and signals
    signals: dict[str, Signal] = field(default_factory=dict)
    monitors: dict[str, "Monitor"] = field(default_factory=dict)

    @property
    def period_s(self) -> float:
        return self.computer.period_s

    def sample(self, device: str) -> Sample:
        return self.bus.samples[self.prefix + device]

    def command(self, device: str) -> Command:
        return self.bus.commands[self.prefix + device]

    def actuators(self) -> dict[str, Command]:
        return {name: self.command(name) for name in self.briefing.devices if self.command(name).words}

    def publish(self, record: Record, *fields: str, under: str = "") -> None:
        """Add fields to the telemetry, as flightsw.<under>.<field>."""
        self.signals |= signals_of(f"{self.prefix}flightsw.{under}".rstrip("."), record, *fields)

    def notice(self, name: str, describe: Callable[[float], str], device: str | None = None) -> Notice:
        whose = self.prefix and f"{self.prefix.rstrip('.')}: "
        return notice(
            self.events, "flightsw", name, lambda value: whose + describe(value), device and self.prefix + device
        )
