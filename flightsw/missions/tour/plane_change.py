"""How far a burn about an apex of the orbit turns its node."""

import math

import numpy as np

from flightsw.missions.tour.settings import ThrustLaw
from spacemath.compiled import Floats
from spacemath.orbits import OrbitState

LONGEST_HALF_ARC_RAD = math.radians(50.0)  # leaves time to turn round between burns


def node_turns(law: ThrustLaw, orbit: OrbitState, acceleration_m_s2: float) -> tuple[Floats, Floats]:
    """Half-lengths of a burn in seconds, and the turn of the node that each gives: ∫ a_normal·sin u / (v·sin i) dt."""
    n, inclination = orbit.mean_motion_rad_s, orbit.inclination_rad
    edges = np.linspace(0.0, LONGEST_HALF_ARC_RAD, 1001)
    height = np.cos((edges[1:] + edges[:-1]) / 2.0)  # sin u
    # Along the meridian, the share that is normal to the orbit is cos i over the cosine of the latitude.
    share = (
        abs(math.cos(inclination)) / np.sqrt(1.0 - (math.sin(inclination) * height) ** 2) if law == "meridian" else 1.0
    )
    per_second = acceleration_m_s2 * share * height / (n * orbit.semi_major_axis_m * max(math.sin(inclination), 1e-9))
    return edges / n, np.append(0.0, 2.0 * np.cumsum(per_second * np.diff(edges) / n))


def half_burn_s(law: ThrustLaw, orbit: OrbitState, acceleration_m_s2: float, turn_rad: float) -> float:
    """T_d for one burn's turn of the node, or the longest that there is time for."""
    halves, turns = node_turns(law, orbit, acceleration_m_s2)
    return float(np.interp(abs(turn_rad), turns, halves))
