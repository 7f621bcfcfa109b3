"""Area and centre of pressure over (α, φ), where the flow in body axes is (cos α, sin α·sin φ, sin α·cos φ).

In an inelastic flow only the silhouette matters, so shadowing is exact: it is the union of the parts' outlines.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spacemath.compiled import Floats, Record, kernel
from spacemath.vectors import Vec3

STEP_DEG = 3.0
ALPHAS_DEG, PHIS_DEG = np.arange(0.0, 180.1, STEP_DEG), np.arange(0.0, 360.1, STEP_DEG)
_ROWS, _COLUMNS = len(ALPHAS_DEG), len(PHIS_DEG)
CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))


class AeroTable(NamedTuple):
    area_m2: Floats  # a row for each α
    centre_m: Floats  # from the origin


class Silhouette(Record):
    grid: Floats  # at each point: the area, and the area times its arm from the centre of mass
    drag_coefficient: float


def silhouette(table: AeroTable, centre_of_mass_m: Floats, drag_coefficient: float) -> Silhouette:
    area = table.area_m2[..., None]
    return Silhouette(
        grid=np.concatenate([area, area * (table.centre_m - centre_of_mass_m)], axis=-1),
        drag_coefficient=drag_coefficient,
    )


def table_of(solids: Sequence[Floats]) -> AeroTable:
    """From convex solids, each given by its corners."""
    import shapely

    alpha, phi = np.meshgrid(np.radians(ALPHAS_DEG), np.radians(PHIS_DEG), indexing="ij")
    tilting = np.stack([-np.sin(alpha), np.cos(alpha) * np.sin(phi), np.cos(alpha) * np.cos(phi)], axis=-1)
    turning = np.stack([np.zeros_like(phi), np.cos(phi), -np.sin(phi)], axis=-1)
    screen, middle = np.stack([tilting, turning], axis=-1).reshape(-1, 3, 2), np.concatenate(solids).mean(axis=0)
    outlines = np.column_stack(
        [shapely.convex_hull(shapely.linestrings(((solid - middle) @ screen).round(9))) for solid in solids]
    )
    whole = shapely.union_all(outlines, axis=1)
    centre = middle + (screen @ shapely.get_coordinates(shapely.centroid(whole))[..., None])[..., 0]
    return AeroTable(shapely.area(whole).reshape(alpha.shape), centre.reshape(*alpha.shape, 3))


@kernel
def flow_angles(heading: Vec3) -> tuple[float, float]:
    """α and φ, in degrees."""
    x, y, z = heading
    return math.degrees(math.atan2(math.sqrt(y * y + z * z), x)), math.degrees(math.atan2(y, z))


@kernel
def look_up(shape: Silhouette, heading: Vec3) -> tuple[float, Vec3]:
    alpha, phi = flow_angles(heading)
    down, along = alpha / STEP_DEG, (phi if phi >= 0.0 else phi + 360.0) / STEP_DEG
    row, column = max(0, min(int(down), _ROWS - 2)), max(0, min(int(along), _COLUMNS - 2))
    area = x = y = z = 0.0
    for below in range(2):
        for beside in range(2):
            weight = (1.0 - abs(down - row - below)) * (1.0 - abs(along - column - beside))
            at = 4 * ((row + below) * _COLUMNS + column + beside)
            area = area + weight * shape.grid[at]
            x = x + weight * shape.grid[at + 1]
            y = y + weight * shape.grid[at + 2]
            z = z + weight * shape.grid[at + 3]
    return area, (x, y, z)
