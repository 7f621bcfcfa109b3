"""One spacecraft as seen from another, in the other's orbital frame: x along the track, y against the normal, z to nadir."""

import math

import numpy as np

from spacemath.compiled import Floats, kernel
from spacemath.constants import EARTH_J2, EARTH_MU, EARTH_RADIUS
from spacemath.orbits import OrbitState, orbital_frame, orbital_rate
from spacemath.rotations import from_rotation_vector, rotate, rotate_back
from spacemath.vectors import Mat3, Vec3, add, cross, dot, matvec, norm, scale, sub, unit


@kernel
def relative_state(position: Vec3, velocity: Vec3, chief_position: Vec3, chief_velocity: Vec3) -> tuple[Vec3, Vec3]:
    """The velocity is that seen in the turning frame."""
    frame, apart = orbital_frame(chief_position, chief_velocity), sub(position, chief_position)
    drift = sub(sub(velocity, chief_velocity), cross(orbital_rate(chief_position, chief_velocity), apart))
    return rotate_back(frame, apart), rotate_back(frame, drift)


def displaced(chief: OrbitState, offset: Vec3, drift: Vec3) -> OrbitState:
    """The inverse for small offsets. x follows the curve of the orbit, so that it may be long."""
    frame, rate = orbital_frame(*chief), orbital_rate(*chief)
    apart = rotate(frame, (0.0, offset[1], offset[2]))
    ahead = from_rotation_vector(scale(unit(rate), offset[0] / norm(chief[0])))
    velocity = add(add(chief.velocity_m_s, cross(rate, apart)), rotate(frame, drift))
    return OrbitState(rotate(ahead, add(chief.position_m, apart)), rotate(ahead, velocity))


def hill_matrix(orbit: OrbitState, with_j2: bool) -> Floats:
    """A in ẋ = Ax for offset and drift: Clohessy and Wiltshire's, or with J2 Schweighart and Sedwick's."""
    n, oblate = orbit.mean_motion_rad_s, with_j2 * EARTH_J2 * (EARTH_RADIUS / orbit.semi_major_axis_m) ** 2
    c = math.sqrt(1.0 + 3.0 * oblate * (1.0 + 3.0 * math.cos(2.0 * orbit.inclination_rad)) / 8.0)
    across = n * c + 1.5 * n * oblate * math.cos(orbit.inclination_rad) ** 2
    stiffness = np.diag([0.0, -(across**2), (5.0 * c * c - 2.0) * n * n])
    coriolis = 2.0 * n * c * np.array([[0.0, 0.0, 1.0], [0.0, 0.0, 0.0], [-1.0, 0.0, 0.0]])
    return np.block([[np.zeros((3, 3)), np.eye(3)], [stiffness, coriolis]])


@kernel
def latitude_argument(pole: Vec3, position: Vec3, velocity: Vec3) -> float:
    """The angle from the ascending node."""
    normal = unit(cross(position, velocity))
    node = cross(pole, normal)
    return math.atan2(dot(position, cross(normal, node)), dot(position, node))


@kernel
def mean_node(to_equator: Mat3, j2: float, position: Vec3, velocity: Vec3) -> float:
    """The ascending node on the true equator, less the wobble that J2 gives it twice an orbit."""
    momentum = cross(position, velocity)
    x, y, z = matvec(to_equator, unit(momentum))
    oblate = j2 * (EARTH_RADIUS * EARTH_MU / dot(momentum, momentum)) ** 2
    return math.atan2(x, -y) - 0.75 * oblate * z * math.sin(2.0 * latitude_argument(to_equator[2], position, velocity))


@kernel
def wrapped(angle: float) -> float:
    """Between −π and π."""
    return angle - 2.0 * math.pi * float(np.floor(angle / (2.0 * math.pi) + 0.5))
