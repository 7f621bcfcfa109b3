"""Sunlight that a uniform, matt Earth throws back: the visible cap as patches, each a small source of light."""

import math

import numpy as np

from spacemath.compiled import Floats, Record, kernel
from spacemath.constants import EARTH_RADIUS
from spacemath.vectors import Vec3, add_scaled, cross, dot, norm, perpendicular, scale

RINGS, SECTORS = 6, 16  # rings of equal solid angle
REFRESH_S = 4.0
_PATCHES = RINGS * SECTORS


class Earthshine(Record):
    """For an albedo of 1."""

    found_s: float = -math.inf
    is_dark: bool
    patches: Floats  # of each: its inertial direction, and its light as a share of full Sun


def earthshine() -> Earthshine:
    return Earthshine(patches=np.zeros(4 * _PATCHES))


@kernel
def follow_earthshine(shine: Earthshine, time_s: float, position: Vec3, to_sun: Vec3) -> None:
    if time_s - shine.found_s < REFRESH_S:
        return
    shine.found_s, shine.is_dark, patches = time_s, True, shine.patches
    radius = max(norm(position), EARTH_RADIUS)
    down = scale(position, -1.0 / radius)
    first = perpendicular(down)
    second, depth = cross(down, first), 1.0 - math.sqrt(1.0 - (EARTH_RADIUS / radius) ** 2)
    for ring in range(RINGS):
        cosine = 1.0 - depth * (ring + 0.5) / RINGS
        sine = math.sqrt(1.0 - cosine * cosine)
        distance = radius * cosine - math.sqrt(EARTH_RADIUS**2 - (radius * sine) ** 2)
        for sector in range(SECTORS):
            turn = 2.0 * math.pi * (sector + ring / RINGS) / SECTORS  # staggered, so that no edge meets a whole spoke
            sight = add_scaled(
                add_scaled(scale(down, cosine), first, sine * math.cos(turn)), second, sine * math.sin(turn)
            )
            lit = max(0.0, dot(add_scaled(position, sight, distance), to_sun) / EARTH_RADIUS)
            at = 4 * (ring * SECTORS + sector)
            patches[at], patches[at + 1], patches[at + 2] = sight
            patches[at + 3] = lit * 2.0 * depth / _PATCHES
            shine.is_dark &= lit == 0.0


@kernel
def earthshine_on(shine: Earthshine, normal: Vec3, edge_cosine: float) -> float:
    """On a surface with this inertial normal, which sees as far from it as the edge."""
    total, patches = 0.0, shine.patches
    for patch in range(0 if shine.is_dark else _PATCHES):
        facing = dot(normal, (patches[4 * patch], patches[4 * patch + 1], patches[4 * patch + 2]))
        total += facing * patches[4 * patch + 3] if facing > edge_cosine else 0.0
    return total
