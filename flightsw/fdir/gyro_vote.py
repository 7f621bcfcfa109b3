"""Each gyro against Euler's equation, and redundant gyros as one. When two disagree, the one that fits it worse is at fault.

Rotors, coils and the gravity gradient explain nearly all of a change of rate. A gyro that jumps, or that misses or mirrors
what the rotors did on any axis, does not fit. A fault elsewhere spoils the fit of all gyros alike. Where that leaves
the matter open, as for a slow drift, the attitude filter settles it.
"""

import math
from collections.abc import Sequence

import numpy as np

from firmware_interfaces.datasheets import Thruster
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.core.device_state import Gyros, VectorSensor
from flightsw.core.rigid_body import known_disturbance
from flightsw.fdir.health import Symptom, count_symptom, isolate, restore
from spacemath.compiled import Record, kernel
from spacemath.vectors import ZERO, Mat3, Vec3, add, add_scaled, cross, dot, matvec, norm, sub

SIGMAS = 6.5
FIRST_OFFSET_RAD_S, LEARNING_S, DRIFTING_S = 0.05, 30.0, 1000.0
SCALE_ALLOWANCE, STEADY_S = 0.05, 600.0
RUNAWAY_RAD_S = math.radians(2.0)
FOLLOWING_S, EVIDENCE_S, CLEARLY, FAIR_PART = 10.0, 30.0, 2.0, 0.3


class Witness(Record):
    gyro: VectorSensor
    momentum: Vec3  # by Euler's equation, drawn slowly towards what this gyro says
    heard_s: float = -math.inf
    followed_rad_s: Vec3  # its reading, smoothed likewise
    gyroscopic_rad_s: float  # the size of what ω × H has added meanwhile
    apart: Vec3  # from the gyro in use, as it has been since this time
    apart_since_s: float


class Vote(Record):
    sensing: Gyros
    witnesses: Sequence[Witness]
    inverse_inertia: Mat3
    learnt_s: float
    judges_alone: bool  # since no thruster gives a torque that is left out
    stored: Vec3
    bias_rad_s: Vec3  # the filter's, at the last tick
    usual_bias_rad_s: Vec3  # as long as the gyros agreed
    largest_step_N_m_s: float  # that the rotors can make in a tick; more is a tachometer coming back


def build_vote(context: BuildContext, sensing: Gyros) -> Vote:
    config = context.config
    rotors = [sheet for sheet in config.devices.values() if sheet.stores_momentum]
    torque_N_m = sum(getattr(sheet, "max_torque_N_m", None) or math.inf for sheet in rotors)
    return Vote(
        sensing=sensing,
        witnesses=[Witness(gyro=gyro) for gyro in sensing.gyros],
        inverse_inertia=np.linalg.inv(config.mass.inertia),
        judges_alone=len(sensing.gyros) == 1 and 0.0 < torque_N_m < math.inf and not config.has(Thruster),
        largest_step_N_m_s=2.0 * torque_N_m * context.period_s,
    )


@kernel
def misfits(gyro: VectorSensor, least_rad_s: float, share: float) -> bool:
    """By more than that `share` of error in the inertia could explain."""
    return gyro.misfit > (least_rad_s + share * gyro.activity) ** 2


@kernel
def _weigh(vote: Vote, witness: Witness, torque: Vec3, computer: Computer) -> None:
    gyro, estimates, step_s = witness.gyro, computer.estimates, computer.step_s
    rate = sub(gyro.value, estimates.gyro_bias_rad_s)
    witness.momentum = add_scaled(witness.momentum, sub(torque, cross(rate, witness.momentum)), step_s)
    if gyro.updated:
        apart = sub(add(matvec(computer.inertia, rate), estimates.stored_momentum_N_m_s), witness.momentum)
        is_continued = computer.time_s - witness.heard_s <= gyro.lifetime_s
        weight = min(1.0, gyro.interval_s / FOLLOWING_S) if is_continued else 1.0
        witness.momentum = add_scaled(witness.momentum, apart, weight)
        error, witness.heard_s = matvec(vote.inverse_inertia, apart), computer.time_s
        # A wrong inertia errs with the change of rate at once, but with its square only over time.
        change, fading = sub(gyro.value, witness.followed_rad_s), max(0.0, 1.0 - gyro.interval_s / EVIDENCE_S)
        witness.followed_rad_s = add_scaled(witness.followed_rad_s, change, weight)
        witness.gyroscopic_rad_s += weight * (FOLLOWING_S * dot(rate, rate) - witness.gyroscopic_rad_s)
        activity = norm(change) * is_continued + witness.gyroscopic_rad_s
        gyro.activity = max(activity, gyro.activity * math.sqrt(fading))
        gyro.misfit = max(dot(error, error) * is_continued, gyro.misfit * fading)


@kernel
def _fits_worse(gyro: VectorSensor, other: VectorSensor, apart: Vec3) -> bool:
    """By enough to account for a fair part of their difference."""
    return gyro.misfit > CLEARLY * other.misfit + FAIR_PART**2 * dot(apart, apart)


@kernel
def _has_drifted(spare: VectorSensor, moved_bias: Vec3, apart: Vec3, computer: Computer) -> bool:
    """Whether the filter has had to follow the gyro in use by as much as the two have parted."""
    doubt = norm(add(moved_bias, apart)) + 3.0 * max(computer.estimates.gyro_bias_sigma_rad_s)
    return doubt < 0.5 * norm(apart) and computer.time_s >= spare.monitor.self_evident_until_s


