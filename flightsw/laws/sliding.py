"""The sliding-mode law of Kaliyeva's study, and its modified form, which starts on the surface."""

import math
from typing import Any

from flightsw.core.computer import Computer
from flightsw.core.rigid_body import known_disturbance, torque_for
from flightsw.laws.base import TorqueLaw
from spacemath.compiled import Floats, Record, Task, kernel
from spacemath.rotations import vector_part
from spacemath.settings import PerAxis, Positive
from spacemath.vectors import ZERO, Vec3, add, add_scaled, cross, per_axis, scale, sub


class Surface(Record):
    kq: Vec3
    reaching: Vec3  # λ
    alpha_per_s: float  # zero for the plain law
    since_s: float = -1.0
    start: Vec3  # A = −S(t₀)


@kernel
def sliding(surface: Surface, computer: Computer) -> None:
    """u = u_eq − λS, where S = Δω + K_q·Δq + A·e^(−αt), and u_eq is the torque that would keep S as it is."""
    state = computer.estimates
    error, slip = vector_part(state.attitude_error), state.rate_error_rad_s
    distance, head_start = add(slip, per_axis(surface.kq, error)), ZERO
    if surface.alpha_per_s > 0.0 and state.error_valid:
        if surface.since_s != computer.reference.since_s:
            surface.since_s, surface.start = computer.reference.since_s, scale(distance, -1.0)
        head_start = scale(surface.start, math.exp(-surface.alpha_per_s * (computer.time_s - surface.since_s)))
    error_rate = scale(add_scaled(cross(error, slip), slip, state.attitude_error[0]), 0.5)
    acceleration = sub(state.reference_acceleration_rad_s2, per_axis(surface.kq, error_rate))
    acceleration = add_scaled(acceleration, head_start, surface.alpha_per_s)
    equivalent = sub(torque_for(computer.inertia, state.rate_rad_s, acceleration), known_disturbance(computer))
    equivalent = add(equivalent, cross(slip, state.stored_momentum_N_m_s))
    computer.demand.torque_N_m = sub(equivalent, per_axis(surface.reaching, add(distance, head_start)))
    computer.wants_torque = state.rate_valid


class Sliding(TorqueLaw):
    kq_per_s: PerAxis | None = None
    """K_q of the sliding surface, per axis."""
    lambda_N_m_s: PerAxis | None = None
    """λ, which pulls the state on to it, per axis."""

    def gains_for(self, attitude_per_s: Floats, rate_per_s: Floats, inertia: Floats) -> dict[str, Any]:
        return {
            "kq_per_s": tuple((2.0 * attitude_per_s).tolist()),
            "lambda_N_m_s": tuple((rate_per_s * inertia).tolist()),
        }

    def build(self, period_s: float) -> Task:
        return Task(sliding, Surface(kq=self.kq_per_s, reaching=self.lambda_N_m_s))


class ModifiedSliding(Sliding):
    alpha_per_s: Positive | None = None
    """α, the rate at which the offset of the surface dies away."""

    def gains_for(self, attitude_per_s: Floats, rate_per_s: Floats, inertia: Floats) -> dict[str, Any]:
        return super().gains_for(attitude_per_s, rate_per_s, inertia) | {"alpha_per_s": float(rate_per_s.min())}

    def build(self, period_s: float) -> Task:
        return Task(sliding, Surface(kq=self.kq_per_s, reaching=self.lambda_N_m_s, alpha_per_s=self.alpha_per_s))
