"""Quaternion feedback, with the reference's own motion fed forward."""

from typing import Any

from flightsw.core.computer import Computer
from flightsw.core.rigid_body import torque_for
from flightsw.laws.base import TorqueLaw
from spacemath.compiled import Floats, Record, Task, kernel
from spacemath.rotations import vector_part
from spacemath.settings import PerAxis
from spacemath.vectors import ZERO, Vec3, add, per_axis, sub


class Gains(Record):
    kp: Vec3
    kd: Vec3


@kernel
def pd(gains: Gains, computer: Computer) -> None:
    """u = −K_p·Δq − K_d·Δω + J·ω̇_ref + ω_ref × Jω_ref"""
    state, reference = computer.estimates, computer.reference
    feedback = add(per_axis(gains.kp, vector_part(state.attitude_error)), per_axis(gains.kd, state.rate_error_rad_s))
    forward = (
        torque_for(computer.inertia, reference.rate_rad_s, reference.acceleration_rad_s2) if reference.valid else ZERO
    )
    computer.demand.torque_N_m, computer.wants_torque = sub(forward, feedback), True


class Pd(TorqueLaw):
    law: str = "pd"
    kp_N_m: PerAxis | None = None
    """K_p, per axis."""
    kd_N_m_s: PerAxis | None = None
    """K_d, per axis."""

    def gains_for(self, attitude_per_s: Floats, rate_per_s: Floats, inertia: Floats) -> dict[str, Any]:
        damping = rate_per_s * inertia
        return {"kp_N_m": tuple((2.0 * attitude_per_s * damping).tolist()), "kd_N_m_s": tuple(damping.tolist())}

    def build(self, period_s: float) -> Task:
        return Task(pd, Gains(kp=self.kp_N_m, kd=self.kd_N_m_s))
