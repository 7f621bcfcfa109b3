"""The build context: what the parts of the flight software are built from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from firmware_interfaces.bus import Bus
from firmware_interfaces.events import Event, Notice, notice
from firmware_interfaces.records import Command, Sample
from firmware_interfaces.signals import Signal, signals_of
from flightsw.core.computer import Computer
from flightsw.core.device_state import Device, build_device
from flightsw.core.onboard_config import OnboardConfig
from spacemath.compiled import Record

Kept = TypeVar("Kept")


@dataclass
class BuildContext:
    config: OnboardConfig
    computer: Computer
    bus: Bus
    events: list[Event]
    prefix: str  # of this spacecraft's devices and signals
    non_volatile: dict[str, Any]  # all that outlives a restart
    signals: dict[str, Signal] = field(default_factory=dict)

    @cached_property
    def devices(self) -> dict[str, Device]:
        sheets = sorted(self.config.devices.items())
        return {name: build_device(sheet, self.sample(name), self.period_s) for name, sheet in sheets}

    @property
    def period_s(self) -> float:
        return self.computer.period_s

    def sample(self, device: str) -> Sample:
        return self.bus.samples[self.prefix + device]

    def command(self, device: str) -> Command:
        return self.bus.commands[self.prefix + device]

    def actuators(self) -> dict[str, Command]:
        return {name: self.command(name) for name in self.config.devices if self.command(name).words}

    def kept(self, name: str, first: Kept) -> Kept:
        """What non-volatile memory holds under this name, which is `first` until something has been written."""
        found: Kept = self.non_volatile.setdefault(self.prefix + name, first)
        return found

    def publish(self, record: Record, *fields: str, under: str = "") -> None:
        """Add fields to the telemetry, as flightsw.<under>.<field>."""
        self.signals |= signals_of(f"{self.prefix}flightsw.{under}".rstrip("."), record, *fields)

    def notice(self, name: str, describe: Callable[[float], str], device: str | None = None) -> Notice:
        whose = self.prefix and f"{self.prefix.rstrip('.')}: "
        return notice(
            self.events, "flightsw", name, lambda value: whose + describe(value), device and self.prefix + device
        )
