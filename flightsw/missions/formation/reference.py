"""The relative orbit to keep. Guidance evaluates it on its estimates, and the bench on the truth."""

import math

from flightsw.missions.formation.settings import FormationSettings
from spacemath.compiled import Record, kernel
from spacemath.ephemeris import Ephemeris, earth_pole
from spacemath.orbits import OrbitState, orbital_rate
from spacemath.relative import latitude_argument, relative_state
from spacemath.vectors import Vec3, norm, scale, sub


class Shape(Record):
    c2: float
    c3: float
    c4: float
    c5: float
    c6: float
    follows_latitude: bool
    first_latitude_rad: float
    orbit_rate_rad_s: float


def shape_of(settings: FormationSettings, planned: OrbitState, ephemeris: Ephemeris) -> Shape:
    (c2, c3), (c5, c6) = settings.in_plane_m, settings.out_of_plane_m
    return Shape(
        **dict(zip(("c2", "c3", "c4", "c5", "c6"), (c2, c3, settings.ahead_m, c5, c6), strict=True)),
        follows_latitude=settings.reference == "j2",
        first_latitude_rad=latitude_argument(earth_pole(ephemeris), *planned),
        orbit_rate_rad_s=planned.mean_motion_rad_s,
    )


@kernel
def formation_error(
    shape: Shape, ephemeris: Ephemeris, time_s: float, deputy: tuple[Vec3, Vec3], chief: tuple[Vec3, Vec3]
) -> tuple[Vec3, Vec3]:
    """In the chief's orbital frame, whose y and z are opposite to the paper's.

    J2 and decay make ωt drift from the orbit's own phase, so the J2 reference takes the argument of latitude instead.
    """
    phase, rate = shape.orbit_rate_rad_s * time_s, shape.orbit_rate_rad_s
    if shape.follows_latitude:
        phase = latitude_argument(earth_pole(ephemeris), chief[0], chief[1]) - shape.first_latitude_rad
        rate = norm(orbital_rate(chief[0], chief[1]))
    cosine, sine = math.cos(phase), math.sin(phase)
    up, rising = shape.c2 * sine + shape.c3 * cosine, shape.c2 * cosine - shape.c3 * sine
    offset, drift = relative_state(deputy[0], deputy[1], chief[0], chief[1])
    return (
        sub(offset, (2.0 * rising + shape.c4, -shape.c5 * sine - shape.c6 * cosine, -up)),
        sub(drift, scale((-2.0 * up, shape.c6 * sine - shape.c5 * cosine, -rising), rate)),
    )
