"""Directions spread evenly over the sphere."""

import math

import numpy as np

from spacemath.vectors import Vec3


def directions(count: int) -> list[Vec3]:
    """A Fibonacci lattice."""
    z = 1.0 - (2.0 * np.arange(count) + 1.0) / count
    around, across = np.arange(count) * math.pi * (3.0 - math.sqrt(5.0)), np.sqrt(1.0 - z * z)
    return list(zip((across * np.cos(around)).tolist(), (across * np.sin(around)).tolist(), z.tolist(), strict=True))
