"""The rate that carries the attitude filter forward: a gyro's or, with none, that of Euler's equation.

Either way the filter holds its error e at RATE, where the true rate is the estimate less e.
"""

import math

import numpy as np

from firmware_interfaces import datasheets
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.core.rigid_body import MODEL_ERROR, known_disturbance
from flightsw.navigation.attitude.gyro_propagation import GyroPropagation, follow_gyro, propagate_to_now, take_rate
from flightsw.navigation.innovation import GATE_SIGMAS
from flightsw.navigation.kalman.sequential import SequentialKalman, block, forget, mix, take, widen
from flightsw.navigation.settings import NavigationSettings
from flightsw.sensing.vectors import Sensing
from spacemath.compiled import Record, kernel
from spacemath.rotations import Quat, from_rotation_vector, rotate_back
from spacemath.vectors import (
    ZERO,
    ZERO_MATRIX,
    Mat3,
    Vec3,
    add,
    add_scaled,
    clamp,
    cross,
    dot,
    mat_add_scaled,
    matmul,
    matvec,
    norm,
    scale,
    skew,
    sub,
    trace,
)

ATTITUDE, RATE, CORE = 0, 3, 6  # places in the filter's state
SETTLING_S = 60.0  # a steady rate's scale error has by then become part of the bias
CHIP_BIAS_RAD_S, CHIP_SCALE_ERROR = 3e-3, 0.015  # a gyro with such a bias was never calibrated, nor was its scale
UNKNOWN_RATE_RAD_S = 0.2
OTHER_TORQUES_A_M2, OTHER_ACCELERATION_RAD_S2 = 3e-4, 3e-7  # air and sunlight, for a small craft and for a large one
DIPOLE_WALK_SHARE = 0.2  # the attitude rests on that dipole, so it follows only its slow changes
TORQUE_LASTS_S, MANOEUVRE_LASTS_S = 100.0, 10.0


class Rates(Record):
    sensing: Sensing
    propagation: GyroPropagation
    on_gyro: bool
    gyro: int  # the last one that it was on
    angle_noise: float  # the variance that the attitude gains in a second

    bias_rad_s: Vec3
    bias_variance: float  # as it was when the last gyro failed
    scale_variance: float
    usual_rate: Vec3

    inverse_inertia: Mat3
    momentum: Vec3  # of body and rotors, in body axes
    stored: Vec3  # the rotors' part, at the last tick
    rate_rad_s: Vec3
    rate_noise: float  # from that of the rotors' speeds
    torque_noise_factor: float = 1.0  # how many times larger the unknown torques' variance has proved to be
    dipole_at: int  # the residual dipole's place in the state, if it is there
    dipole_walk: float


def build_rates(context: BuildContext, sensing: Sensing, settings: NavigationSettings, dipole_at: int) -> Rates:
    config, period_s = context.config, context.period_s
    sensors = [sheet for sheet in config.devices.values() if isinstance(sheet, datasheets.Mounted)]
    late_ticks = math.ceil(max(sheet.latency_s for sheet in sensors) / period_s)
    wheels, inverse_inertia = config.all_of(datasheets.Wheel).values(), np.linalg.inv(config.mass.inertia)
    jitter = [
        np.sum((inverse_inertia @ each.axis * each.spin_inertia_kg_m2) ** 2) * each.variance(period_s)[0]
        for each in wheels
    ]
    return Rates(
        sensing=sensing,
        propagation=GyroPropagation(history=np.tile([1.0, 0.0, 0.0, 0.0], late_ticks + 1)),
        bias_variance=max(settings.gyro_bias_uncertainty_rad_s, settings.largest_gyro_bias_rad_s / math.sqrt(3.0)) ** 2,
        scale_variance=settings.gyro_scale_uncertainty**2,
        inverse_inertia=inverse_inertia,
        rate_noise=max(jitter, default=0.0) * period_s,
        dipole_at=dipole_at,
        dipole_walk=(DIPOLE_WALK_SHARE * settings.residual_walk_A_m2_rts) ** 2,
    )


