"""What follows from the date alone: Earth orientation, Sun, Moon and field coefficients.

ERFA is asked once an hour of simulated time; kernels interpolate in between.
"""

import math
import warnings
from typing import Literal, Self

import erfa
import numpy as np
from pydantic import model_validator

from spacemath.arc import Arc, fit_arc
from spacemath.compiled import Callback, Record, Task, kernel, run
from spacemath.constants import ASTRONOMICAL_UNIT, EARTH_J2, EARTH_J3, EARTH_J4, EARTH_RATE
from spacemath.geomagnetic import MAX_DEGREE, Harmonics, blank_harmonics, main_field, set_axial_dipole, set_igrf
from spacemath.settings import Flag, Number, Settings
from spacemath.timescales import Epoch
from spacemath.vectors import IDENTITY, ZERO, Mat3, Vec3, add_scaled, cross, matvec, scale, vecmat

PAGE_S = 3600.0
DEFAULT_G10_T = -2.935e-5


class WorldModel(Settings):
    """The keys of [environment] that describe public knowledge, which flight software may share."""

    earth_orientation: Literal["iau2006", "simple"] = "iau2006"
    gravity: Literal["point", "j2", "j4"] = "j2"
    gravity_gradient: Flag = True
    magnetic_field: Literal["igrf", "axial_dipole", "none"] = "igrf"
    dipole_g10_T: Number | None = None
    third_bodies: list[Literal["sun", "moon"]] = []

    @model_validator(mode="after")
    def _dipole_keys(self) -> Self:
        self.only_with("magnetic_field", self.magnetic_field == "axial_dipole", "dipole_g10_T")
        if self.magnetic_field == "axial_dipole" and self.dipole_g10_T is None:
            self.dipole_g10_T = DEFAULT_G10_T
        return self


class Almanac(Record):
    start_s: float
    end_s: float
    turn_page: Task
    gps_epoch_s: float
    to_equator: Mat3 = IDENTITY  # GCRS to the celestial intermediate frame
    rotation_angle_rad: float  # at start_s
    sun: Arc
    moon: Arc
    field: Harmonics
    zonal: Vec3  # J2, J3, J4
    sun_pulls: bool
    moon_pulls: bool


def build_almanac(epoch: Epoch, world: WorldModel, field_degree: int = MAX_DEGREE) -> Almanac:
    almanac = Almanac(
        gps_epoch_s=epoch.gps_seconds(),
        field=blank_harmonics({"igrf": field_degree, "axial_dipole": 1, "none": 0}[world.magnetic_field]),
        zonal={"point": ZERO, "j2": (EARTH_J2, 0.0, 0.0), "j4": (EARTH_J2, EARTH_J3, EARTH_J4)}[world.gravity],
        sun_pulls="sun" in world.third_bodies,
        moon_pulls="moon" in world.third_bodies,
    )
    if world.dipole_g10_T is not None:
        set_axial_dipole(almanac.field, world.dipole_g10_T)

    def turn_page() -> None:
        start_s = almanac.start_s
        almanac.end_s = start_s + PAGE_S
        day, fraction = epoch.tt(start_s)
        fractions = fraction + np.array([0.0, 0.5, 1.0]) * PAGE_S / erfa.DAYSEC
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", erfa.ErfaWarning)  # the series degrade gently past 2100
            sun, moon = -erfa.epv00(day, fractions)[0]["p"], erfa.moon98(day, fractions)["p"]
        fit_arc(almanac.sun, start_s, PAGE_S, *(sun * ASTRONOMICAL_UNIT).tolist())
        fit_arc(almanac.moon, start_s, PAGE_S, *(moon * ASTRONOMICAL_UNIT).tolist())
        almanac.rotation_angle_rad = erfa.era00(*epoch.ut1(start_s))
        if world.earth_orientation == "iau2006":
            almanac.to_equator = erfa.c2i06a(day, fractions[1])
        if world.magnetic_field == "igrf":
            set_igrf(almanac.field, epoch.decimal_year(start_s + PAGE_S / 2))

    almanac.turn_page = Callback(turn_page)
    turn_page()
    return almanac


@kernel
def keep_current(almanac: Almanac, time_s: float) -> None:
    if time_s >= almanac.end_s:
        almanac.start_s = time_s - time_s % PAGE_S
        run(almanac.turn_page, almanac)


@kernel
def earth_pole(almanac: Almanac) -> Vec3:
    return almanac.to_equator[2]


@kernel
def to_earth_fixed(almanac: Almanac, time_s: float) -> Mat3:
    """The rotation from GCRS to Earth-fixed axes, without polar motion."""
    angle = almanac.rotation_angle_rad + EARTH_RATE * (time_s - almanac.start_s)
    cosine, sine = math.cos(angle), math.sin(angle)
    x, y, pole = almanac.to_equator
    return add_scaled(scale(x, cosine), y, sine), add_scaled(scale(y, cosine), x, -sine), pole


@kernel
def ground_velocity(almanac: Almanac, position: Vec3) -> Vec3:
    """The inertial velocity of a point that turns with the Earth."""
    return scale(cross(earth_pole(almanac), position), EARTH_RATE)


@kernel
def inertial_field(almanac: Almanac, time_s: float, position: Vec3) -> Vec3:
    if almanac.field.degree == 0:
        return ZERO
    earth = to_earth_fixed(almanac, time_s)
    return vecmat(main_field(almanac.field, matvec(earth, position)), earth)
