"""The craft's residual magnetic dipole. It joins that of the coils, and the integrator takes m × B of the sum."""

import math

from plant.craft import Craft
from plant.disturbances.base import Disturbance, DisturbanceContext
from spacemath.clock import Clock
from spacemath.compiled import Record, kernel
from spacemath.vectors import Vec3, add_scaled, cross, norm


class ResidualDipole(Record):
    craft: Craft
    steady_A_m2: Vec3
    swing_A_m2: Vec3
    orbit_rate_rad_s: float
    phase_rad: float
    residual_torque_N_m: float


@kernel
def prepare(residual: ResidualDipole, craft: Craft) -> None:
    """m = steady + swing · sin(nt + phase), at the middle of the tick."""
    angle = residual.orbit_rate_rad_s * (craft.time_s + 0.5 * craft.period_s) + residual.phase_rad
    craft.residual_dipole_A_m2 = add_scaled(residual.steady_A_m2, residual.swing_A_m2, math.sin(angle))


@kernel
def observe(residual: ResidualDipole, clock: Clock) -> None:
    residual.residual_torque_N_m = norm(cross(residual.craft.residual_dipole_A_m2, residual.craft.truth.field_T))


def build(context: DisturbanceContext) -> Disturbance:
    steady, swing = context.spacecraft.residual_dipole_A_m2, context.spacecraft.residual_swing_A_m2
    context.craft.residual_dipole_A_m2 = steady
    residual = ResidualDipole(
        craft=context.craft,
        steady_A_m2=steady,
        swing_A_m2=swing,
        orbit_rate_rad_s=context.orbit.mean_motion_rad_s,
        phase_rad=context.spacecraft.residual_phase_rad,
    )
    return Disturbance(
        residual, "residual_torque_N_m", observe if any(steady + swing) else None, prepare if any(swing) else None
    )
