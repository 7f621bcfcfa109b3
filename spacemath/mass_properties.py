"""The keys of [spacecraft] that flight software is told, and the mass properties that follow from them."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from spacemath.compiled import Floats
from spacemath.hinges import MAX_HINGED_PANELS, HingedPanel, Modes, modes_of
from spacemath.rotations import NO_ROTATION, to_matrix
from spacemath.settings import (
    Direction,
    Fraction,
    Matrix,
    NonNegative,
    PerAxis,
    Positive,
    Rotation,
    SettingError,
    Settings,
    Text,
    Vector,
)
from spacemath.vectors import ZERO, Mat3

MAX_PARTS = 200


def _from_diagonal(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 3:
        if any(isinstance(row, list | tuple) for row in value):
            return value
        return [[moment if row == column else 0.0 for column in range(3)] for row, moment in enumerate(value)]
    raise ValueError("should be three principal moments or a 3×3 matrix")


def _possible(inertia: Mat3) -> Mat3:
    matrix = np.array(inertia)
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        raise ValueError("is not symmetric")
    least, middle, most = np.linalg.eigvalsh(matrix)
    moments = f"its principal moments are {least:.4g}, {middle:.4g} and {most:.4g}"
    if least <= 1e-9 * most or least < 1e-15:
        raise ValueError(f"is impossible: {moments}, and all must be positive")
    if most > (least + middle) * (1.0 + 1e-6):
        raise ValueError(f"is impossible: {moments}, and none can exceed the sum of the other two")
    return inertia


Inertia = Annotated[Matrix, BeforeValidator(_from_diagonal), AfterValidator(_possible)]


class Body(NamedTuple):
    mass_kg: float  # negative for something taken away
    centre_m: Floats
    inertia: Floats  # about that centre


def joined(bodies: Iterable[Body]) -> Body:
    masses, centres, inertias = map(np.array, zip(*bodies, strict=True))
    if len(masses) == 1:
        return Body(float(masses[0]), centres[0], inertias[0])
    arms = centres - (centre := masses @ centres / masses.sum())
    spread = arms.T @ (masses[:, None] * arms)
    return Body(
        float(masses.sum()), centre, inertias.sum(axis=0) + np.trace(spread) * np.eye(3) - (spread + spread.T) / 2.0
    )


class Pose(Settings):
    centre_m: Vector = ZERO
    """The place of the part's centre, from the origin."""
    attitude_wxyz: Rotation = NO_ROTATION
    """The rotation from the part's axes to the body's."""


class Part(Pose):
    """A uniform box; with a side of zero, a plate. Its own pose is the stowed one."""

    name: Text | None = None
    """A label for your own use."""
    mass_kg: NonNegative
    """Its mass."""
    size_m: PerAxis = ZERO
    """Its three sides. With one of them zero it is a plate."""
    deployed: Pose | None = None
    """A table that gives `centre_m` and `attitude_wxyz` anew. Those of the part itself are then the stowed ones."""

    def body(self, pose: Pose, sign: float = 1.0) -> Body:
        squares, axes = np.square(self.size_m), np.array(to_matrix(pose.attitude_wxyz))
        own = axes @ np.diag(squares.sum() - squares) @ axes.T * self.mass_kg / 12.0
        return Body(sign * self.mass_kg, np.array(pose.centre_m), sign * own)


class BalanceMass(Settings):
    mass_kg: Positive
    """The mass that is added."""
    centre_m: Vector
    """Its place, from the origin."""


class Panel(Settings):
    """A flat panel whose drag and lift steer a formation."""

    area_m2: Positive
    """The area of one side."""
    normal: Direction
    """Its normal, in body axes."""
    centre_m: Vector = ZERO
    """Its centre, from the origin."""
    specular: Fraction = 0.1
    """ε, the share of molecules that bounce."""
    thermal: Fraction = 0.1
    """η, the speed at which the rest leave, over that at which they came."""


class MassProperties(Settings):
    mass_kg: Positive | None = None
    """The whole craft's mass. It is needed unless the parts give it."""
    inertia_kg_m2: Inertia | None = None
    """Three principal moments or a 3×3 matrix, about the centre of mass with the wheels locked. It is needed with the
    mass. The matrix is the inertia tensor, so the entry for x and y is −∫xy dm."""
    centre_of_mass_m: Vector | None = None
    """From the origin, which is the middle of the box."""
    parts: Annotated[list[Part], Field(max_length=MAX_PARTS)] | None = None
    """A list of uniform boxes. If mass and inertia are given as well, they are those of the whole stowed craft, and
    deploying converts them."""
    configuration: Literal["deployed", "stowed"] | None = None
    """Which pose the parts are in, "deployed" by default."""
    balance_masses: Annotated[list[BalanceMass], Field(max_length=MAX_PARTS)] | None = None
    """A list of point masses to add."""
    panel: Panel | None = None
    """A table for the two-sided panel that steers a formation."""
    hinged_panels: Annotated[list[HingedPanel], Field(max_length=MAX_HINGED_PANELS)] | None = None
    """A list of panels on sprung hinges. Mass, inertia and centre of mass stay the whole craft's, at angles of zero."""
    drag_area_m2: Positive | None = None
    """C_d·A of a body that looks the same from every side. Sunlight meets it as a sphere."""
    magnet_A_m2: Vector | None = None
    """The dipole of a permanent magnet, in body axes. Unlike the residual dipole, flight software is told it."""

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        self.only_with("parts", bool(self.parts), "configuration")
        if self.mass_kg or self.inertia_kg_m2 or self.centre_of_mass_m or not self.parts:
            self.need("(or parts, with neither mass, inertia nor centre)", "mass_kg", "inertia_kg_m2")
        weight_kg = sum(part.mass_kg for part in self.parts or [])
        if weight_kg > (self.mass_kg or np.inf) * (1.0 + 1e-9) or not (self.mass_kg or weight_kg):
            raise SettingError("parts", f"weigh {weight_kg:g} kg, which should be above zero and no more than mass_kg")
        try:
            _possible(self.inertia.tolist())
        except ValueError as error:
            raise SettingError("parts", f"give an inertia that {error}") from None
        if self.hinged_panels:
            rest = [Body(-each.mass_kg, each.centre_m, -each.inertia) for each in self.hinged_panels]
            has_hub = self.whole.mass_kg > -sum(each.mass_kg for each in rest)
            if not (has_hub and np.linalg.eigvalsh(joined([self.whole, *rest]).inertia)[0] > 0.0):
                raise SettingError(
                    "hinged_panels", "leave nothing for the hub. mass_kg and inertia_kg_m2 should include them"
                )
        return self

    def modes(self) -> Modes | None:
        return modes_of(self.hinged_panels, *self.whole) if self.hinged_panels else None

    def pose_of(self, part: Part) -> Pose:
        return part.deployed if part.deployed and self.configuration != "stowed" else part

    @property
    def whole(self) -> Body:
        """Given mass properties are those of the stowed craft, parts included: deploying then moves each part's share."""
        parts, bodies = self.parts or [], []
        if self.mass_kg:
            parts = [part for part in parts if self.pose_of(part) is not part]
            bodies = [Body(self.mass_kg, np.array(self.centre_of_mass_m or ZERO), np.array(self.inertia_kg_m2))]
            bodies += [part.body(part, sign=-1.0) for part in parts]
        bodies += [part.body(self.pose_of(part)) for part in parts]
        return joined(
            bodies
            + [Body(each.mass_kg, np.array(each.centre_m), np.zeros((3, 3))) for each in self.balance_masses or []]
        )

    @property
    def inertia(self) -> Floats:
        return self.whole.inertia
