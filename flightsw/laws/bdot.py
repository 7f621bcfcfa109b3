"""The three B-dot laws of Kaliyeva's study (see docs/validation.md)."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from flightsw.actuators.coils import Coils, reach
from flightsw.core.computer import Computer
from flightsw.core.onboard_config import OnboardConfig
from flightsw.laws.base import DipoleLaw
from flightsw.sensing.coil_cycle import CoilCycle
from spacemath.compiled import Record, Task, kernel
from spacemath.rotations import from_rotation_vector, rotate_back
from spacemath.settings import Positive, SettingError, Vector
from spacemath.vectors import ZERO, Vec3, add_scaled, dot, per_axis, scale, sign, sub

SPIN_BOOST = 3.0  # the pull towards the orbit normal grows with the gain


class Gains(Record):
    fixed: float
    normalised: float
    reach: Vec3
    spin: Vec3
    cycle: CoilCycle


@kernel
def bdot(gains: Gains, computer: Computer) -> None:
    """m = −K·Ḃ, or m = −k·Ḃ/|B|²."""
    field, change = computer.estimates.field_T, computer.estimates.field_rate_T_s
    if computer.estimates.field_rate_valid and dot(field, field) > 0.0:
        computer.demand.dipole_A_m2 = scale(change, -(gains.fixed + gains.normalised / dot(field, field)))


@kernel
def bdot_to_spin(gains: Gains, computer: Computer) -> None:
    """The same on Ḃ + ω_wanted × B. It is taken between whole samples and turned on over the delay, so it holds at any spin."""
    estimates, span_s = computer.estimates, gains.cycle.ticks * gains.cycle.period_s
    field = estimates.corrected_field_T
    if estimates.field_rate_valid and dot(field, field) > 0.0:
        earlier = add_scaled(field, estimates.field_rate_T_s, -span_s)
        slip = sub(field, rotate_back(from_rotation_vector(scale(gains.spin, span_s)), earlier))
        slip = rotate_back(from_rotation_vector(scale(gains.spin, gains.cycle.delay_s - 0.5 * span_s)), slip)
        computer.demand.dipole_A_m2 = scale(slip, -(gains.fixed + gains.normalised / dot(field, field)) / span_s)


@kernel
def bang_bang(gains: Gains, computer: Computer) -> None:
    """m = −m_max·sign(Ḃ)"""
    x, y, z = computer.estimates.field_rate_T_s
    if computer.estimates.field_rate_valid:
        computer.demand.dipole_A_m2 = per_axis(gains.reach, (-sign(x), -sign(y), -sign(z)))


@kernel
def follow_field(gains: Gains, computer: Computer) -> None:
    """m = m_max·(−sign Ḃx, −sign Ḃy, ½), which also lays the z axis along the field."""
    x, y, _ = computer.estimates.field_rate_T_s
    if computer.estimates.field_rate_valid:
        computer.demand.dipole_A_m2 = per_axis(gains.reach, (-sign(x), -sign(y), 0.5))


class Bdot(DipoleLaw):
    law: str = "bdot"
    gain_N_m_s: Positive | None = None
    """k in m = −k·Ḃ/|B|². By default it is 2n(1 + sin i)·J_min, and three times that with a spin."""
    gain_A_m2_s_T: Positive | None = None
    """In its place, K in m = −K·Ḃ."""
    spin_rad_s: Vector | None = None
    """The rate to damp towards, in body axes. It needs no gyro, and the spin settles near the orbit normal."""

    @model_validator(mode="after")
    def _one_gain(self) -> Self:
        self.only_with("gain_A_m2_s_T", self.gain_A_m2_s_T is None, "gain_N_m_s")
        return self

    def with_gains(self, config: OnboardConfig) -> Self:
        """k = 2n(1 + sin ξ)·J_min. The geomagnetic inclination ξ swings about the orbit's own each day."""
        if self.gain_N_m_s or self.gain_A_m2_s_T:
            return self
        gain = config.coil_rate_per_s * float(np.linalg.eigvalsh(config.mass.inertia)[0])
        return self.changed(gain_N_m_s=gain * SPIN_BOOST if self.spin_rad_s else gain)

    def build(self, coils: Coils) -> Task:
        # The gain is meant on average, so it makes up for the time that the coils rest.
        boost = 1.0 / coils.cycle.duty
        gains = Gains(fixed=(self.gain_A_m2_s_T or 0.0) * boost, normalised=(self.gain_N_m_s or 0.0) * boost)
        gains.spin, gains.cycle = self.spin_rad_s or ZERO, coils.cycle
        return Task(bdot_to_spin if self.spin_rad_s else bdot, gains)


class BangBang(DipoleLaw):
    def build(self, coils: Coils) -> Task:
        return Task(bang_bang, _full_strength(coils))


class FollowField(DipoleLaw):
    def build(self, coils: Coils) -> Task:
        return Task(follow_field, _full_strength(coils))


def _full_strength(coils: Coils) -> Gains:
    if math.inf in reach(coils):
        raise SettingError("law", "drives the coils at their limit, so each magnetorquer needs max_dipole_A_m2")
    return Gains(reach=reach(coils))