@kernel
def _relearn_if_steady(spare: Witness, lead: VectorSensor, apart: Vec3, allowed: float, time_s: float) -> None:
    """An offset that was learnt during a fault outlasts it. It shows as a steady difference, of which the raw readings have less."""
    learnt = sub(spare.gyro.offset, lead.offset)
    if spare.gyro.monitor.healthy or norm(sub(apart, spare.apart)) > 2.0 * allowed:
        spare.apart, spare.apart_since_s = apart, time_s
    elif time_s - spare.apart_since_s > STEADY_S and norm(add(learnt, apart)) < 0.5 * norm(learnt):
        spare.gyro.offset, spare.apart_since_s = add(spare.gyro.offset, apart), time_s


@kernel
def _is_frozen(gyro: VectorSensor) -> bool:
    return gyro.monitor.repeats > 0


@kernel
def vote_on_rate(vote: Vote, computer: Computer) -> None:
    """A spare's offset from the gyro in use is learnt while they agree, so that changing over leaves no step."""
    sensing, now, estimates = vote.sensing, computer.time_s, computer.estimates
    torque = add(known_disturbance(computer), cross(computer.coil_dipole_A_m2, estimates.corrected_field_T))
    has_jumped = norm(sub(estimates.stored_momentum_N_m_s, vote.stored)) > vote.largest_step_N_m_s
    relearnt = matvec(computer.inertia, sub(estimates.gyro_bias_rad_s, vote.bias_rad_s))  # is no doing of the gyro's
    vote.stored, vote.bias_rad_s = estimates.stored_momentum_N_m_s, estimates.gyro_bias_rad_s
    for witness in vote.witnesses:
        witness.momentum = sub(witness.momentum, relearnt)
        witness.heard_s = -math.inf if has_jumped else witness.heard_s
        _weigh(vote, witness, torque, computer)
        if vote.judges_alone and witness.gyro.monitor.healthy and misfits(witness.gyro, RUNAWAY_RAD_S, 0.4):
            isolate(witness.gyro.monitor, now, Symptom.MISLEADS)
    if sensing.gyro < 0:
        return
    lead, chosen, leader_erred = sensing.gyros[sensing.gyro], sensing.gyro, False
    vote.learnt_s += computer.period_s
    unknown = FIRST_OFFSET_RAD_S * max(0.0, 1.0 - vote.learnt_s / LEARNING_S)
    moved_bias = sub(vote.bias_rad_s, vote.usual_bias_rad_s)
    for index in range(len(sensing.gyros)):
        spare = sensing.gyros[index]
        if index == sensing.gyro or not spare.updated:
            continue
        apart, moved = sub(spare.value, lead.value), norm(sub(lead.value, lead.previous))
        lag = abs(spare.time_s - lead.time_s) / lead.interval_s
        allowed = (
            SIGMAS * math.sqrt(spare.variance + lead.variance) + SCALE_ALLOWANCE * norm(lead.value) + 2.0 * lag * moved
        )
        _relearn_if_steady(vote.witnesses[index], lead, apart, allowed, now)
        if norm(apart) <= allowed + unknown + 1e-6:
            count_symptom(spare.monitor, Symptom.OUTVOTED, False, now)
            memory_s = max(spare.interval_s, min(vote.learnt_s, DRIFTING_S))
            spare.offset = add_scaled(spare.offset, apart, spare.interval_s / memory_s)
            is_settled = max(estimates.gyro_bias_sigma_rad_s) < SIGMAS * math.sqrt(lead.variance)
            weight = spare.interval_s / memory_s if is_settled else 1.0
            vote.usual_bias_rad_s = add_scaled(vote.usual_bias_rad_s, moved_bias, weight)
        elif _has_drifted(spare, moved_bias, apart, computer):
            restore(spare.monitor, now)
            isolate(lead.monitor, now, Symptom.OUTVOTED)
            if not lead.monitor.healthy:
                # The filter keeps its bias, so the spare takes on the drift. With no attitude, it starts afresh.
                step, kept = (apart, vote.bias_rad_s) if estimates.attitude_valid else (ZERO, ZERO)
                spare.offset, lead.offset = add(spare.offset, step), add(lead.offset, step)
                spare.value, vote.usual_bias_rad_s, chosen = sub(spare.value, step), kept, index
        elif spare.monitor.healthy and (_is_frozen(lead) or _fits_worse(lead, spare, apart)) and not _is_frozen(spare):
            chosen, leader_erred = index, True
        else:
            is_unfit = _is_frozen(spare) or _fits_worse(spare, lead, apart)
            is_outvoted = is_unfit or not spare.monitor.healthy or now - sensing.vouched_s < FOLLOWING_S
            count_symptom(spare.monitor, Symptom.OUTVOTED, is_outvoted, now)
            if not is_unfit and now >= spare.monitor.self_evident_until_s:
                sensing.dissenter, sensing.dissent_s = index, now
    if lead.updated:
        count_symptom(lead.monitor, Symptom.OUTVOTED, leader_erred, now)
    sensing.gyro = chosen if lead.monitor.needed[Symptom.OUTVOTED.value] < math.inf else sensing.gyro
    estimates.rate_rad_s = sensing.gyros[sensing.gyro].value
