"""Capture, from the energy integral in the orbital frame: ½ωᵀJω + V is constant, so a craft cannot climb past its energy.

V = ½n²(3·zᵀJz − yᵀJy) + the work done against the air. The air's torque is not quite conservative, so that work is taken
along the direct turn from the equilibrium.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import chdtr

from hil.design.passive.statics import Statics
from spacemath.compiled import Floats
from spacemath.mass_properties import Body
from spacemath.sphere import directions

STEPS = 12


class Well:
    """The potential round an equilibrium, out to an angle: of the whole attitude, or of one body `axis` if that is given."""

    def __init__(self, statics: Statics, centre: Rotation, angle_rad: float, axis: Floats | None) -> None:
        self._statics, self._centre = statics, centre
        self.angles_rad = np.linspace(0.0, angle_rad, STEPS + 1)
        if axis is None:
            starts, turns = Rotation.identity(406), np.vstack([directions(400), np.eye(3), -np.eye(3)])
        else:  # every tilt of the axis, at every roll about it
            rolls, tilts = (
                np.ravel(grid)
                for grid in np.meshgrid(*[np.arange(count) * 2.0 * math.pi / count for count in (16, 24)])
            )
            across = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
            starts = Rotation.from_rotvec(np.outer(rolls, axis))
            turns = Rotation.from_rotvec(np.outer(tilts, axis)).apply(across / np.linalg.norm(across))
        self._axes = np.array(
            [(centre * starts * Rotation.from_rotvec(angle * turns)).as_matrix() for angle in self.angles_rad]
        )
        force, torque = np.array([[statics.air(axes[0]) for axes in ring] for ring in self._axes]).transpose(2, 0, 1, 3)
        # The work is linear in a shift of the centre of mass, so one survey serves every layout.
        rates = np.concatenate([-np.sum(torque * turns, axis=-1, keepdims=True), np.cross(force, turns)], axis=-1)
        self._work = np.cumsum([0.0 * rates[0], *((rates[1:] + rates[:-1]) * angle_rad / (2 * STEPS))], axis=0)

    def heights(self, body: Body) -> Floats:
        """V above the equilibrium's: a row for each angle."""

        def gravity(axes: Floats) -> Floats:
            moments = np.einsum("...ai,ij,...aj->...a", axes, body.inertia, axes)
            return np.asarray(0.5 * self._statics.orbit_rate**2 * (3.0 * moments[..., 2] - moments[..., 1]))

        air = self._work @ np.append(1.0, body.centre_m - self._statics.body.centre_m)
        return np.asarray(gravity(self._axes) - gravity(self._centre.as_matrix()) + air)

    def depth(self, body: Body) -> float:
        """The energy needed to leave: the lowest point of the highest ring."""
        return max(0.0, float(self.heights(body).min(axis=1).max()))

    def probability(self, body: Body, sigma_rad_s: float) -> float:
        """Of staying inside, from the equilibrium with normal rates of this σ on each axis.

        Enough energy to leave counts as leaving, a spin's included: the air's torque on a box can pass that on.
        """
        depth, moments = self.depth(body), np.linalg.eigvalsh(body.inertia)

        return float(np.mean(chdtr(3, 2.0 * depth / (sigma_rad_s**2 * (np.square(_AROUND) @ moments)))))

    def handover(self, body: Body, share: float) -> tuple[float, float]:
        """The angle and the rate that, at their worst together, take this share of the depth: half each."""
        budget = 0.5 * share * self.depth(body)
        steepest = np.maximum.accumulate(np.maximum(self.heights(body).max(axis=1), 0.0))
        angle = float(np.interp(math.sqrt(budget), np.sqrt(steepest), self.angles_rad))
        return angle, math.sqrt(2.0 * budget / np.linalg.eigvalsh(body.inertia)[-1])


_AROUND = np.array(directions(300))
