"""The Earth's shadow."""

import math

from spacemath.compiled import kernel
from spacemath.constants import EARTH_RADIUS, SUN_RADIUS
from spacemath.vectors import Vec3, angle_between, clamp, cross, dot, norm, scale, sub

PENUMBRA_RAD = 0.005  # a little over the Sun's largest apparent radius


@kernel
def sunlit_fraction(position: Vec3, sun: Vec3) -> float:
    """How much of the Sun's disc a spherical Earth leaves in view."""
    if dot(position, sun) > 0.0:
        return 1.0
    to_sun = sub(sun, position)
    clearance = norm(cross(position, to_sun)) / norm(to_sun) - EARTH_RADIUS  # of the ray from the Sun's centre
    if abs(clearance) > PENUMBRA_RAD * norm(position):
        return 1.0 if clearance > 0.0 else 0.0
    sun_radius = SUN_RADIUS / norm(to_sun)
    earth_radius = math.asin(min(1.0, EARTH_RADIUS / norm(position)))
    apart = angle_between(to_sun, scale(position, -1.0))
    if apart >= earth_radius + sun_radius:
        return 1.0
    if apart <= abs(earth_radius - sun_radius):
        return max(0.0, 1.0 - (earth_radius / sun_radius) ** 2)
    chord = (apart**2 + sun_radius**2 - earth_radius**2) / (2.0 * apart)
    overlap = (
        sun_radius**2 * math.acos(clamp(chord / sun_radius, -1.0, 1.0))
        + earth_radius**2 * math.acos(clamp((apart - chord) / earth_radius, -1.0, 1.0))
        - apart * math.sqrt(max(0.0, sun_radius**2 - chord**2))
    )
    return clamp(1.0 - overlap / (math.pi * sun_radius**2), 0.0, 1.0)
