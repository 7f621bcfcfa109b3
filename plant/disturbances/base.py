"""What every disturbance provides, and what it is given to build itself from."""

from collections.abc import Callable
from typing import Any, NamedTuple

from plant.aero_table import AeroTable
from plant.atmosphere import DensityModel
from plant.craft import Craft, Loads
from plant.settings import EnvironmentSettings, SpacecraftSettings
from plant.surfaces import Plate
from spacemath.clock import Clock
from spacemath.compiled import Record
from spacemath.orbits import OrbitState


class DisturbanceContext(NamedTuple):
    craft: Craft
    spacecraft: SpacecraftSettings
    environment: EnvironmentSettings
    orbit: OrbitState
    density: DensityModel
    aero_table: AeroTable | None
    hinged_faces: list[Plate]  # which move with their panels


class Disturbance(NamedTuple):
    """A record and its kernels. A kernel that is left out is neither compiled nor called."""

    state: Record
    signal: str  # the field of `state` that is logged, as truth.SIGNAL
    observe: Callable[[Any, Clock], None] | None = None  # fills that field, on the ticks that need it
    prepare: Callable[[Any, Craft], None] | None = None  # once a tick, before the sensors are sampled
    add_load: Callable[[Any, Loads], None] | None = None  # at each stage of the integrator