@kernel
def is_undersampled(rates: Rates) -> bool:
    """Past a quarter of a turn between a gyro's samples, they no longer say how the craft has turned."""
    gyro = rates.sensing.gyros[rates.sensing.gyro]
    return dot(gyro.value, gyro.value) * gyro.interval_s**2 > (0.5 * math.pi) ** 2


@kernel
def _follow_gyro(rates: Rates, kalman: SequentialKalman, step_s: float) -> None:
    gyro = rates.sensing.gyros[rates.sensing.gyro]
    follow_gyro(rates.propagation, gyro, rates.bias_rad_s)
    change = sub(gyro.value, rates.usual_rate)
    rates.usual_rate = add_scaled(rates.usual_rate, change, min(1.0, step_s / SETTLING_S))
    uncalibrated = min(1.0, dot(rates.bias_rad_s, rates.bias_rad_s) / CHIP_BIAS_RAD_S**2)
    scaling = max(rates.scale_variance, uncalibrated * CHIP_SCALE_ERROR**2) * dot(change, change)
    # What the integration leaves out is a rate error of about θ²·Δω/12, for a turn of θ and a change of Δω between samples.
    step, squared_turn = sub(gyro.value, gyro.previous), dot(gyro.value, gyro.value) * gyro.interval_s**2
    scaling += (squared_turn / 12.0) ** 2 * dot(step, step) * (gyro.time_s - gyro.previous_time_s <= gyro.lifetime_s)
    rates.angle_noise = gyro.variance * gyro.interval_s + scaling * 0.25 * SETTLING_S + 1e-14
    widen(kalman, RATE, 3, (gyro.walk_variance + scaling / SETTLING_S * (not is_undersampled(rates)) + 1e-20) * step_s)
    rates.rate_rad_s = sub(gyro.value, rates.bias_rad_s)


@kernel
def _follow_euler(rates: Rates, kalman: SequentialKalman, computer: Computer) -> None:
    """Ḣ = τ − ω × H and ω = J⁻¹(H − h), so the rotors' torques need not be known."""
    estimates, agility, step_s = computer.estimates, rates.inverse_inertia, computer.step_s
    stored, before = estimates.stored_momentum_N_m_s, rates.rate_rad_s
    field = estimates.corrected_field_T if estimates.field_valid else ZERO
    dipole = add(add(computer.coil_dipole_A_m2, computer.magnet_A_m2), estimates.residual_dipole_A_m2)
    pushed = add_scaled(rates.momentum, add(known_disturbance(computer), cross(dipole, field)), step_s)
    rate = before
    for _ in range(3):  # the trapezoidal rule, which neither feeds nor damps nutation
        rates.momentum = rotate_back(from_rotation_vector(scale(add(before, rate), 0.5 * step_s)), pushed)
        rate = matvec(agility, sub(rates.momentum, stored))
    rates.rate_rad_s = rate
    take_rate(rates.propagation, rate, computer.time_s, ZERO)

    slope = matmul(agility, mat_add_scaled(skew(rates.momentum), matmul(skew(rate), computer.inertia), -1.0))
    first_order = mat_add_scaled(ZERO_MATRIX, slope, min(step_s, computer.period_s))
    mix(kalman, RATE, RATE, mat_add_scaled(first_order, matmul(first_order, first_order), 0.5))
    if rates.dipole_at > 0:
        mix(kalman, RATE, rates.dipole_at, mat_add_scaled(ZERO_MATRIX, matmul(agility, skew(field)), step_s))
        widen(kalman, rates.dipole_at, 3, rates.dipole_walk * step_s)
    steady = (OTHER_TORQUES_A_M2 * norm(field) * 3.0 / trace(computer.inertia)) ** 2 + OTHER_ACCELERATION_RAD_S2**2
    driven = matvec(agility, cross(computer.coil_dipole_A_m2, field))
    doubtful = MODEL_ERROR**2 * (dot(driven, driven) + dot(rate, rate) ** 2) + trace(block(kalman, RATE)) ** 2
    change = sub(rate, rates.usual_rate)
    rates.usual_rate = add_scaled(rates.usual_rate, change, min(1.0, step_s / MANOEUVRE_LASTS_S))
    swinging = (
        MODEL_ERROR**2 * max(0.0, dot(change, change) - 16.0 * rates.rate_noise / computer.period_s) / MANOEUVRE_LASTS_S
    )
    widen(
        kalman,
        RATE,
        3,
        (rates.torque_noise_factor * steady * TORQUE_LASTS_S + doubtful * MANOEUVRE_LASTS_S + swinging) * step_s,
    )
    rates.angle_noise = rates.rate_noise + 1e-14


