"""A gyro against Euler's equation, Ḣ = τ − ω × H with H = J·ω + h.

Rotors, coils and the gravity gradient explain nearly all of a change of rate. A gyro that jumps, or that misses or mirrors
what the rotors did on any axis, does not fit. A fault elsewhere spoils the fit of all gyros alike.
"""

import math

import numpy as np

from flightsw.core.computer import Computer
from flightsw.core.rigid_body import MODEL_ERROR
from flightsw.fdir.margins import INERTIA_DOUBT, NOISE_SIGMAS
from flightsw.navigation.innovation import GATE_SIGMAS
from flightsw.sensing.vectors import VectorSensor
from spacemath.compiled import Floats, Record, kernel
from spacemath.rotations import from_rotation_vector, rotate_back
from spacemath.vectors import Mat3, Vec3, add, add_scaled, matvec, norm, scale, sub

WINDOW_S = 10.0  # over which the equation is integrated. Unknown torques do little in that time
EVIDENCE_S = 3.0 * WINDOW_S  # for which a misfit is remembered


class EulerFit(Record):
    gyro: VectorSensor
    inverse_inertia: Mat3
    inertia_doubt: Mat3  # bounds on the error of each entry
    lag_s: float  # between what the gyro and the tachometers say
    rate_rad_s: Vec3  # these three as at the last tick
    bias_rad_s: Vec3  # the filter's, and the offset that was learnt against another gyro
    stored_N_m_s: Vec3
    momentum_N_m_s: Vec3  # by the equation, and drawn towards what the gyro says within the window
    pushed_N_m_s: Vec3  # what known torques and the rotors have given the body within it
    doubt_N_m_s: Vec3  # the fading peak of what the model may have got wrong
    heard_s: float = -math.inf
    misfit_rad_s: float  # a fading peak
    unexplained_rad_s: float  # the same, of the part that is beyond that doubt and its noise


def euler_fit(gyro: VectorSensor, inertia: Floats, lag_s: float) -> EulerFit:
    generators: Floats = np.cross(np.eye(3)[:, None], np.eye(3))  # of a turn about each axis
    turns = generators @ inertia - inertia @ generators
    doubt = INERTIA_DOUBT * (np.abs(inertia) + np.linalg.norm(turns, axis=0))
    return EulerFit(gyro=gyro, inverse_inertia=np.linalg.inv(inertia), inertia_doubt=doubt, lag_s=lag_s)


@kernel
def _sizes(vector: Vec3) -> Vec3:
    return abs(vector[0]), abs(vector[1]), abs(vector[2])


@kernel
def _cross_bound(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] + a[2] * b[1], a[2] * b[0] + a[0] * b[2], a[0] * b[1] + a[1] * b[0]


@kernel
def _doubt(fit: EulerFit, computer: Computer, stored_change: Vec3) -> Vec3:
    """On each axis: from the inertia as the rate changes, from all that enters ω × H, and from the devices' lag."""
    rate, estimates = _sizes(fit.rate_rad_s), computer.estimates
    driven = matvec(fit.inertia_doubt, _sizes(matvec(fit.inverse_inertia, fit.pushed_N_m_s)))
    momentum = add_scaled(matvec(fit.inertia_doubt, rate), _sizes(fit.stored_N_m_s), MODEL_ERROR)
    bias = scale(estimates.gyro_bias_sigma_rad_s, GATE_SIGMAS)
    turning = add(_cross_bound(rate, momentum), _cross_bound(bias, _sizes(fit.momentum_N_m_s)))
    return add_scaled(add_scaled(driven, turning, WINDOW_S), _sizes(stored_change), fit.lag_s / computer.period_s)


@kernel
def follow_euler(fit: EulerFit, torque: Vec3, computer: Computer) -> None:
    gyro, estimates, step_s = fit.gyro, computer.estimates, computer.step_s
    bias, stored = add(estimates.gyro_bias_rad_s, gyro.offset), estimates.stored_momentum_N_m_s
    rate, stored_change = sub(gyro.value, estimates.gyro_bias_rad_s), sub(stored, fit.stored_N_m_s)
    turn = from_rotation_vector(scale(add(rate, fit.rate_rad_s), 0.5 * step_s))
    relearnt = matvec(computer.inertia, sub(bias, fit.bias_rad_s))  # which is no doing of the gyro's
    fit.momentum_N_m_s = sub(rotate_back(turn, add_scaled(fit.momentum_N_m_s, torque, step_s)), relearnt)
    fit.pushed_N_m_s = sub(add_scaled(fit.pushed_N_m_s, torque, step_s), stored_change)
    fit.rate_rad_s, fit.bias_rad_s, fit.stored_N_m_s = rate, bias, stored
    if not gyro.updated:
        return
    apart = sub(add(matvec(computer.inertia, rate), stored), fit.momentum_N_m_s)
    is_continued = computer.time_s - fit.heard_s <= gyro.lifetime_s and fit.heard_s >= computer.rotors.regained_s
    weight = min(1.0, gyro.interval_s / WINDOW_S) if is_continued else 1.0
    (x, y, z), (old_x, old_y, old_z) = _doubt(fit, computer, stored_change), scale(fit.doubt_N_m_s, 1.0 - weight)
    fit.doubt_N_m_s = x, y, z = max(x, old_x), max(y, old_y), max(z, old_z)
    fit.momentum_N_m_s, fit.pushed_N_m_s = (
        add_scaled(fit.momentum_N_m_s, apart, weight),
        scale(fit.pushed_N_m_s, 1.0 - weight),
    )
    fit.heard_s, fading = computer.time_s, max(0.0, 1.0 - 0.5 * gyro.interval_s / EVIDENCE_S)
    beyond = sub(apart, (min(max(apart[0], -x), x), min(max(apart[1], -y), y), min(max(apart[2], -z), z)))
    unexplained = norm(matvec(fit.inverse_inertia, beyond)) - NOISE_SIGMAS * math.sqrt(gyro.variance)
    fit.misfit_rad_s = max(norm(matvec(fit.inverse_inertia, apart)) * is_continued, fit.misfit_rad_s * fading)
    fit.unexplained_rad_s = max(unexplained * is_continued, fit.unexplained_rad_s * fading)
