"""Area and centre of pressure over (α, φ), where the flow in body axes is (cos α, sin α·sin φ, sin α·cos φ).

In an inelastic flow only the silhouette matters, so shadowing is exact: it is the union of the parts' outlines.
"""

import itertools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plant.exposure import parting_normal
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


def table_of(solids: Sequence[Floats], coefficients: Sequence[float] = ()) -> AeroTable:
    """From boxes, each given by its corners. With a drag coefficient for each, the areas are those of C_d·A."""
    import shapely

    alpha, phi = np.meshgrid(np.radians(ALPHAS_DEG), np.radians(PHIS_DEG), indexing="ij")
    tilting = np.stack([-np.sin(alpha), np.cos(alpha) * np.sin(phi), np.cos(alpha) * np.cos(phi)], axis=-1)
    turning = np.stack([np.zeros_like(phi), np.cos(phi), -np.sin(phi)], axis=-1)
    screen, middle = np.stack([tilting, turning], axis=-1).reshape(-1, 3, 2), np.concatenate(solids).mean(axis=0)
    outlines = np.column_stack(
        [shapely.convex_hull(shapely.linestrings(((solid - middle) @ screen).round(9))) for solid in solids]
    )
    whole = shapely.union_all(outlines, axis=1)
    area, centre = shapely.area(whole), shapely.get_coordinates(shapely.centroid(whole))
    if coefficients:
        usual, headings = statistics.mode(coefficients), np.cross(turning, tilting).reshape(-1, 3)
        area, moment = usual * area, usual * area[:, None] * centre
        for at in (at for at, each in enumerate(coefficients) if each != usual):
            ahead = [
                (headings @ parting_normal(solids[at], other) > 0.0) & (other is not solids[at]) for other in solids
            ]
            hiding = shapely.union_all(np.where(np.transpose(ahead), outlines, shapely.Polygon()), axis=1)
            seen = shapely.difference(outlines[:, at], hiding)
            extra = (coefficients[at] - usual) * shapely.area(seen)
            moment[extra != 0.0] += extra[extra != 0.0, None] * shapely.get_coordinates(
                shapely.centroid(seen[extra != 0.0])
            )
            area += extra
        centre = moment / np.maximum(area, 1e-30)[:, None]
    centre = middle + (screen @ centre[..., None])[..., 0]
    return AeroTable(area.reshape(alpha.shape), centre.reshape(*alpha.shape, 3))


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
