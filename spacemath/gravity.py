"""Gravity on the orbit and on the attitude."""

import math

from spacemath.arc import arc_at
from spacemath.compiled import kernel
from spacemath.constants import EARTH_MU, EARTH_RADIUS, MOON_MU, SUN_MU
from spacemath.ephemeris import Ephemeris, earth_pole
from spacemath.vectors import ZERO, Mat3, Vec3, add, add_scaled, clamp, cross, dot, matvec, norm, scale, sub, vecmat

LONGEST_STEP_S = 10.0


@kernel
def earth_gravity(ephemeris: Ephemeris, position: Vec3) -> Vec3:
    """−μ/r² · [r̂ − Σ Jₙ(R/r)ⁿ (P′ₙ₊₁(s) r̂ − P′ₙ(s) ẑ)], with s = r̂·ẑ, in m/s²."""
    pole = earth_pole(ephemeris)
    squared = 1.0 / dot(position, position)
    reciprocal = math.sqrt(squared)
    s, ratio = dot(position, pole) * reciprocal, EARTH_RADIUS * reciprocal
    j2, j3, j4 = ephemeris.zonal
    slope3 = 7.5 * s * s - 1.5
    radial, polar = j2 * slope3, j2 * 3.0 * s
    if j4 != 0.0:
        slope4, slope5 = s * (17.5 * s * s - 7.5), (39.375 * s * s - 26.25) * s * s + 1.875
        radial += ratio * (j3 * slope4 + ratio * j4 * slope5)
        polar += ratio * (j3 * slope3 + ratio * j4 * slope4)
    pull, oblate = -EARTH_MU * squared, EARTH_RADIUS * EARTH_RADIUS * squared
    return add_scaled(scale(position, pull * reciprocal * (1.0 - oblate * radial)), pole, pull * oblate * polar)


@kernel
def tidal_pull(mu: float, body: Vec3, position: Vec3) -> Vec3:
    """A distant body's pull on the craft, less its pull on the Earth."""
    apart = sub(body, position)
    return add_scaled(scale(apart, mu / norm(apart) ** 3), body, -mu / norm(body) ** 3)


@kernel
def third_body_gravity(ephemeris: Ephemeris, time_s: float, position: Vec3) -> Vec3:
    pull = tidal_pull(SUN_MU, arc_at(ephemeris.sun, time_s), position) if ephemeris.sun_pulls else ZERO
    return add(pull, tidal_pull(MOON_MU, arc_at(ephemeris.moon, time_s), position)) if ephemeris.moon_pulls else pull


@kernel
def gravity_gradient_torque(inertia: Mat3, to_inertial: Mat3, position: Vec3) -> Vec3:
    """3μ/r⁵ · r × Jr, in N·m and body axes."""
    squared, radius = dot(position, position), vecmat(position, to_inertial)
    return scale(cross(radius, matvec(inertia, radius)), 3.0 * EARTH_MU / (squared * squared * math.sqrt(squared)))


@kernel
def propagate(
    ephemeris: Ephemeris, time_s: float, position: Vec3, velocity: Vec3, step_s: float, push: Vec3
) -> tuple[Vec3, Vec3]:
    """One fourth-order Runge-Kutta-Nyström step of the orbit, under gravity and a steady `push` in m/s²."""
    half = 0.5 * step_s
    drifted = add_scaled(position, velocity, half)
    push = add(push, third_body_gravity(ephemeris, time_s + half, drifted))
    first = add(earth_gravity(ephemeris, position), push)
    middle = add(earth_gravity(ephemeris, add_scaled(drifted, first, 0.5 * half * half)), push)
    drifted = add_scaled(position, velocity, step_s)
    last = add(earth_gravity(ephemeris, add_scaled(drifted, middle, half * step_s)), push)
    return (
        add_scaled(drifted, add_scaled(first, middle, 2.0), step_s * step_s / 6.0),
        add_scaled(velocity, add_scaled(add(first, last), middle, 4.0), step_s / 6.0),
    )


@kernel
def coast(
    ephemeris: Ephemeris, time_s: float, position: Vec3, velocity: Vec3, span_s: float, push: Vec3
) -> tuple[Vec3, Vec3]:
    """The orbit any time later or earlier, in steps short enough for low orbit."""
    while abs(span_s) > 0.0:
        step_s = clamp(span_s, -LONGEST_STEP_S, LONGEST_STEP_S)
        position, velocity = propagate(ephemeris, time_s, position, velocity, step_s, push)
        time_s, span_s = time_s + step_s, span_s - step_s
    return position, velocity


@kernel
def orbit_energy(ephemeris: Ephemeris, position: Vec3, velocity: Vec3) -> float:
    """For each kilogram. Zonal gravity keeps it as it is."""
    radius = norm(position)
    s, ratio, (j2, j3, j4) = dot(position, earth_pole(ephemeris)) / radius, EARTH_RADIUS / radius, ephemeris.zonal
    p2, p3, p4 = 1.5 * s * s - 0.5, s * (2.5 * s * s - 1.5), (4.375 * s * s - 3.75) * s * s + 0.375
    return 0.5 * dot(velocity, velocity) - EARTH_MU / radius * (
        1.0 - ratio * ratio * (j2 * p2 + ratio * (j3 * p3 + ratio * j4 * p4))
    )
