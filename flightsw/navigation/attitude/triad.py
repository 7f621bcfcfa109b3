"""An attitude from no knowledge: TRIAD on two directions, which the gyro may carry minutes apart.

So the magnetometer alone is enough, once the field has turned along the orbit.
"""

import math

from spacemath.compiled import Record, kernel
from spacemath.rotations import NO_ROTATION, Quat, conjugate, multiply, rotate, rotate_back, triad
from spacemath.vectors import Vec3, angle_between

LEAST_SINE = 0.35  # of the angle between the two
MEMORY_S = 900.0
ROUGHEST_RAD = 0.7  # of the result, for the filter to converge from


class VectorObservation(Record):
    time_s: float = -math.inf
    propagated: Vec3  # the direction in the gyro's frame
    inertial: Vec3
    sigma_rad: float
    drift_rad_s: float


@kernel
def triad_attitude(
    first: VectorObservation,
    seen: Vec3,
    inertial: Vec3,
    sigma_rad: float,
    propagated: Quat,
    time_s: float,
    drift_rad_s: float,
) -> tuple[Quat, float]:
    """The attitude and its σ, which is infinite until a direction can be paired with an earlier one."""
    age_s, apart = time_s - first.time_s, angle_between(first.inertial, inertial)
    carried = math.sqrt(first.sigma_rad**2 + (first.drift_rad_s * age_s) ** 2) if age_s < MEMORY_S else math.inf
    if carried < ROUGHEST_RAD:
        earlier, sigma = rotate_back(propagated, first.propagated), math.sqrt(sigma_rad**2 + carried**2)
        if math.sin(apart) < max(LEAST_SINE, sigma / ROUGHEST_RAD):
            if sigma_rad > 0.5 * first.sigma_rad and drift_rad_s > 0.5 * first.drift_rad_s:
                return NO_ROTATION, math.inf
        elif abs(angle_between(earlier, seen) - apart) < 3.0 * sigma:
            first.time_s = -math.inf
            return multiply(triad(inertial, first.inertial), conjugate(triad(seen, earlier))), sigma / math.sin(apart)
    first.time_s, first.propagated, first.inertial = time_s, rotate(propagated, seen), inertial
    first.sigma_rad, first.drift_rad_s = sigma_rad, drift_rad_s
    return NO_ROTATION, math.inf
