"""Coils on a craft that is stiff with momentum, from its own spin or from a wheel.

Such a craft answers a torque by precessing, so pushing it towards the target would only make it circle. The coils steer the
momentum instead, and damp the nutation about it: u = k_s·(H_wanted − H) − k_d·J·(ω − ω_wanted).
"""

from typing import Self

import numpy as np

from flightsw.actuators.allocation import CoilShare, drive_with_torque, share_with_coils
from flightsw.core.computer import Computer, spans_space
from flightsw.core.onboard_config import OnboardConfig
from spacemath.compiled import Record, kernel
from spacemath.rotations import rotate_back
from spacemath.settings import Positive, Settings
from spacemath.vectors import ZERO, Vec3, add, add_scaled, cross, matvec, scale, sub

ACROSS_FIELD = 2.0 / 3.0  # the share of a torque that coils can give, on average over directions


class PrecessionSettings(Settings):
    steering_per_s: Positive | None = None
    """k_s, the rate at which the coils turn the momentum to where it should be. By default it is 2n(1 + sin i)."""
    damping_per_s: Positive | None = None
    """k_d, the rate at which they damp the nutation. By default it is twice that, or more for an unstable spin."""

    def completed(self, config: OnboardConfig, spins: list[Vec3]) -> Self:
        steering = self.steering_per_s or config.coil_rate_per_s
        growth = max((_divergence_per_s(config, spin) for spin in spins), default=0.0)
        return self.changed(
            steering_per_s=steering, damping_per_s=self.damping_per_s or max(2.0 * steering, 4.0 * growth)
        )


def _divergence_per_s(config: OnboardConfig, spin: Vec3) -> float:
    """How fast a free spin leaves this axis, as it does about the intermediate one."""
    inertia = config.mass.inertia
    slope = np.cross(inertia @ spin, np.eye(3)).T - np.cross(spin, np.eye(3)).T @ inertia
    return float(np.linalg.eigvals(np.linalg.solve(inertia, slope)).real.max())


class Precession(Record):
    share: CoilShare
    steering_per_s: float
    damping_per_s: float


@kernel
def precess(law: Precession, computer: Computer) -> None:
    """It takes the place of the coils' usual share, if there is a spin or a bias and the rotors do not reach every axis."""
    estimates, inertia = computer.estimates, computer.inertia
    if spans_space(computer.rotors) or (computer.spin_rad_s == 0.0 and computer.rotors.bias_N_m_s == ZERO):
        share_with_coils(law.share, computer)
        return
    wanted_rate = computer.reference.rate_rad_s if estimates.error_valid else ZERO
    spinning = matvec(inertia, wanted_rate)
    wanted = rotate_back(estimates.attitude_error, add(spinning, computer.rotors.bias_N_m_s))
    own = matvec(inertia, estimates.rate_rad_s)
    torque = scale(sub(wanted, add(own, estimates.stored_momentum_N_m_s)), law.steering_per_s)
    torque = add_scaled(torque, sub(own, spinning), -law.damping_per_s)
    holding = cross(wanted_rate, add(spinning, computer.rotors.bias_N_m_s))  # about an axis that is not principal
    drive_with_torque(law.share, computer, add_scaled(torque, holding, 1.0 / ACROSS_FIELD))
