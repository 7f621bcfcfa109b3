"""Which gyro to believe. Of two that differ, the one that fits Euler's equation worse is at fault.

Where that leaves the matter open, as for a slow drift, the attitude filter settles it.
"""

import math
from collections.abc import Mapping, Sequence

from firmware_interfaces.datasheets import Gyro, Thruster
from firmware_interfaces.events import Notice, announce
from flightsw.core.computer import Computer
from flightsw.core.rigid_body import known_disturbance
from flightsw.fdir.euler import EVIDENCE_S, WINDOW_S, EulerFit, euler_fit, follow_euler
from flightsw.fdir.margins import NOISE_SIGMAS
from flightsw.fdir.responses import Fdir
from flightsw.fdir.samples import SampleCheck, is_frozen
from flightsw.fdir.symptoms import (
    Health,
    Symptom,
    clear_of_blame,
    count_symptom,
    is_checked,
    is_on_trial,
    raise_symptom,
)
from flightsw.sensing.vectors import Sensing, VectorSensor
from spacemath.compiled import Record, kernel
from spacemath.vectors import ZERO, Vec3, add, add_scaled, cross, norm, sub

RUNAWAY_RAD_S = math.radians(2.0)  # of misfit, which no unknown torque gives a craft within the window
MISFIT_RAD_S = math.radians(0.3)  # which is enough where there is other evidence against the gyro
FIRST_OFFSET_RAD_S = 0.05  # between two uncalibrated gyros, until it has been learnt
DRIFT_S = 1000.0  # a healthy gyro's bias changes more slowly than this
SCALE_DOUBT = 0.05  # between two gyros, of the rate: scale and alignment


class GyroCheck(Record):
    health: Health
    samples: SampleCheck
    fit: EulerFit
    apart: Vec3  # from the gyro in use, as it has been since this time
    apart_since_s: float


class GyroChecks(Record):
    all: Sequence[GyroCheck]
    sensing: Sensing
    judges_alone: bool  # since wheels make the rate change, and no thruster gives a torque that is left out
    compared_s: float
    usual_bias_rad_s: Vec3  # the filter's, as long as the gyros agreed
    confirmed_s: float = -math.inf  # when a tracker last bore out the gyro in use
    rival: int  # a spare that differs from it, and has shown no fault of its own
    rival_s: float = -math.inf
    undecided_s: float  # for how long nothing has told the two apart
    undecided: Notice


def gyro_checks(fdir: Fdir, sensing: Sensing, samples: Mapping[str, SampleCheck]) -> GyroChecks:
    context, config = fdir.context, fdir.context.config
    gyros, rotors = config.all_of(Gyro), [sheet for sheet in config.devices.values() if sheet.stores_momentum]
    rotor_lag_s = max((sheet.lag_s for sheet in rotors), default=0.0)
    checks = [
        GyroCheck(
            health=fdir.health[name],
            samples=samples[name],
            fit=euler_fit(
                gyro, config.mass.inertia, sheet.latency_s + gyro.interval_s - context.period_s + rotor_lag_s
            ),
        )
        for (name, sheet), gyro in zip(gyros.items(), sensing.gyros, strict=True)
    ]
    has_wheels = bool(rotors) and all(getattr(sheet, "max_torque_N_m", None) for sheet in rotors)
    news = f"{' and '.join(gyros)} differ, and nothing shows which is wrong; taking the safest mode"
    return GyroChecks(
        all=checks,
        sensing=sensing,
        judges_alone=len(checks) == 1 and has_wheels and not config.has(Thruster),
        undecided=context.notice("ambiguous", lambda _: news),
    )


@kernel
def _fits_worse(gyro: GyroCheck, other: GyroCheck, apart: Vec3) -> bool:
    """By more than noise could make it, and by enough to account for a fair part of their difference."""
    if is_frozen(gyro.samples) or is_frozen(other.samples):
        return not is_frozen(other.samples)
    least = (0.3 * norm(apart)) ** 2 + (0.5 * NOISE_SIGMAS) ** 2 * gyro.fit.gyro.variance
    return gyro.fit.misfit_rad_s**2 > 2.0 * other.fit.misfit_rad_s**2 + least


@kernel
def _allowed(spare: VectorSensor, lead: VectorSensor) -> float:
    """The difference that noise, scale and the time between their samples can make."""
    lag = abs(spare.time_s - lead.time_s) / lead.interval_s
    noise = NOISE_SIGMAS * math.sqrt(spare.variance + lead.variance)
    return noise + SCALE_DOUBT * norm(lead.value) + 2.0 * lag * norm(sub(lead.value, lead.previous)) + 1e-6


@kernel
def _forget_false_offset(spare: GyroCheck, lead: VectorSensor, apart: Vec3, allowed: float, time_s: float) -> None:
    """An offset that was learnt during a fault outlasts it. It shows as a steady difference, of which the raw readings have less."""
    gyro = spare.fit.gyro
    learnt = sub(gyro.offset, lead.offset)
    if spare.health.part.healthy or norm(sub(apart, spare.apart)) > 2.0 * allowed:
        spare.apart, spare.apart_since_s = apart, time_s
    elif time_s - spare.apart_since_s > 0.6 * DRIFT_S and norm(add(learnt, apart)) < 0.5 * norm(learnt):
        gyro.offset, spare.apart_since_s = add(gyro.offset, apart), time_s


