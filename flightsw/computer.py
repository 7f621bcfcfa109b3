"""The blackboard that the flight tasks read and write, in the order: check, estimate, guide, control, allocate."""

from enum import IntEnum

from spacemath.almanac import Almanac
from spacemath.clock import Clock
from spacemath.compiled import Record
from spacemath.vectors import Mat3, Vec3


class Mode(IntEnum):
    IDLE = 0
    OPEN_LOOP = 1
    DETUMBLE = 2
    CUSTOM = 3


class Estimates(Record):
    """In body axes. A value means nothing while its flag is off."""

    field_valid: bool
    field_T: Vec3
    field_rate_valid: bool
    field_rate_T_s: Vec3
    rate_valid: bool
    rate_rad_s: Vec3


class Demand(Record):
    """What a law asks for, in body axes, before any actuator is chosen."""

    dipole_A_m2: Vec3


class Computer(Record):
    mode: Mode
    saturated: bool
    time_s: float
    step_s: float  # since the last tick flown: more than a period if the link lost some
    period_s: float
    clock: Clock
    almanac: Almanac
    inertia: Mat3
    estimates: Estimates
    demand: Demand
