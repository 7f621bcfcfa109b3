"""The MEKF: a multiplicative extended Kalman filter for the attitude, the rate's error and the sensors' calibration.

The true attitude is exp(δθ) ⊗ q̂, with δθ in inertial axes. A turn about a measured direction then stays unobserved however
wrong q̂ is, so the covariance stays honest.
"""

import math

from flightsw.actuators.allocation import spans_space
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.fdir.health import restore
from flightsw.navigation.attitude.acquisition import (
    FIELD_TURN_LASTS_S,
    FIELD_TURN_RAD_S,
    Followed,
    Shortcut,
    carry,
    correct_followed,
)
from flightsw.navigation.attitude.blame import doubt_bias
from flightsw.navigation.attitude.disputes import CROSS_CHECK_S
from flightsw.navigation.attitude.measurements import (
    build_trackers,
    build_vector_measurements,
    correct_calibration,
    forget_alignment,
)
from flightsw.navigation.attitude.mekf_state import Mekf, stop
from flightsw.navigation.attitude.rates import (
    ATTITUDE,
    CORE,
    RATE,
    UNKNOWN_RATE_RAD_S,
    advance_rates,
    build_rates,
    correct_rate,
    doubt_rate,
)
from flightsw.navigation.attitude.references import References, correct_lead, widen_lead
from flightsw.navigation.attitude.tracker_update import use_tracker
from flightsw.navigation.attitude.vector_update import acquire, use_vector
from flightsw.navigation.kalman.sequential import block, forget, mix, sequential_kalman, take, widen
from flightsw.navigation.kalman.two_vector import GATE_SIGMAS, sigmas
from flightsw.navigation.residual import FIRST_GUESS_A_M2
from flightsw.navigation.settings import NavigationSettings
from flightsw.sensing.vectors import Sensing
from spacemath.compiled import kernel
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
LONGEST_GAP_S = 15.0
COIL_FIELD_T = 30e-6
VOUCHING_S = 300.0  # of agreement with a tracker, which shows the gyro in use to be sound


def build_mekf(context: BuildContext, sensing: Sensing, settings: NavigationSettings) -> Mekf:
    trackers, estimates = build_trackers(context), context.computer.estimates
    dipole_at = CORE if sensing.magnetometers and not sensing.gyros else 0
    vectors, end = build_vector_measurements(context, sensing, settings, CORE + 3 * bool(dipole_at))
    for place, measurement in enumerate([*trackers, *vectors]):
        measurement.place = place
    kalman = sequential_kalman(end + 4)
    widen(kalman, RATE, 3, UNKNOWN_RATE_RAD_S**2)
    widen(kalman, dipole_at, 3 * bool(dipole_at), min(FIRST_GUESS_A_M2, 0.005 * context.config.mass.whole.mass_kg) ** 2)
    for vector in vectors:
        widen(kalman, vector.at, 3, vector.offset_variance)
        forget_alignment(vector, kalman)
    context.publish(
        estimates, "attitude_valid", "attitude", "attitude_sigma_rad", "gyro_bias_rad_s", "gyro_bias_sigma_rad_s"
    )
    if dipole_at:
        context.publish(estimates, "residual_dipole_A_m2")
    return Mekf(
        rates=build_rates(context, sensing, settings, dipole_at),
        references=References(lead_at=end),
        trackers=trackers,
        vectors=vectors,
        measurements=[*trackers, *vectors],
        kalman=kalman,
        followed=[Followed(at=ATTITUDE, turning_noise=FIELD_TURN_RAD_S**2 * FIELD_TURN_LASTS_S), Followed(at=end + 1)],
        shortcut=Shortcut(bias_sigma_rad_s=settings.gyro_bias_uncertainty_rad_s),
        doubt_variance=settings.gyro_bias_uncertainty_rad_s**2,
        found=context.notice("attitude", lambda sigma: f"first attitude fix, to {math.degrees(sigma):.2g}° (1σ)"),
        lost=context.notice(
            "attitude", lambda miss: f"the sensors are {math.degrees(miss):.2g}° from the estimate; starting afresh"
        ),
    )


@kernel
def _propagate(mekf: Mekf, computer: Computer) -> None:
    estimates, kalman, rates, step_s = computer.estimates, mekf.kalman, mekf.rates, computer.step_s
    kalman.active = kalman.active if rates.dipole_at == 0 else kalman.size
    turn = advance_rates(rates, kalman, computer)
    widen_lead(mekf.references, kalman, computer)
    if mekf.started:
        estimates.attitude = multiply(estimates.attitude, turn)
        mix(kalman, ATTITUDE, RATE, mat_add_scaled(ZERO_MATRIX, to_matrix(estimates.attitude), -step_s))
        widen(kalman, ATTITUDE, 3, rates.angle_noise * step_s)
        if not (step_s < LONGEST_GAP_S and trace(block(kalman, ATTITUDE)) < 9.0):
            stop(mekf, computer.time_s)
    else:
        doubt_rate(rates, kalman, 0.0)
        mekf.shortcut.turned = turned(mekf.shortcut.turned, scale(add(rates.rate_rad_s, rates.bias_rad_s), step_s))
        for followed in mekf.followed:
            followed.known &= step_s < LONGEST_GAP_S
            carry(followed, kalman, turn, rates.angle_noise, step_s)


