"""The MEKF: a multiplicative extended Kalman filter for the attitude, the rate's error and the sensors' calibration.

The true attitude is exp(δθ) ⊗ q̂, with δθ in inertial axes. A turn about a measured direction then stays unobserved however
wrong q̂ is, so the covariance stays honest.
"""

import math
from typing import NamedTuple

from firmware_interfaces.events import announce
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer, spans_space
from flightsw.navigation.attitude.acquisition import RawReadings, carry, correct_followed
from flightsw.navigation.attitude.rates import (
    ATTITUDE,
    CORE,
    RATE,
    UNKNOWN_RATE_RAD_S,
    advance_rates,
    build_rates,
    correct_rate,
    doubt_rate,
    is_undersampled,
)
from flightsw.navigation.attitude.sources import SOURCES
from flightsw.navigation.attitude.sources.base import SourceContext
from flightsw.navigation.attitude.state import Mekf, stop
from flightsw.navigation.innovation import GATE_SIGMAS, RECENT_S, AttitudeInnovation
from flightsw.navigation.kalman.sequential import block, forget, mix, sequential_kalman, take, widen
from flightsw.navigation.kalman.two_vector import sigmas
from flightsw.navigation.residual import FIRST_GUESS_A_M2
from flightsw.navigation.settings import NavigationSettings
from flightsw.sensing.vectors import Sensing
from spacemath.compiled import kernel, run
from spacemath.rotations import from_rotation_vector, multiply, normalised, to_matrix, turned
from spacemath.vectors import (
    ZERO,
    ZERO_MATRIX,
    add,
    dot,
    inverse,
    mat_add_scaled,
    matmul,
    matvec,
    scale,
    sub,
    trace,
    transpose,
)

USABLE_RAD, USABLE_RAD_S = math.radians(10.0), math.radians(0.5)  # an attitude in use may get twice as rough
LONGEST_GAP_S = 15.0  # in the ticks, over which a rate can be taken to have held


class AttitudeFilter(NamedTuple):
    mekf: Mekf
    innovations: dict[str, AttitudeInnovation]  # by the device's name


def build_mekf(context: BuildContext, sensing: Sensing, settings: NavigationSettings) -> AttitudeFilter:
    estimates, dipole_at = context.computer.estimates, CORE if sensing.magnetometers and not sensing.gyros else 0
    plan = SourceContext(context, sensing, settings, size=CORE + 3 * bool(dipole_at))
    kinds = [source.build(plan) for source in SOURCES if any(map(context.config.has, source.SHEETS))]
    innovations = {name: innovation for kind in kinds for name, innovation in kind.innovations.items()}
    for number, kind in enumerate(kinds):
        for name, innovation in kind.innovations.items():
            innovation.kind = number
            context.publish(innovation, "innovation_rad", "test_ratio", under=name)
    kalman = sequential_kalman(plan.size)
    widen(kalman, RATE, 3, UNKNOWN_RATE_RAD_S**2)
    widen(kalman, dipole_at, 3 * bool(dipole_at), min(FIRST_GUESS_A_M2, 0.005 * context.config.mass.whole.mass_kg) ** 2)
    context.publish(
        estimates, "attitude_valid", "attitude", "attitude_sigma_rad", "gyro_bias_rad_s", "gyro_bias_sigma_rad_s"
    )
    if dipole_at:
        context.publish(estimates, "residual_dipole_A_m2")
    mekf = Mekf(
        computer=context.computer,
        kalman=kalman,
        rates=build_rates(context, sensing, settings, dipole_at),
        sources=[kind.task for kind in kinds if kind.innovations],
        innovations=innovations.values(),
        followed=plan.followed,
        raw=RawReadings(bias_sigma_rad_s=settings.gyro_bias_uncertainty_rad_s),
        largest_bias_rad_s=max(settings.largest_gyro_bias_rad_s, GATE_SIGMAS * settings.gyro_bias_uncertainty_rad_s),
        doubt_variance=settings.gyro_bias_uncertainty_rad_s**2,
        found=context.notice("attitude", lambda sigma: f"first attitude fix, to {math.degrees(sigma):.2g}° (1σ)"),
        lost=context.notice(
            "attitude", lambda miss: f"the sensors are {math.degrees(miss):.2g}° from the estimate; starting afresh"
        ),
    )
    return AttitudeFilter(mekf, innovations)


@kernel
def _reset(mekf: Mekf) -> None:
    mekf.is_reset_asked = False
    if mekf.miss_rad > 0.0:
        announce(mekf.lost, mekf.computer.time_s, mekf.miss_rad)
    if mekf.is_bias_false:
        mekf.rates.bias_rad_s = ZERO
    stop(mekf)


