"""An attitude from no knowledge: TRIAD on two directions, which the gyro may carry minutes apart.

So the magnetometer alone is enough, once the field has turned along the orbit.
"""

import math

from spacemath.compiled import Record, kernel
from spacemath.rotations import NO_ROTATION, Quat, conjugate, multiply, rotate, rotate_back, triad
from spacemath.vectors import Vec3, angle_between

LEAST_SINE = 0.35  # of the angle between the two
MEMORY_S = 900.0
ROUGHEST_RAD = 0.2


class VectorObservation(Record):
    time_s: float = -math.inf
    propagated: Vec3  # the direction in the gyro's frame
    inertial: Vec3
    sigma_rad: float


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
    if sigma_rad > ROUGHEST_RAD:
        return NO_ROTATION, math.inf
    age_s = time_s - first.time_s
    if age_s < MEMORY_S:
        earlier, apart = rotate_back(propagated, first.propagated), angle_between(first.inertial, inertial)
        if math.sin(apart) < LEAST_SINE:
            return NO_ROTATION, math.inf
        sigma = math.sqrt(sigma_rad**2 + first.sigma_rad**2 + (drift_rad_s * age_s) ** 2)
        if abs(angle_between(earlier, seen) - apart) < 4.0 * sigma:
            first.time_s = -math.inf
            return multiply(triad(inertial, first.inertial), conjugate(triad(seen, earlier))), sigma / math.sin(apart)
    first.time_s, first.propagated, first.inertial, first.sigma_rad = (
        time_s,
        rotate(propagated, seen),
        inertial,
        sigma_rad,
    )
    return NO_ROTATION, math.inf
