"""The explicit distribution of momentum between two scissored pairs, which keeps them far from any singularity."""

import math

from spacemath.compiled import kernel
from spacemath.vectors import Vec3

LARGEST = 1.85  # rotors' worth; near 1.96 one pair's sum vanishes
_RHO = 2.0 * math.sqrt(6.0) / 5.0


@kernel
def _pair(along: float, across: float) -> tuple[float, float]:
    middle, opening = math.atan2(across, along), math.acos(min(1.0, 0.5 * math.sqrt(along * along + across * across)))
    return middle + opening, middle - opening


@kernel
def scissored_angles(momentum: Vec3) -> tuple[float, float, float, float]:
    """For h = (Σcos β, sin β₁ + sin β₂, sin β₃ + sin β₄). The pairs share x, and Δ is the difference between their shares."""
    x, y, z = momentum
    room_y, room_z = math.sqrt(4.0 - y * y), math.sqrt(4.0 - z * z)
    room, c = room_y + room_z, 0.5 * x * (room_y - room_z) + _RHO * (room_y * room_z - 0.25 * x * x)
    delta = (room - math.sqrt(max(0.0, room * room - 4.0 * _RHO * c))) / _RHO
    (first, second), (third, fourth) = _pair(0.5 * (x + delta), y), _pair(0.5 * (x - delta), z)
    return first, second, third, fourth
