"""The keys of [spacecraft] that flight software is told."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from spacemath.compiled import Floats
from spacemath.settings import Matrix, Positive, Settings
from spacemath.vectors import Mat3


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


class MassProperties(Settings):
    mass_kg: Positive
    inertia_kg_m2: Inertia

    @property
    def inertia(self) -> Floats:
        return np.array(self.inertia_kg_m2)
