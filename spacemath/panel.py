"""The air's force on a flat panel, as in Bakyt and Ashurov's formation study. It is in units of ρV²S."""

import math

from spacemath.compiled import kernel
from spacemath.vectors import Vec3, add_scaled, dot, scale


@kernel
def normal_pressure(sine: float, specular: float, thermal: float) -> float:
    """2ε·sin²θ + (1 − ε)·η·sin θ"""
    return sine * (2.0 * specular * sine + (1.0 - specular) * thermal)


@kernel
def panel_force(heading: Vec3, normal: Vec3, specular: float, thermal: float, error: float) -> Vec3:
    """On whichever side faces the flow. Both coefficients gain `error`·sin(π/4 − θ)."""
    sine = dot(heading, normal)
    normal, sine = (normal, sine) if sine >= 0.0 else (scale(normal, -1.0), -sine)
    shift = error * (math.sqrt(max(0.0, 1.0 - sine * sine)) - sine) / math.sqrt(2.0)
    return add_scaled(
        scale(heading, -(1.0 - specular - shift) * sine),
        normal,
        -normal_pressure(sine, specular + shift, thermal + shift),
    )


@kernel
def drag_of(sine: float, specular: float, thermal: float) -> float:
    return sine * (1.0 - specular + normal_pressure(sine, specular, thermal))


@kernel
def lift_of(sine: float, specular: float, thermal: float) -> float:
    return math.sqrt(max(0.0, 1.0 - sine * sine)) * normal_pressure(sine, specular, thermal)
