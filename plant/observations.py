"""Figures worked out from the truth for the record. They are computed only on ticks that need them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from firmware_interfaces.signals import Signal, signals_of
from plant.aero_table import flow_angles
from plant.craft import Craft
from plant.dynamics import airspeed
from plant.stepping import altitude, find_sun
from plant.surfaces import air_load, light_load
from spacemath.clock import Clock
from spacemath.compiled import Record, Task, kernel
from spacemath.gravity import gravity_gradient_torque
from spacemath.orbits import orbital_frame
from spacemath.rotations import rotate, rotate_back, to_matrix
from spacemath.vectors import X_AXIS, cross, norm


class Observer(NamedTuple):
    task: Task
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
    gravity_torque_N_m: float
    residual_torque_N_m: float
    air_torque_N_m: float
    light_torque_N_m: float


class Flow(Record):
    """The attitude as three turns from the direction of flight: ψ about it, α from it, and φ about the body's x."""

    craft: Craft
    attack_deg: float
    precession_deg: float  # zero with x towards the zenith
    proper_rotation_deg: float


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
    craft, truth = seen.craft, seen.craft.truth
    if not craft.needs_sun:
        find_sun(craft)
    seen.altitude_m, seen.sunlit, seen.density_kg_m3 = altitude(craft), craft.sunlit, craft.density_kg_m3
    seen.residual_torque_N_m = norm(cross(craft.residual_dipole_A_m2, truth.field_T))
    if craft.has_gravity_gradient:
        gradient = gravity_gradient_torque(craft.inertia, to_matrix(truth.attitude), truth.position_m)
        seen.gravity_torque_N_m = norm(gradient)
    if craft.has_air:
        wind = rotate_back(truth.attitude, airspeed(craft, truth.position_m, truth.velocity_m_s))
        seen.air_torque_N_m = norm(air_load(craft.hull, craft.density_kg_m3, wind)[1])
    if craft.has_light_pressure:
        to_sun = rotate_back(truth.attitude, craft.to_sun)
        seen.light_torque_N_m = norm(light_load(craft.plates, craft.light_pressure, to_sun)[1])
