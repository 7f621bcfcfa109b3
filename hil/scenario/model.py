"""A whole scenario, truth included."""

import re
from typing import Annotated, Self

from pydantic import Field, model_validator

from firmware_interfaces.links.settings import LinkSettings
from firmware_interfaces.user_code.classes import PythonSettings
from flightsw.settings import FlightSettings
from hil.scenario.cage import CageSettings
from hil.scenario.campaign import CampaignSettings
from hil.scenario.common import RealtimeSettings, RunSettings
from hil.scenario.faults import FaultSettings
from hil.scenario.orbit import OrbitSettings
from hil.scenario.requirements import RecoverySettings, Requirement
from plant.devices import MODELS
from plant.devices.base import DeviceModel
from plant.settings import EnvironmentSettings, SpacecraftSettings
from spacemath.settings import OneOf, SettingError, Settings, Text

MAX_DEVICES_OF_A_TYPE = 32
MAX_OTHER_SPACECRAFT = 31
MAX_REQUIREMENTS = MAX_FAULTS = 1000

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,31}")
_RESERVED = ("truth", "sample", "command", "flightsw", "timing", "demand", "reference", "cage", "link", "main", "tour")


def _check_names(table: str, names: list[str]) -> None:
    for name in names:
        if not _NAME.fullmatch(name) or name in _RESERVED:
            cause = f"a name is up to 32 letters, digits, _ or -, starts with a letter, and is none of {', '.join(_RESERVED)}"
            raise SettingError(f"{table}.{name}", cause)


class CraftTables(Settings):
    orbit: OrbitSettings
    """A table with the orbit at the start."""
    spacecraft: SpacecraftSettings
    """A table with the craft's mass, shape and starting attitude."""
    devices: dict[str, Annotated[DeviceModel, OneOf("type", MODELS)]] = {}
    """A table for each device, under its name."""
    disturbances: dict[str, PythonSettings] = Field({}, max_length=MAX_DEVICES_OF_A_TYPE)
    """A table for each disturbance of your own, under its name."""
    flightsw: FlightSettings | None = None
    """A table for the flight software. Without it the craft coasts."""

    @model_validator(mode="after")
    def _devices_within_limits(self) -> Self:
        _check_names("devices", list(self.devices))
        _check_names("disturbances", list(self.disturbances))
        for kind in MODELS:
            if (count := sum(device.type == kind for device in self.devices.values())) > MAX_DEVICES_OF_A_TYPE:
                raise SettingError("devices", f"has {count} of type {kind}, over the limit of {MAX_DEVICES_OF_A_TYPE}")
        return self


class ScenarioTables(CraftTables):
    name: Text | None = None
    """For the report. By default it is the file's."""
    description: Text | None = None
    """For the report."""
    run: RunSettings
    """A table with the run's length, start and seed."""
    environment: EnvironmentSettings = Field(default_factory=EnvironmentSettings)
    """A table that chooses the models of the surroundings."""
    link: LinkSettings = Field(default_factory=LinkSettings)
    """A table for the link between plant and flight software."""
    realtime: RealtimeSettings | None = None
    """A table for runs that keep to the clock."""
    cage: CageSettings | None = None
    """A table for a Helmholtz cage."""
    others: dict[str, CraftTables] = Field({}, max_length=MAX_OTHER_SPACECRAFT)
    """A table for each other spacecraft, with its own `orbit`, `spacecraft`, `devices` and `flightsw`. Its signals
    start with its name."""
    faults: list[FaultSettings] = Field([], max_length=MAX_FAULTS)
    """A list of faults to inject."""
    campaign: CampaignSettings | None = None
    """A table for `hil campaign`."""
    requirements: list[Requirement] = Field([], max_length=MAX_REQUIREMENTS)
    """A list of bounds that the run must keep."""
    recovery: RecoverySettings | None = None
    """A table that judges a run with faults as `hil faults` judges a case."""

    @model_validator(mode="after")
    def _spacecraft_names(self) -> Self:
        _check_names("others", list(self.others))
        if self.recovery and not self.faults:
            raise SettingError("recovery", "has no effect without faults", idle_by="faults")
        return self

    def with_hardware(self) -> dict[str, DeviceModel | CageSettings]:
        """Whatever is emulated at byte level or real, by the path of its table."""
        found: dict[str, DeviceModel | CageSettings] = {
            f"{prefix and 'others.'}{prefix}devices.{name}": device
            for prefix, craft in self.crafts().items()
            for name, device in craft.devices.items()
            if device.has_hardware
        }
        return found | ({"cage": self.cage} if self.cage and self.cage.hardware.source != "modelled" else {})

    def real_types(self) -> set[str]:
        return {each.type for each in self.with_hardware().values() if each.hardware and each.hardware.source == "real"}

    def crafts(self) -> dict[str, CraftTables]:
        """Every spacecraft, by the prefix of its signals."""
        return {"": self} | {f"{name}.": craft for name, craft in self.others.items()}