@kernel
def _follow_change_of_gyro(mekf: Mekf, computer: Computer) -> None:
    """Before there is an attitude, nothing checks what a faulty gyro taught the filter. That must not count against the next."""
    rates = mekf.rates
    if rates.sensing.gyro >= 0 and rates.sensing.gyro != rates.gyro:
        rates.gyro = rates.sensing.gyro
        if not computer.estimates.attitude_valid:
            rates.bias_rad_s = ZERO
            forget(mekf.kalman, RATE, 3, rates.largest_bias_rad_s**2 / 3.0)
            for followed in mekf.followed:
                followed.known = False


@kernel
def _allow_for_stray_dipole(mekf: Mekf, computer: Computer) -> None:
    """A coil that is stuck on never rests, so it gives each magnetometer a new offset, which goes when it does."""
    if mekf.has_stray_dipole != (computer.stray_dipole_A_m2 != ZERO):
        mekf.has_stray_dipole = not mekf.has_stray_dipole
        for vector in mekf.vectors:
            if vector.is_magnetometer:
                forget(mekf.kalman, vector.at, 3, COIL_FIELD_T**2)
                vector.spread, vector.is_presumed = 3.0 * COIL_FIELD_T**2, False
                restore(vector.monitor, computer.time_s)


@kernel
def _take_corrections(mekf: Mekf, computer: Computer) -> None:
    kalman, estimates = mekf.kalman, computer.estimates
    if mekf.started:
        estimates.attitude = normalised(multiply(from_rotation_vector(take(kalman, ATTITUDE)), estimates.attitude))
    correct_rate(mekf.rates, kalman, computer)
    if kalman.active > CORE:
        correct_lead(mekf.references, kalman, computer)
        for followed in mekf.followed:
            correct_followed(followed, kalman)
        for vector in mekf.vectors:
            correct_calibration(vector, kalman)
    mekf.is_corrected = False


@kernel
def _awaits_second_direction(mekf: Mekf, computer: Computer) -> bool:
    """A gyro that failed may have left a false turn about the field, which no magnetometer sees and wheels would feed."""
    if mekf.rates.on_gyro or len(mekf.rates.sensing.gyros) == 0 or not spans_space(computer.rotors):
        return False
    has_second, agreed_s = len(mekf.trackers) > 0, mekf.tracked_s
    for vector in mekf.vectors:
        if not vector.is_magnetometer:
            has_second, agreed_s = True, max(agreed_s, vector.agreed_s)
    return has_second and computer.time_s - agreed_s > CROSS_CHECK_S


@kernel
def _publish(mekf: Mekf, computer: Computer) -> None:
    estimates, rates = computer.estimates, mekf.rates
    attitude, rate = block(mekf.kalman, ATTITUDE) if mekf.started else ZERO_MATRIX, block(mekf.kalman, RATE)
    to_inertial = to_matrix(estimates.attitude)
    estimates.attitude_sigma_rad = sigmas(matmul(transpose(to_inertial), matmul(attitude, to_inertial)))
    is_sharp = mekf.started and trace(attitude) < (USABLE_RAD * (1.0 + estimates.attitude_valid)) ** 2
    estimates.attitude_valid = is_sharp and (estimates.attitude_valid or not _awaits_second_direction(mekf, computer))
    mekf.is_settling &= not estimates.attitude_valid
    rates.sensing.vouched_s = mekf.tracked_s if mekf.tracked_s - mekf.tracked_since_s > VOUCHING_S else -math.inf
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
    _follow_change_of_gyro(mekf, computer)
    _propagate(mekf, computer)
    _allow_for_stray_dipole(mekf, computer)
    for tracker in mekf.trackers:
        if tracker.monitor.fresh:
            use_tracker(mekf, tracker, computer)
    for vector in mekf.vectors:
        is_spare = vector.is_magnetometer and vector.sensor.value != computer.estimates.field_T
        if vector.sensor.updated and not mekf.started and vector.monitor.healthy and not is_spare:
            acquire(mekf, vector, computer)
        elif vector.sensor.updated and mekf.started and computer.estimates.orbit_valid:
            use_vector(mekf, vector, computer)
    if mekf.is_corrected:
        _take_corrections(mekf, computer)
        doubt_bias(mekf, computer)
    _publish(mekf, computer)
