"""Hinged panels as flight software is told them, and the linear modes that they give the craft."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from spacemath.compiled import Floats
from spacemath.settings import Direction, NonNegative, PerAxis, Positive, SettingError, Settings, Vector
from spacemath.vectors import dot, reject, unit

MAX_HINGED_PANELS = 16


class HingedPanel(Settings):
    hinge_point_m: Vector
    """A point on its hinge, from the origin."""
    hinge_axis: Direction
    """Its angle is right-handed about this."""
    outward: Direction
    """From the hinge towards its centre of mass, at an angle of zero."""
    hinge_to_centre_m: NonNegative
    """How far that is."""
    mass_kg: Positive
    """Its own mass, which is part of the craft's."""
    moments_kg_m2: PerAxis
    """About its own centre of mass, along `outward`, the hinge and its normal."""
    stiffness_N_m_rad: Positive
    """Of the hinge's spring."""
    damping_N_m_s_rad: NonNegative = 0.0
    """Of the hinge."""

    @model_validator(mode="after")
    def _can_swing(self) -> Self:
        if abs(across := dot(self.outward, self.hinge_axis)) > 0.01:
            raise SettingError("outward", "should be at right angles to hinge_axis")
        if abs(across) > 1e-14:
            self.outward = unit(reject(self.outward, self.hinge_axis))
        if not self.hinge_moment_kg_m2 > 0.0:
            raise SettingError("moments_kg_m2", "leave the panel no inertia about its hinge")
        return self

    @property
    def hinge_moment_kg_m2(self) -> float:
        return self.moments_kg_m2[1] + self.mass_kg * self.hinge_to_centre_m**2

    @property
    def centre_m(self) -> Floats:
        return np.add(self.hinge_point_m, np.multiply(self.outward, self.hinge_to_centre_m))

    @property
    def inertia(self) -> Floats:
        """About its own centre, in body axes, at an angle of zero."""
        axes = np.array([self.outward, self.hinge_axis, np.cross(self.outward, self.hinge_axis)])
        return np.asarray(axes.T @ np.diag(self.moments_kg_m2) @ axes)


class Modes(NamedTuple):
    """Of the free craft, the slowest first. Each is scaled to a modal mass of 1."""

    frequency_rad_s: Floats
    damping_per_s: Floats  # 2ζω
    hub_turn: Floats  # a row for each
    clamped_rad_s: float  # the slowest with the hub held still, where a tight loop would ring


def modes_of(panels: Sequence[HingedPanel], mass_kg: float, centre_m: Floats, inertia: Floats) -> Modes:
    sweeps = np.array(
        [each.mass_kg * each.hinge_to_centre_m * np.cross(each.hinge_axis, each.outward) for each in panels]
    )
    spins = np.array([np.multiply(each.hinge_axis, each.moments_kg_m2[1]) for each in panels])
    coupling = np.cross([each.centre_m - centre_m for each in panels], sweeps) + spins
    clamped = np.diag([each.hinge_moment_kg_m2 for each in panels]) - sweeps @ sweeps.T / mass_kg
    recoil, softness = np.linalg.solve(inertia, coupling.T), np.diag([each.stiffness_N_m_rad**-0.5 for each in panels])
    periods, shapes = np.linalg.eigh(softness @ (clamped - coupling @ recoil) @ softness)  # each 1/ω²
    periods = np.maximum(periods[::-1], 1e-30)
    angles = softness @ shapes[:, ::-1] / np.sqrt(periods)
    damping = np.array([each.damping_N_m_s_rad for each in panels]) @ angles**2
    return Modes(
        periods**-0.5,
        damping,
        -(recoil @ angles).T,
        float(np.linalg.eigvalsh(softness @ clamped @ softness)[-1] ** -0.5),
    )
