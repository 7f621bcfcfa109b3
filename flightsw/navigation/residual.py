"""The residual dipole, from the angular momentum that no known torque explains.

Ḣ = R·(τ_gravity + (m_coils + m_residual) × B) in inertial axes, and the sensors measure H = R·(Jω + h).
"""

from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.core.rigid_body import MODEL_ERROR, known_disturbance
from flightsw.navigation.innovation import GATE_SIGMAS
from flightsw.navigation.kalman.two_vector import (
    TwoVectorKalman,
    couple,
    diffuse,
    observe_all,
    restart,
    take_corrections,
)
from flightsw.navigation.settings import NavigationSettings
from spacemath.compiled import Record, kernel
from spacemath.rotations import to_matrix
from spacemath.vectors import (
    ZERO,
    ZERO_MATRIX,
    Mat3,
    Vec3,
    add,
    add_scaled,
    cross,
    dot,
    mat_add_scaled,
    matmul,
    matvec,
    scale,
    skew,
    sub,
    trace,
)

UPDATE_EVERY_S = 4.0
FIRST_GUESS_A_M2 = 0.2
OTHER_TORQUES_A_M2 = 0.002  # air and sunlight, as the dipole that would match them
ERROR_LASTS_S = 200.0
FASTEST_RAD_S = 0.05  # beyond this the errors of the inertia hide everything


class ResidualFilter(Record):
    kalman: TwoVectorKalman
    walk_variance: float
    rate_variance: float
    started: bool
    momentum: Vec3  # predicted
    span_s: float  # these are summed since the last update
    lever: Mat3  # ∂H/∂m
    innovation: Vec3
    torque_variance: float


def build_residual_filter(context: BuildContext, settings: NavigationSettings, rate_variance: float) -> ResidualFilter:
    context.publish(context.computer.estimates, "residual_dipole_A_m2")
    residual = ResidualFilter(walk_variance=settings.residual_walk_A_m2_rts**2, rate_variance=rate_variance)
    restart(residual.kalman, 0.0, FIRST_GUESS_A_M2**2)
    return residual


@kernel
def _update(residual: ResidualFilter, computer: Computer, measured: Vec3) -> None:
    estimates, kalman, span_s = computer.estimates, residual.kalman, residual.span_s
    size = trace(computer.inertia) / 2.0
    rate, stored, sigma = estimates.rate_rad_s, estimates.stored_momentum_N_m_s, estimates.attitude_sigma_rad
    lasting = MODEL_ERROR**2 * (size**2 * dot(rate, rate) + dot(stored, stored))
    lasting += dot(sigma, sigma) * (dot(measured, measured) + (size / ERROR_LASTS_S) ** 2)
    variance = (size**2 * residual.rate_variance + lasting * ERROR_LASTS_S) / span_s
    couple(kalman, residual.lever)
    diffuse(kalman, residual.torque_variance * ERROR_LASTS_S, residual.walk_variance * span_s)
    if not residual.started:
        residual.started, residual.momentum = True, measured
        kalman.mixed = ZERO_MATRIX
        diffuse(kalman, variance, 0.0)
        return
    innovation = scale(residual.innovation, 1.0 / span_s)
    if dot(innovation, innovation) > GATE_SIGMAS**2 * (trace(kalman.first) + 3.0 * variance * span_s / ERROR_LASTS_S):
        residual.started = False  # a knock or a fault, which says nothing about the dipole
        return
    observe_all(kalman, innovation, variance)
    momentum, dipole = take_corrections(kalman)
    residual.momentum = add(residual.momentum, momentum)
    estimates.residual_dipole_A_m2 = add(estimates.residual_dipole_A_m2, dipole)


@kernel
def estimate_residual(residual: ResidualFilter, computer: Computer) -> None:
    estimates, step_s = computer.estimates, computer.step_s
    field, rate = estimates.corrected_field_T, estimates.rate_rad_s
    informed = estimates.attitude_valid and estimates.orbit_valid and estimates.field_valid
    if not informed or dot(rate, rate) > FASTEST_RAD_S**2 or computer.has_skipped:
        residual.started = False
        return
    to_inertial, gravity = to_matrix(estimates.attitude), known_disturbance(computer)
    coils = cross(add(computer.coil_dipole_A_m2, computer.magnet_A_m2), field)
    torque = add(add(gravity, coils), cross(estimates.residual_dipole_A_m2, field))
    measured = matvec(to_inertial, add(matvec(computer.inertia, rate), estimates.stored_momentum_N_m_s))
    residual.momentum = add_scaled(residual.momentum, matvec(to_inertial, torque), step_s)
    residual.innovation = add_scaled(residual.innovation, sub(measured, residual.momentum), step_s)
    residual.lever = mat_add_scaled(residual.lever, matmul(to_inertial, skew(field)), -step_s)
    doubtful = MODEL_ERROR**2 * (dot(gravity, gravity) + dot(coils, coils)) + OTHER_TORQUES_A_M2**2 * dot(field, field)
    residual.torque_variance += doubtful * step_s
    residual.span_s += step_s
    if residual.span_s >= UPDATE_EVERY_S:
        _update(residual, computer, measured)
        residual.span_s, residual.lever, residual.innovation, residual.torque_variance = 0.0, ZERO_MATRIX, ZERO, 0.0