@kernel
def _propagate(mekf: Mekf, computer: Computer) -> bool:
    """Returns whether the turn since the last tick can be known."""
    estimates, kalman, rates, step_s = computer.estimates, mekf.kalman, mekf.rates, computer.step_s
    kalman.active = kalman.active if rates.dipole_at == 0 else kalman.size
    turn = advance_rates(rates, kalman, computer)
    is_known = step_s < LONGEST_GAP_S and not (rates.on_gyro and is_undersampled(rates))
    if mekf.started:
        estimates.attitude = multiply(estimates.attitude, turn)
        mix(kalman, ATTITUDE, RATE, mat_add_scaled(ZERO_MATRIX, to_matrix(estimates.attitude), -step_s))
        widen(kalman, ATTITUDE, 3, rates.angle_noise * step_s)
        if not (is_known and trace(block(kalman, ATTITUDE)) < 9.0):
            stop(mekf)
    else:
        doubt_rate(rates, kalman, 0.0)
        mekf.raw.turned = turned(mekf.raw.turned, scale(add(rates.rate_rad_s, rates.bias_rad_s), step_s))
        for followed in mekf.followed:
            followed.known &= is_known
            carry(followed, kalman, turn, rates.angle_noise, step_s)
    return is_known


@kernel
def _follow_change_of_gyro(mekf: Mekf, computer: Computer) -> None:
    """Before there is an attitude, nothing checks what a faulty gyro taught the filter. That must not count against the next."""
    rates = mekf.rates
    if rates.sensing.gyro >= 0 and rates.sensing.gyro != rates.gyro:
        rates.gyro = rates.sensing.gyro
        if not computer.estimates.attitude_valid:
            rates.bias_rad_s = ZERO
            forget(mekf.kalman, RATE, 3, mekf.largest_bias_rad_s**2 / 3.0)
            for followed in mekf.followed:
                followed.known = False


@kernel
def _take_corrections(mekf: Mekf, computer: Computer) -> None:
    kalman, estimates = mekf.kalman, computer.estimates
    if mekf.started:
        estimates.attitude = normalised(multiply(from_rotation_vector(take(kalman, ATTITUDE)), estimates.attitude))
    correct_rate(mekf.rates, kalman, computer)
    if not mekf.started:
        for followed in mekf.followed:
            correct_followed(followed, kalman)
    mekf.is_corrected = False


@kernel
def _awaits_second_direction(mekf: Mekf, computer: Computer) -> bool:
    """A gyro that failed may have left a false turn about the field, which no magnetometer sees and wheels would feed."""
    if (
        mekf.rates.on_gyro
        or len(mekf.rates.sensing.gyros) * len(mekf.innovations) == 0
        or not spans_space(computer.rotors)
    ):
        return False
    first, has_second, fused_kinds = mekf.innovations[0].kind, False, 0
    for innovation in mekf.innovations:
        has_second |= innovation.kind != first
        if innovation.fused and computer.time_s - innovation.time_s <= RECENT_S:
            fused_kinds |= 1 << innovation.kind
    has_two = fused_kinds & (fused_kinds - 1) != 0
    return has_second and not has_two and computer.time_s - mekf.tracked_s > RECENT_S


@kernel
def _publish(mekf: Mekf, computer: Computer) -> None:
    estimates, rates = computer.estimates, mekf.rates
    attitude, rate = block(mekf.kalman, ATTITUDE) if mekf.started else ZERO_MATRIX, block(mekf.kalman, RATE)
    to_inertial = to_matrix(estimates.attitude)
    estimates.attitude_sigma_rad = sigmas(matmul(transpose(to_inertial), matmul(attitude, to_inertial)))
    is_sharp = mekf.started and trace(attitude) < (USABLE_RAD * (1.0 + estimates.attitude_valid)) ** 2
    estimates.attitude_valid = is_sharp and (estimates.attitude_valid or not _awaits_second_direction(mekf, computer))
    mekf.is_settling &= not estimates.attitude_valid
    estimates.gyro_bias_sigma_rad_s = sigmas(rate)
    if rates.on_gyro:  # a good gyro is not made worse by a first, rough estimate of its bias
        bias = rates.bias_rad_s
        is_shown = mekf.started or dot(bias, matvec(inverse(rate), bias)) > GATE_SIGMAS**2
        estimates.gyro_bias_rad_s = bias if is_shown else ZERO
        estimates.rate_rad_s = sub(add(rates.rate_rad_s, bias), estimates.gyro_bias_rad_s)
    else:
        estimates.rate_valid = trace(rate) < USABLE_RAD_S**2
        estimates.rate_rad_s = rates.rate_rad_s if estimates.rate_valid else ZERO


@kernel
def navigate_attitude(mekf: Mekf, computer: Computer) -> None:
    if mekf.is_reset_asked:
        _reset(mekf)
    _follow_change_of_gyro(mekf, computer)
    if _propagate(mekf, computer):
        for source in mekf.sources:
            run(source, mekf)
    if mekf.is_corrected:
        _take_corrections(mekf, computer)
    _publish(mekf, computer)
