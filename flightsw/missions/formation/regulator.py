"""The linear-quadratic regulator of the relative orbit, with Q = I and R = diag(r_x, r_yz, r_yz) in SI."""

import numpy as np
from scipy.linalg import solve_continuous_are

from spacemath.compiled import Floats
from spacemath.orbits import OrbitState
from spacemath.relative import hill_matrix

INPUTS = np.eye(6, 3, k=-3)


def regulator(orbit: OrbitState, drag_weight: float, lift_weight: float) -> tuple[Floats, Floats]:
    """K in u = −K·e, and P, whose eᵀPe is the least cost. Time is scaled by the orbit rate, or the solver would fail."""
    n, weights = orbit.mean_motion_rad_s, np.array([drag_weight, lift_weight, lift_weight])
    units = np.repeat([1.0, n], 3)
    scaled = hill_matrix(orbit, with_j2=False) * units / units[:, None] / n
    cost = solve_continuous_are(scaled, INPUTS, np.diag(units**2), np.diag(weights * n**4)) / np.outer(units, units) / n
    return cost[3:] / weights[:, None], cost
