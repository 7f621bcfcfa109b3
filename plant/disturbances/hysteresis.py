"""Hysteresis rods, by Flatley and Henretty's model with q₀ = 0 and p = 2.

The flux density is B = (2/π)·B_s·atan(k·S), where S lags the field strength H by up to the coercivity. With f running from 0
on the boundary that H is leaving to 1 on the other, dS/dH = f². That integrates exactly, so minor loops need no small steps.
"""

import math
from collections.abc import Sequence

from plant.craft import Craft, Loads
from plant.disturbances.base import Disturbance, DisturbanceContext
from spacemath.clock import Clock
from spacemath.compiled import Record, kernel
from spacemath.vectors import ZERO, Vec3, add, add_scaled, cross, dot, norm, vecmat

MU_0 = 4e-7 * math.pi


class Rod(Record):
    axis: Vec3
    coercivity_A_m: float
    steepness: float  # k
    full_dipole_A_m2: float
    strength_A_m: float  # H, at the start of this step
    lag: float  # (H − S) / H_c, from −1 to 1


class Rods(Record):
    craft: Craft
    rods: Sequence[Rod]
    dipole_A_m2: Vec3
    hysteresis_torque_N_m: float


@kernel
def magnetise(rod: Rod, strength_A_m: float, keep: bool) -> float:
    """The rod's dipole once H has moved straight to this value."""
    change = (strength_A_m - rod.strength_A_m) / (2.0 * rod.coercivity_A_m)
    side = math.copysign(1.0, change)
    before, step = 0.5 * (1.0 + side * rod.lag), math.tanh(abs(change))
    lag = side * (2.0 * (before + step) / (1.0 + before * step) - 1.0)
    if keep:
        rod.strength_A_m, rod.lag = strength_A_m, lag
    return rod.full_dipole_A_m2 * 2.0 / math.pi * math.atan(rod.steepness * (strength_A_m - lag * rod.coercivity_A_m))


@kernel
def add_load(rods: Rods, loads: Loads) -> None:
    """At every stage: a dipole held over the step would lag the field, and damp of its own accord."""
    field, dipole = vecmat(loads.field_T, loads.to_inertial), ZERO
    for rod in rods.rods:
        dipole = add_scaled(dipole, rod.axis, magnetise(rod, dot(rod.axis, field) / MU_0, loads.opens_step))
    rods.dipole_A_m2, loads.torque_N_m = dipole, add(loads.torque_N_m, cross(dipole, field))


@kernel
def observe(rods: Rods, clock: Clock) -> None:
    rods.hysteresis_torque_N_m = norm(cross(rods.dipole_A_m2, rods.craft.truth.field_T))


def build(context: DisturbanceContext) -> Disturbance | None:
    rods = [
        Rod(
            axis=rod.axis,
            coercivity_A_m=rod.coercivity_A_m,
            steepness=math.tan(math.pi / 2.0 * rod.remanence_T / rod.saturation_T) / rod.coercivity_A_m,
            full_dipole_A_m2=rod.saturation_T * rod.volume_m3 / MU_0,
        )
        for rod in context.spacecraft.hysteresis_rods or []
    ]
    state = Rods(craft=context.craft, rods=rods)
    return Disturbance(state, "hysteresis_torque_N_m", observe, add_load=add_load) if rods else None
