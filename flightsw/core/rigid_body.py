"""Terms of Euler's equation, as the flight software knows them."""

from flightsw.core.computer import Computer
from spacemath.compiled import kernel
from spacemath.gravity import gravity_gradient_torque
from spacemath.rotations import to_matrix
from spacemath.vectors import ZERO, Mat3, Vec3, add, cross, matvec

MODEL_ERROR = 0.03  # of inertia, rotors and coils


@kernel
def torque_for(inertia: Mat3, rate: Vec3, acceleration: Vec3) -> Vec3:
    """J·ω̇ + ω × Jω"""
    return add(matvec(inertia, acceleration), cross(rate, matvec(inertia, rate)))


@kernel
def known_disturbance(computer: Computer) -> Vec3:
    """The gravity gradient. The residual dipole is left to the allocation."""
    estimates = computer.estimates
    if computer.feels_gravity_gradient and estimates.attitude_valid and estimates.orbit_valid:
        return gravity_gradient_torque(computer.inertia, to_matrix(estimates.attitude), estimates.position_m)
    return ZERO
