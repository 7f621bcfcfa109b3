"""Two-body geometry: elements, the state they give, and the frames that ride on an orbit."""

import math
from typing import NamedTuple

from spacemath.compiled import kernel
from spacemath.constants import EARTH_J2, EARTH_MU, EARTH_RADIUS
from spacemath.rotations import Quat, from_axes, from_rotation_vector, rotate, turned
from spacemath.vectors import Z_AXIS, Vec3, angle_between, cross, dot, norm, scale, unit

SUN_MEAN_MOTION = 2.0 * math.pi / (365.2421897 * 86400.0)


class OrbitState(NamedTuple):
    position_m: Vec3
    velocity_m_s: Vec3

    @property
    def semi_major_axis_m(self) -> float:
        return semi_major_axis(self.position_m, self.velocity_m_s)

    @property
    def perigee_m(self) -> float:
        latus = norm(cross(self.position_m, self.velocity_m_s)) ** 2 / EARTH_MU
        return latus / (1.0 + math.sqrt(max(0.0, 1.0 - latus / self.semi_major_axis_m)))

    @property
    def mean_motion_rad_s(self) -> float:
        return math.sqrt(EARTH_MU / self.semi_major_axis_m**3)

    @property
    def period_s(self) -> float:
        return 2.0 * math.pi / self.mean_motion_rad_s

    @property
    def inclination_rad(self) -> float:
        return angle_between(cross(self.position_m, self.velocity_m_s), Z_AXIS)


def state_from_elements(
    semi_major_axis_m: float, eccentricity: float, inclination: float, node: float, perigee: float, anomaly: float
) -> OrbitState:
    """Osculating elements, with angles in radians and the true anomaly."""
    latus = semi_major_axis_m * (1.0 - eccentricity**2)
    cosine, sine = math.cos(anomaly), math.sin(anomaly)
    plane = turned(turned(from_rotation_vector((0.0, 0.0, node)), (inclination, 0.0, 0.0)), (0.0, 0.0, perigee))
    return OrbitState(
        rotate(plane, scale((cosine, sine, 0.0), latus / (1.0 + eccentricity * cosine))),
        rotate(plane, scale((-sine, eccentricity + cosine, 0.0), math.sqrt(EARTH_MU / latus))),
    )


def node_drift(semi_major_axis_m: float, eccentricity: float, inclination: float) -> float:
    """The secular rate of the ascending node under J2, in rad/s."""
    latus = semi_major_axis_m * (1.0 - eccentricity**2)
    return (
        -1.5
        * math.sqrt(EARTH_MU / semi_major_axis_m**3)
        * EARTH_J2
        * (EARTH_RADIUS / latus) ** 2
        * math.cos(inclination)
    )


@kernel
def semi_major_axis(position: Vec3, velocity: Vec3) -> float:
    return 1.0 / (2.0 / norm(position) - dot(velocity, velocity) / EARTH_MU)


@kernel
def orbital_frame(position: Vec3, velocity: Vec3) -> Quat:
    """LVLH (local vertical, local horizontal): x along the track, y against the orbit normal, z to nadir."""
    z, y = scale(unit(position), -1.0), unit(cross(velocity, position))
    return from_axes(cross(y, z), y, z)


@kernel
def orbital_rate(position: Vec3, velocity: Vec3) -> Vec3:
    """How the radius turns, r × v / r², in inertial axes."""
    return scale(cross(position, velocity), 1.0 / dot(position, position))
