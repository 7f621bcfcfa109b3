"""Figures worked out from the truth for the record. They are computed only on ticks that need them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from firmware_interfaces.signals import Signal, signals_of
from plant.aero_table import flow_angles
from plant.craft import Craft
from plant.dynamics import airspeed
from plant.stepping import altitude, find_sun
from spacemath.clock import Clock
from spacemath.compiled import Record, Task, kernel
from spacemath.orbits import orbital_frame
from spacemath.rotations import rotate, rotate_back
from spacemath.vectors import X_AXIS, angle_between, norm


class Observer(NamedTuple):
    task: Task | None
    signals: dict[str, Signal]  # that it fills


def observer(function: Callable[[Any, Clock], None], seen: Record, *only: str, prefix: str = "") -> Observer:
    return Observer(Task(function, seen), signals_of(f"{prefix}truth", seen, *only))


class Motion(Record):
    craft: Craft
    rate_norm_deg_s: float
    momentum_norm_N_m_s: float


class Surroundings(Record):
    craft: Craft
    altitude_m: float
    sunlit: float
    density_kg_m3: float


class Flow(Record):
    """The attitude as three turns from the direction of flight: ψ about it, α from it, and φ about the body's x."""

    craft: Craft
    attack_deg: float
    precession_deg: float  # zero with x towards the zenith
    proper_rotation_deg: float


class Magnet(Record):
    craft: Craft
    field_angle_deg: float


@kernel
def observe_magnet(seen: Magnet, clock: Clock) -> None:
    seen.field_angle_deg = math.degrees(angle_between(seen.craft.magnet_A_m2, seen.craft.truth.field_T))


@kernel
def observe_flow(seen: Flow, clock: Clock) -> None:
    truth = seen.craft.truth
    wind = airspeed(seen.craft, truth.position_m, truth.velocity_m_s)
    seen.attack_deg, seen.proper_rotation_deg = flow_angles(rotate_back(truth.attitude, wind))
    _, across, down = rotate_back(orbital_frame(truth.position_m, wind), rotate(truth.attitude, X_AXIS))
    seen.precession_deg = math.degrees(math.atan2(across, -down))


@kernel
def observe_motion(seen: Motion, clock: Clock) -> None:
    seen.rate_norm_deg_s = math.degrees(norm(seen.craft.truth.rate_rad_s))
    seen.momentum_norm_N_m_s = norm(seen.craft.momentum)


@kernel
def observe_surroundings(seen: Surroundings, clock: Clock) -> None:
    craft = seen.craft
    if not craft.needs_sun:
        find_sun(craft)
    seen.altitude_m, seen.sunlit, seen.density_kg_m3 = altitude(craft), craft.sunlit, craft.density_kg_m3
