"""The on-board configuration: everything that flight software is told before launch, apart from its own settings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from firmware_interfaces.datasheets import Datasheet
from spacemath.ephemeris import WorldModel
from spacemath.mass_properties import MassProperties
from spacemath.orbits import OrbitState
from spacemath.timescales import Epoch

Sheet = TypeVar("Sheet", bound=Datasheet)


class Uplink(NamedTuple):
    """An orbit that the ground sends."""

    state: OrbitState
    age_s: float


@dataclass(frozen=True)
class OnboardConfig:
    epoch: Epoch
    world: WorldModel
    orbit: OrbitState  # as planned
    mass: MassProperties
    devices: Mapping[str, Datasheet]
    orbit_age_s: float = 0.0  # at the epoch
    uplinks: Mapping[float, Uplink] = field(default_factory=dict)  # by the time of their command

    @property
    def coil_rate_per_s(self) -> float:
        """2n(1 + sin i): how fast coils can best take out momentum, given how the field turns along this orbit."""
        return 2.0 * self.orbit.mean_motion_rad_s * (1.0 + math.sin(self.orbit.inclination_rad))

    def has(self, *kinds: type[Datasheet]) -> bool:
        return all(self.all_of(kind) for kind in kinds)

    def all_of(self, kind: type[Sheet]) -> dict[str, Sheet]:
        """In the order of their names, which is also the order of preference among redundant sensors."""
        return {name: sheet for name, sheet in sorted(self.devices.items()) if isinstance(sheet, kind)}