@kernel
def advance_rates(rates: Rates, kalman: SequentialKalman, computer: Computer) -> Quat:
    """Bring the rate and its covariance up to now. Returns the turn since the last tick."""
    has_gyro, was_on_gyro = rates.sensing.gyro >= 0, rates.on_gyro
    rates.on_gyro = has_gyro
    if has_gyro and not was_on_gyro:
        forget(kalman, RATE, 3, rates.bias_variance)
    elif was_on_gyro and not has_gyro:  # its last readings may have been wrong already
        rates.bias_variance = trace(block(kalman, RATE)) + CHIP_BIAS_RAD_S**2
        rates.momentum = add(matvec(computer.inertia, rates.rate_rad_s), rates.stored)
        forget(kalman, RATE, 3, rates.bias_variance + dot(rates.rate_rad_s, rates.rate_rad_s))
    if has_gyro:
        _follow_gyro(rates, kalman, computer.step_s)
    else:
        if computer.step_s == computer.time_s:  # the first tick since it started
            rates.momentum = computer.estimates.stored_momentum_N_m_s
        _follow_euler(rates, kalman, computer)
    rates.stored = computer.estimates.stored_momentum_N_m_s
    return propagate_to_now(
        rates.propagation, computer.clock.tick, computer.time_s, rates.bias_rad_s if has_gyro else ZERO
    )


@kernel
def adapt_to_miss(rates: Rates, squared_sigmas: float) -> None:
    """With no gyro, torques that are left out show as a tracker's misses being larger than their σ."""
    if not rates.on_gyro:
        growth = math.exp(0.1 * (min(squared_sigmas, GATE_SIGMAS**2) - 1.5))
        rates.torque_noise_factor = clamp(rates.torque_noise_factor * growth, 1.0, 1e12)


@kernel
def doubt_rate(rates: Rates, kalman: SequentialKalman, variance: float) -> None:
    """A learned bias is kept, however much it is doubted. A rate that is wholly unknown starts from rest."""
    widen(kalman, RATE, 3, variance)
    if not (rates.on_gyro or trace(block(kalman, RATE)) + dot(rates.rate_rad_s, rates.rate_rad_s) < 1.0):
        rates.momentum, rates.rate_rad_s, rates.propagation.sampled_rate = rates.stored, ZERO, ZERO
        forget(kalman, RATE, 3, UNKNOWN_RATE_RAD_S**2)


@kernel
def correct_rate(rates: Rates, kalman: SequentialKalman, computer: Computer) -> None:
    error, estimates = take(kalman, RATE), computer.estimates
    rates.rate_rad_s = sub(rates.rate_rad_s, error)
    if rates.on_gyro:
        rates.bias_rad_s = add(rates.bias_rad_s, error)
    else:
        rates.momentum = sub(rates.momentum, matvec(computer.inertia, error))
        rates.propagation.sampled_rate = rates.rate_rad_s
    if rates.dipole_at > 0:
        estimates.residual_dipole_A_m2 = add(estimates.residual_dipole_A_m2, take(kalman, rates.dipole_at))
