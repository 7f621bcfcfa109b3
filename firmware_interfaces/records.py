"""What each kind of device reports and accepts. Vectors are in the device's own axes, and everything is SI.

The order of the fields is the wire format.
"""

import re
from functools import cache
from typing import Any

from spacemath.compiled import Record
from spacemath.rotations import Quat
from spacemath.vectors import Vec3


class Sample(Record):
    valid: bool
    time_s: float  # when it was taken; unchanged until the next one


class Command(Record):
    """All zeros is the safe command of every actuator."""


@cache
def numbered(base: type[Record], field: str, count: int) -> Any:
    """A record with a number for each of several like parts, whose names count from 1."""
    fields = {field.format(number + 1): float for number in range(count)}
    return type(f"Numbered{base.__name__}", (base,), {"__annotations__": fields})


@cache
def with_fields(base: type[Record], sizes: tuple[tuple[str, int], ...]) -> Any:
    """A record whose fields a user has named, each of 1, 3 or 4 numbers."""
    fields = {name: {1: float, 3: Vec3, 4: Quat}[size] for name, size in sizes}
    return type(f"Custom{base.__name__}", (base,), {"__annotations__": fields})


def is_field_name(name: str) -> bool:
    taken = ("valid", "time_s", "words", "memory", "address", "layout", "view")
    return bool(re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,63}", name)) and name not in taken


class MagnetometerSample(Sample):
    field_T: Vec3


class GyroSample(Sample):
    rate_rad_s: Vec3


class StarTrackerSample(Sample):
    attitude: Quat


class SunSensorSample(Sample):
    direction: Vec3


class GnssSample(Sample):
    position_m: Vec3  # Earth-fixed
    velocity_m_s: Vec3  # relative to the turning Earth
    gps_week: float
    gps_time_of_week_s: float


class MagnetorquerSample(Sample):
    dipole_A_m2: Vec3  # from the coil currents, averaged over the last period


class MagnetorquerCommand(Command):
    dipole_A_m2: Vec3
    on_time_s: float


class WheelSample(Sample):
    speed_rad_s: float


class WheelCommand(Command):
    torque_N_m: float  # on the wheel; the body gets the opposite


class CageSample(Sample):
    current_A: Vec3


class CageCommand(Command):
    current_A: Vec3


class ThrusterSample(Sample):
    on_time_s: float  # in the last period


class ThrusterCommand(Command):
    on_time_s: float