@kernel
def _learn_offset(checks: GyroChecks, spare: VectorSensor, lead: VectorSensor, computer: Computer) -> None:
    """While two agree, so that changing over leaves no step."""
    estimates = computer.estimates
    weight = spare.interval_s / max(spare.interval_s, min(checks.compared_s, DRIFT_S))
    spare.offset = add_scaled(spare.offset, sub(spare.value, lead.value), weight)
    is_settled = max(estimates.gyro_bias_sigma_rad_s) < NOISE_SIGMAS * math.sqrt(lead.variance)
    moved = sub(estimates.gyro_bias_rad_s, checks.usual_bias_rad_s)
    checks.usual_bias_rad_s = add_scaled(checks.usual_bias_rad_s, moved, weight if is_settled else 1.0)


@kernel
def _has_drifted(checks: GyroChecks, apart: Vec3, computer: Computer) -> bool:
    """Whether the filter has had to follow the gyro in use by as much as the two have parted."""
    moved = sub(computer.estimates.gyro_bias_rad_s, checks.usual_bias_rad_s)
    return norm(add(moved, apart)) + 3.0 * max(computer.estimates.gyro_bias_sigma_rad_s) < 0.5 * norm(apart)


@kernel
def _hand_over_drift(checks: GyroChecks, spare: VectorSensor, lead: VectorSensor, computer: Computer) -> None:
    """The filter keeps its bias, so the spare takes on the drift. With no attitude, the filter starts afresh."""
    has_attitude = computer.estimates.attitude_valid
    step = sub(spare.value, lead.value) if has_attitude else ZERO
    spare.offset, lead.offset, spare.value = add(spare.offset, step), add(lead.offset, step), sub(spare.value, step)
    checks.usual_bias_rad_s = computer.estimates.gyro_bias_rad_s if has_attitude else ZERO


@kernel
def _compare(checks: GyroChecks, index: int, computer: Computer) -> bool:
    """A spare with the gyro in use. Returns whether the spare is the one to believe."""
    spare, lead, now = checks.all[index], checks.all[checks.sensing.gyro], computer.time_s
    apart, allowed = sub(spare.fit.gyro.value, lead.fit.gyro.value), _allowed(spare.fit.gyro, lead.fit.gyro)
    _forget_false_offset(spare, lead.fit.gyro, apart, allowed, now)
    if norm(apart) <= allowed + FIRST_OFFSET_RAD_S * max(0.0, 1.0 - checks.compared_s / EVIDENCE_S):
        count_symptom(spare.health, Symptom.OUTVOTED, False)
        _learn_offset(checks, spare.fit.gyro, lead.fit.gyro, computer)
        return False
    if not is_checked(lead.health, Symptom.OUTVOTED):
        return False
    is_healthy, reads_well = spare.health.part.healthy, spare.health.device.reads_well
    if reads_well and _has_drifted(checks, apart, computer):
        clear_of_blame(spare.health)
        raise_symptom(lead.health, Symptom.OUTVOTED)
        _hand_over_drift(checks, spare.fit.gyro, lead.fit.gyro, computer)
        return True
    if is_healthy and _fits_worse(lead, spare, apart):
        return True
    is_unfit = _fits_worse(spare, lead, apart)
    count_symptom(spare.health, Symptom.OUTVOTED, is_unfit or not is_healthy or now - checks.confirmed_s < WINDOW_S)
    if reads_well and not is_unfit:
        checks.rival, checks.rival_s = index, now
    return False


@kernel
def _own_to_doubt(checks: GyroChecks, computer: Computer) -> None:
    """With no attitude to test the gyro in use against, a rival that fits as well leaves the rate in doubt."""
    is_open = computer.time_s - checks.rival_s < WINDOW_S and checks.all[checks.rival].health.part.healthy
    was_in_doubt = checks.undecided_s > EVIDENCE_S
    checks.undecided_s = (checks.undecided_s + computer.period_s) * (is_open and not computer.estimates.attitude_valid)
    if checks.undecided_s > EVIDENCE_S:
        computer.in_doubt_until_s = max(computer.in_doubt_until_s, computer.time_s + WINDOW_S)
        if not was_in_doubt:
            announce(checks.undecided, computer.time_s, 0.0)


@kernel
def check_gyros(checks: GyroChecks, computer: Computer) -> None:
    sensing, estimates = checks.sensing, computer.estimates
    torque = add(known_disturbance(computer), cross(computer.coil_dipole_A_m2, estimates.corrected_field_T))
    for gyro in checks.all:
        follow_euler(gyro.fit, torque, computer)
        is_suspect = is_on_trial(gyro.health, Symptom.MISLEADS, computer.time_s)
        if checks.judges_alone and gyro.fit.unexplained_rad_s > (MISFIT_RAD_S if is_suspect else RUNAWAY_RAD_S):
            raise_symptom(gyro.health, Symptom.MISLEADS)
    if sensing.gyro < 0 or len(checks.all) < 2:
        return
    lead, believed = checks.all[sensing.gyro], sensing.gyro
    checks.compared_s += computer.period_s
    for index in range(len(checks.all)):
        if index != sensing.gyro and sensing.gyros[index].updated and _compare(checks, index, computer):
            believed = index
    if lead.fit.gyro.updated:
        count_symptom(lead.health, Symptom.OUTVOTED, believed != sensing.gyro)
    sensing.gyro, estimates.rate_rad_s = believed, sensing.gyros[believed].value  # for this tick alone
    _own_to_doubt(checks, computer)
