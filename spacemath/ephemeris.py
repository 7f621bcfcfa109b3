"""What follows from the date alone: Earth orientation, Sun, Moon and field coefficients.

ERFA is asked once an hour of simulated time; kernels interpolate in between.
"""

import math
from typing import Annotated, Literal, Self

import erfa
import numpy as np
from pydantic import Field, model_validator

from spacemath.arc import Arc, fit_arc
from spacemath.compiled import Callback, Floats, Record, Task, kernel, run
from spacemath.constants import ASTRONOMICAL_UNIT, EARTH_J2, EARTH_J3, EARTH_J4, EARTH_RATE
from spacemath.geomagnetic import MAX_DEGREE, blank_field, set_axial_dipole, set_igrf
from spacemath.harmonics import Harmonics, harmonic_field
from spacemath.settings import Count, Flag, Number, Settings
from spacemath.timescales import Epoch
from spacemath.vectors import IDENTITY, ZERO, Mat3, Vec3, add_scaled, cross, matvec, scale, vecmat

REFRESH_S = 3600.0
USUAL_GRAVITY_DEGREE, MAX_GRAVITY_DEGREE = 20, 70
DEFAULT_G10_T = -2.935e-5


class WorldModel(Settings):
    """The keys of [environment] that describe public knowledge, which flight software may share."""

    earth_orientation: Literal["iau2006", "simple"] = "iau2006"
    """"simple" puts the pole along inertial z."""
    gravity: Literal["point", "j2", "j4", "egm96"] = "j2"
    """The Earth's gravity: a point mass, its zonal terms up to J2 or J4, or the whole field. Flight software stops at degree 8."""
    gravity_degree: Annotated[Count, Field(ge=2, le=MAX_GRAVITY_DEGREE)] | None = None
    """The degree and order of EGM96, up to 70. It is 20 by default."""
    gravity_gradient: Flag = True
    """Whether the gravity gradient gives a torque."""
    magnetic_field: Literal["igrf", "axial_dipole", "none"] = "igrf"
    """The model of the Earth's field."""
    dipole_g10_T: Number | None = None
    """The strength of an axial dipole, −29.35 µT by default."""
    third_bodies: list[Literal["sun", "moon"]] = []
    """Which of "sun" and "moon" pull on the orbit."""

    @model_validator(mode="after")
    def _keys_fit_the_models(self) -> Self:
        self.only_with("gravity", self.gravity == "egm96", "gravity_degree")
        if self.gravity == "egm96":
            self.gravity_degree = self.gravity_degree or USUAL_GRAVITY_DEGREE
        self.only_with("magnetic_field", self.magnetic_field == "axial_dipole", "dipole_g10_T")
        if self.magnetic_field == "axial_dipole" and self.dipole_g10_T is None:
            self.dipole_g10_T = DEFAULT_G10_T
        return self


class Ephemeris(Record):
    start_s: float
    end_s: float
    refresh: Task
    gps_epoch_s: float
    to_equator: Mat3 = IDENTITY  # GCRS to the celestial intermediate frame
    rotation_angle_rad: float  # at start_s
    sun: Arc
    moon: Arc
    field: Harmonics
    zonal: Vec3  # J2, J3, J4
    sun_pulls: bool
    moon_pulls: bool


def _sun_au(day: float, fractions: Floats) -> Floats:
    # The bare ufunc gives a status in place of a warning; the series degrade gently past 2100.
    return np.asarray(-erfa.ufunc.epv00(day, fractions)[0]["p"])


def sun_at(epoch: Epoch, times_s: Floats) -> Floats:
    """From the Earth, in astronomical units."""
    day, fraction = epoch.tt(0.0)
    return _sun_au(day, fraction + times_s / erfa.DAYSEC)


def build_ephemeris(epoch: Epoch, world: WorldModel, field_degree: int = MAX_DEGREE) -> Ephemeris:
    ephemeris = Ephemeris(
        gps_epoch_s=epoch.gps_seconds(),
        field=blank_field({"igrf": field_degree, "axial_dipole": 1, "none": 0}[world.magnetic_field]),
        zonal={"point": ZERO, "j2": (EARTH_J2, 0.0, 0.0)}.get(world.gravity, (EARTH_J2, EARTH_J3, EARTH_J4)),
        sun_pulls="sun" in world.third_bodies,
        moon_pulls="moon" in world.third_bodies,
    )
    if world.dipole_g10_T is not None:
        set_axial_dipole(ephemeris.field, world.dipole_g10_T)

    def refresh() -> None:
        start_s = ephemeris.start_s
        ephemeris.end_s = start_s + REFRESH_S
        day, fraction = epoch.tt(start_s)
        fractions = fraction + np.array([0.0, 0.5, 1.0]) * REFRESH_S / erfa.DAYSEC
        sun, moon = _sun_au(day, fractions), erfa.moon98(day, fractions)["p"]
        fit_arc(ephemeris.sun, start_s, REFRESH_S, *(sun * ASTRONOMICAL_UNIT).tolist())
        fit_arc(ephemeris.moon, start_s, REFRESH_S, *(moon * ASTRONOMICAL_UNIT).tolist())
        ephemeris.rotation_angle_rad = erfa.era00(*epoch.ut1(start_s))
        if world.earth_orientation == "iau2006":
            ephemeris.to_equator = erfa.c2i06a(day, fractions[1])
        if world.magnetic_field == "igrf":
            set_igrf(ephemeris.field, epoch.decimal_year(start_s + REFRESH_S / 2))

    ephemeris.refresh = Callback(refresh)
    refresh()
    return ephemeris


@kernel
def keep_current(ephemeris: Ephemeris, time_s: float) -> None:
    if time_s >= ephemeris.end_s:
        ephemeris.start_s = time_s - time_s % REFRESH_S
        run(ephemeris.refresh, ephemeris)


@kernel
def earth_pole(ephemeris: Ephemeris) -> Vec3:
    return ephemeris.to_equator[2]


@kernel
def to_earth_fixed(ephemeris: Ephemeris, time_s: float) -> Mat3:
    """The rotation from GCRS to Earth-fixed axes (ECEF), without polar motion."""
    angle = ephemeris.rotation_angle_rad + EARTH_RATE * (time_s - ephemeris.start_s)
    cosine, sine = math.cos(angle), math.sin(angle)
    x, y, pole = ephemeris.to_equator
    return add_scaled(scale(x, cosine), y, sine), add_scaled(scale(y, cosine), x, -sine), pole


@kernel
def ground_velocity(ephemeris: Ephemeris, position: Vec3) -> Vec3:
    """The inertial velocity of a point that turns with the Earth."""
    return scale(cross(earth_pole(ephemeris), position), EARTH_RATE)


@kernel
def inertial_harmonics(model: Harmonics, ephemeris: Ephemeris, time_s: float, position: Vec3) -> Vec3:
    earth = to_earth_fixed(ephemeris, time_s)
    return vecmat(harmonic_field(model, matvec(earth, position)), earth)


@kernel
def inertial_field(ephemeris: Ephemeris, time_s: float, position: Vec3) -> Vec3:
    return inertial_harmonics(ephemeris.field, ephemeris, time_s, position) if ephemeris.field.degree > 0 else ZERO
