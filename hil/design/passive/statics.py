"""A craft at rest in the orbital frame of a circular orbit: its torques, equilibria and their stability."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import root
from scipy.spatial.transform import Rotation

from plant.aero_table import flow_angles
from plant.disturbances.air import air_load
from plant.surfaces import Hull
from spacemath.compiled import Floats
from spacemath.mass_properties import Body

_NUDGE = 1e-5
SAME_RAD = math.radians(1.0)


@dataclass
class Equilibrium:
    attitude: Rotation  # in the orbital frame
    stiffness: Floats  # −∂τ/∂θ
    poles: Floats  # in units of the orbit rate
    softest: float  # the least stiffness, as the square of a frequency in that unit

    @property
    def angles_deg(self) -> tuple[float, float, float]:
        """ψ, α and φ."""
        axes = self.attitude.as_matrix()
        return math.degrees(math.atan2(axes[1, 0], -axes[2, 0])), *flow_angles(tuple(axes[0]))

    @property
    def stability(self) -> str:
        """Only a minimum of the energy survives any damping; the rest are held by gyroscopic torque at best."""
        if self.poles.real.max() > 0.02:
            return "unstable"
        return "stable" if self.softest > 1e-3 else "stable, but free to spin" if self.softest > -1e-3 else "gyroscopic"


@dataclass(frozen=True)
class Statics:
    body: Body
    hull: Hull  # with its arms from `hull_centre_m`
    hull_centre_m: Floats
    orbit_rate: float
    density: float
    speed: float

    def with_body(self, body: Body) -> Self:
        return replace(self, body=body)

    def air(self, heading: Floats) -> tuple[Floats, Floats]:
        """Force, and torque about the centre of mass."""
        force, torque = air_load(self.hull, self.density, tuple((self.speed * heading).tolist()))
        return np.array(force), torque + _cross(self.hull_centre_m - self.body.centre_m, force)

    def torque(self, attitude: Rotation) -> Floats:
        """With the centrifugal torque of turning once an orbit."""
        (ahead, across, down), inertia = attitude.as_matrix(), self.body.inertia
        return (
            self.orbit_rate**2 * (3.0 * _cross(down, inertia @ down) - _cross(across, inertia @ across))
            + self.air(ahead)[1]
        )

    def settle(self, start: Rotation) -> Equilibrium | None:
        unit = self.orbit_rate**2 * np.trace(self.body.inertia) + np.linalg.norm(self.torque(start))
        found = root(
            lambda turn: self.torque(start * Rotation.from_rotvec(turn)) / unit,
            np.zeros(3),
            method="lm",
            options={"maxiter": 200},
        )
        return self.linearised(start * Rotation.from_rotvec(found.x)) if np.linalg.norm(found.fun) < 1e-7 else None

    def linearised(self, attitude: Rotation) -> Equilibrium:
        inertia, n = self.body.inertia, self.orbit_rate
        nudged = [
            [self.torque(attitude * Rotation.from_rotvec(side * _NUDGE * axis)) for axis in np.eye(3)]
            for side in (1, -1)
        ]
        stiffness, turning = np.subtract(nudged[1], nudged[0]).T / (2.0 * _NUDGE), -attitude.as_matrix()[1]
        spin, momentum = np.cross(np.eye(3), turning), np.cross(np.eye(3), inertia @ turning)
        gyroscopic = inertia @ spin + spin @ inertia - momentum
        matrix = np.block(
            [[np.zeros((3, 3)), np.eye(3)], [-np.linalg.solve(inertia, np.hstack([stiffness / n**2, gyroscopic]))]]
        )
        softest = np.linalg.eigvals(np.linalg.solve(inertia, stiffness + stiffness.T)).real.min() / (2.0 * n**2)
        return Equilibrium(attitude, stiffness, np.linalg.eigvals(matrix), float(softest))

    def equilibria(self, first: Rotation) -> list[Equilibrium]:
        """Those near `first` and the 24 ways of lining the axes up, nearest to `first` first."""
        found: list[Equilibrium] = []
        for start in (first, *Rotation.create_group("O")):
            if (new := self.settle(start)) and all(
                (new.attitude.inv() * old.attitude).magnitude() > SAME_RAD for old in found
            ):
                found.append(new)
        return sorted(found, key=lambda each: float((each.attitude.inv() * first).magnitude()))


def _cross(a: Floats, b: Floats | tuple[float, ...]) -> Floats:
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )  # numpy's takes ten times as long
