"""The geometry of a cluster of single-gimbal CMGs, and its records, whose length follows from that."""

import math
from typing import Any

from firmware_interfaces.records import Command, Sample, numbered
from spacemath.vectors import X_AXIS, Y_AXIS, Z_AXIS, Vec3

MAX_GIMBALS = 12
PYRAMID_SKEW_RAD = math.acos(1.0 / math.sqrt(3.0))
_PARKED = math.asin(1.0 / math.sqrt(3.0))
SCISSORED_AT_REST = (_PARKED, -_PARKED, math.pi + _PARKED, math.pi - _PARKED)

# For each rotor: where its momentum lies at a gimbal angle of 0, and at 90°.
Rotors = list[tuple[Vec3, Vec3]]
SCISSORED: Rotors = [(X_AXIS, Y_AXIS), (X_AXIS, Y_AXIS), (X_AXIS, Z_AXIS), (X_AXIS, Z_AXIS)]


def pyramid(skew_rad: float) -> Rotors:
    c, s = math.cos(skew_rad), math.sin(skew_rad)
    return [((-y, x, 0.0), (-c * x, -c * y, s)) for x, y in ((1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0))]


def cluster_records(count: int) -> tuple[Any, Any]:
    """The sample has angle1_rad, angle2_rad..., and the command rate1_rad_s, rate2_rad_s..."""
    return numbered(Sample, "angle{}_rad", count), numbered(Command, "rate{}_rad_s", count)
