"""Redundant gyros as one. When two disagree, the one that jumped away from Euler's equation is at fault."""

import math

from flightsw.computer import Computer
from flightsw.device_state import Gyros
from flightsw.fdir.health import Symptom, count_symptom
from spacemath.compiled import Record, kernel
from spacemath.vectors import Vec3, add, add_scaled, cross, inverse, matvec, norm, sub

SIGMAS = 6.5
FIRST_OFFSET_RAD_S, LEARNING_S = 0.05, 30.0
SCALE_ALLOWANCE = 0.05


class Vote(Record):
    sensing: Gyros
    learnt_s: float
    rate: Vec3  # as last agreed
    stored: Vec3


@kernel
def _expected(vote: Vote, computer: Computer) -> Vec3:
    stored = computer.estimates.stored_momentum_N_m_s
    turning = cross(vote.rate, add(matvec(computer.inertia, vote.rate), stored))
    return add(
        vote.rate, matvec(inverse(computer.inertia), add_scaled(sub(vote.stored, stored), turning, -computer.step_s))
    )


@kernel
def vote_on_rate(vote: Vote, computer: Computer) -> None:
    """A spare's offset from the gyro in use is learnt while they agree, so that changing over leaves no step."""
    sensing, now = vote.sensing, computer.time_s
    if sensing.gyro < 0:
        return
    lead, chosen, leader_erred = sensing.gyros[sensing.gyro], sensing.gyro, False
    vote.learnt_s += computer.period_s
    unknown = FIRST_OFFSET_RAD_S * max(0.0, 1.0 - vote.learnt_s / LEARNING_S)
    for index in range(len(sensing.gyros)):
        spare = sensing.gyros[index]
        if index == sensing.gyro or not spare.updated:
            continue
        apart, moved = sub(spare.value, lead.value), norm(sub(lead.value, lead.previous))
        lag = abs(spare.time_s - lead.time_s) / lead.interval_s
        allowed = (
            SIGMAS * math.sqrt(spare.variance + lead.variance) + SCALE_ALLOWANCE * norm(lead.value) + 2.0 * lag * moved
        )
        if norm(apart) <= allowed + unknown + 1e-6:
            count_symptom(spare.monitor, Symptom.DISAGREES, False, now)
            spare.offset = add_scaled(
                spare.offset, apart, spare.interval_s / max(spare.interval_s, min(vote.learnt_s, LEARNING_S))
            )
            continue
        expected = _expected(vote, computer)
        is_nearer = norm(sub(spare.value, expected)) < norm(sub(lead.value, expected))
        if spare.monitor.healthy and spare.monitor.repeats == 0 and (is_nearer or lead.monitor.repeats > 0):
            chosen, leader_erred = index, True
        else:
            count_symptom(spare.monitor, Symptom.DISAGREES, True, now)
    if lead.updated:
        count_symptom(lead.monitor, Symptom.DISAGREES, leader_erred, now)
    sensing.gyro, vote.stored = chosen, computer.estimates.stored_momentum_N_m_s
    vote.rate = computer.estimates.rate_rad_s = sensing.gyros[chosen].value
