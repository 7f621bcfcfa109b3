"""When an attitude sensor and the estimate disagree, which of them is wrong. It goes by the filter's innovations alone."""

import math
from collections.abc import Mapping, Sequence

from firmware_interfaces.events import Notice, announce
from firmware_interfaces.signals import clear_words
from flightsw.core.computer import Computer
from flightsw.fdir.gyros import MISFIT_RAD_S, GyroChecks
from flightsw.fdir.margins import RELAPSE_S
from flightsw.fdir.responses import LONGEST_WAIT_S, Fdir
from flightsw.fdir.symptoms import (
    Health,
    Symptom,
    clear_of_blame,
    count_symptom,
    is_checked,
    is_on_trial,
    raise_symptom,
)
from flightsw.navigation.innovation import (
    CONFIRMED_WITHIN_RAD,
    RECENT_S,
    AttitudeInnovation,
    FilterStatus,
    ask_for_reset,
)
from spacemath.compiled import Record, kernel
from spacemath.rotations import from_rotation_vector, rotate_back
from spacemath.vectors import ZERO, Vec3, clamp, dot, norm, reject, sub

DISPUTE_S = 5.0  # that no other sensor settles, before the estimate itself is given up
TRACKED_FOR_S = 300.0  # of agreement with a tracker, which shows the gyro in use to be sound
CARRIED_FOR_S = 3000.0  # for which a gyro keeps a tracker's attitude better than a coarse sensor knows it


class SourceCheck(Record):
    health: Health
    innovation: AttitudeInnovation
    place: int
    agreed_s: float = -math.inf
    slack_rad: float  # how far wrong the estimate could then have been without its noticing
    disputed_s: float = -math.inf
    disputed_since_s: float = math.inf
    outvoted_rad: float  # how far off the coarse sensors found this tracker. It stays out until it comes much nearer
    support: float  # smoothed, of the coarse sensors: −1 if they side with the estimate, and 1 if with this tracker
    undecided: Notice


class AttitudeChecks(Record):
    all: Sequence[SourceCheck]
    status: FilterStatus
    gyros: GyroChecks
    against_gyro: int = -1  # the place of the source on whose word a lone gyro is out
    unsettled_s: float = -math.inf  # when the estimate was last given up with no device to blame


def attitude_checks(
    fdir: Fdir, status: FilterStatus, innovations: Mapping[str, AttitudeInnovation], gyros: GyroChecks
) -> AttitudeChecks:
    def check(place: int, name: str) -> SourceCheck:
        news = f"{name} keeps disputing the estimate, and nothing shows which device is wrong; taking the safest mode"
        undecided = fdir.context.notice("ambiguous", lambda _: news, name)
        return SourceCheck(health=fdir.health[name], innovation=innovations[name], place=place, undecided=undecided)

    return AttitudeChecks(all=[check(*each) for each in enumerate(innovations)], status=status, gyros=gyros)


@kernel
def _is_tracker(source: SourceCheck) -> bool:
    return source.innovation.direction == ZERO


@kernel
def _is_cross_checked(checks: AttitudeChecks, error: Vec3, now: float) -> bool:
    """Whether a healthy sensor would have noticed this error in the estimate, and has not."""
    for other in checks.all:  # kernels have no generators
        is_agreeing = other.health.part.healthy and other.disputed_since_s > now and now - other.agreed_s < RECENT_S
        if is_agreeing and norm(reject(error, other.innovation.direction)) > other.slack_rad:
            return True
    return False


@kernel
def _is_outranked(checks: AttitudeChecks, source: SourceCheck, now: float) -> bool:
    """Whether it disputes alone, and is less to be believed than the estimate."""
    disputing, has_gyro = 0, checks.gyros.sensing.gyro >= 0
    for each in checks.all:
        disputing += each.health.part.healthy and now - each.disputed_s < RECENT_S
    if _is_tracker(source):
        return disputing < 2 and has_gyro and source.innovation.is_own_fault
    return disputing < 2 and (
        source.innovation.is_own_fault or (has_gyro and now - checks.status.tracked_s < CARRIED_FOR_S)
    )


@kernel
def _is_last_of_its_kind(checks: AttitudeChecks, source: SourceCheck, now: float) -> bool:
    """Whether all sensors of its kind now dispute the estimate. One fault cannot explain that, unless it misled the estimate."""
    health, others, out = source.health, 0, 0
    for other in checks.all:
        if other.innovation.kind == source.innovation.kind and other.place != source.place:
            others, out = others + 1, out + (not other.health.part.healthy)
    is_lasting = health.counts[Symptom.DISAGREES.value] > 0.5 * health.needed[Symptom.DISAGREES.value]
    is_untracked = not _is_tracker(source) and now - checks.status.tracked_s > RECENT_S
    return health.part.healthy and is_lasting and is_untracked and 0 < others == out


@kernel
def _lone_gyro_misfits(gyros: GyroChecks) -> bool:
    return len(gyros.all) == 1 and gyros.all[0].fit.unexplained_rad_s > MISFIT_RAD_S


@kernel
def _give_up_estimate(checks: AttitudeChecks, source: SourceCheck, computer: Computer) -> None:
    """A source has prevailed against the estimate. Whatever carried that is to blame, if there is evidence for it."""
    gyros, sensing, now = checks.gyros, checks.gyros.sensing, computer.time_s
    if sensing.gyro >= 0 and now - gyros.rival_s < RECENT_S:
        clear_of_blame(gyros.all[gyros.rival].health)
        raise_symptom(gyros.all[sensing.gyro].health, Symptom.OUTVOTED)
        sensing.preferred_gyro, gyros.rival_s = gyros.rival, -math.inf
    elif sensing.gyro >= 0 and (
        _lone_gyro_misfits(gyros) or is_on_trial(gyros.all[sensing.gyro].health, Symptom.MISLEADS, now)
    ):
        raise_symptom(gyros.all[sensing.gyro].health, Symptom.MISLEADS)
        checks.against_gyro = source.place if len(gyros.all) == 1 else -1
    elif sensing.gyro < 0 and source.place == checks.against_gyro and not _lone_gyro_misfits(gyros):
        clear_of_blame(gyros.all[0].health)  # the dispute has gone on without it
        raise_symptom(source.health, Symptom.DISAGREES)
        checks.against_gyro = -1
    else:  # once, the filter may only have been too sure of itself
        if now - checks.unsettled_s < RELAPSE_S and is_checked(source.health, Symptom.DISAGREES):
            if computer.in_doubt_until_s < now:
                announce(source.undecided, now, 0.0)
            computer.in_doubt_until_s = now + LONGEST_WAIT_S
        checks.unsettled_s = now
    ask_for_reset(checks.status, source.innovation.innovation_rad, False)


@kernel
def _outvote_trackers(checks: AttitudeChecks, miss_rad: float) -> None:
    """Those that the estimate follows cannot confirm it."""
    for each in checks.all:
        if _is_tracker(each) and each.health.part.healthy and each.disputed_s < each.agreed_s:
            raise_symptom(each.health, Symptom.MISLEADS)
            each.outvoted_rad = miss_rad
        elif each.support > 0.0:
            clear_of_blame(each.health)
            each.outvoted_rad = 0.0
    ask_for_reset(checks.status, miss_rad, False)


@kernel
def _two_kinds_dispute_a_lone_tracker(checks: AttitudeChecks, source: SourceCheck, now: float) -> bool:
    """One fault cannot spoil both the field and the Sun."""
    trackers, is_joined = 0, False
    for each in checks.all:
        if _is_tracker(each):
            trackers += each.health.part.healthy and now - each.agreed_s < RECENT_S
        elif each.innovation.kind != source.innovation.kind:
            is_joined |= now - each.agreed_s > DISPUTE_S and now - each.disputed_s < RECENT_S
    return is_joined and trackers == 1 and not _is_tracker(source) and now - source.agreed_s > DISPUTE_S


@kernel
def _dispute(checks: AttitudeChecks, source: SourceCheck, computer: Computer) -> None:
    now, health, innovation = computer.time_s, source.health, source.innovation
    is_lasting = health.part.healthy and now - source.agreed_s > 1.0 and now - source.disputed_s < RECENT_S
    source.disputed_since_s, source.disputed_s = min(source.disputed_since_s, now), now
    if _is_last_of_its_kind(checks, source, now):
        clear_words(health.counts)
        _give_up_estimate(checks, source, computer)
    elif is_lasting and checks.gyros.sensing.gyro >= 0 and _lone_gyro_misfits(checks.gyros):
        _give_up_estimate(checks, source, computer)
    elif _two_kinds_dispute_a_lone_tracker(checks, source, now):
        _outvote_trackers(checks, innovation.innovation_rad)
        for each in checks.all:
            if not _is_tracker(each):
                clear_of_blame(each.health)
    elif (
        not health.part.healthy
        or _is_cross_checked(checks, innovation.error, now)
        or _is_outranked(checks, source, now)
    ):
        source.disputed_since_s = now
        count_symptom(health, Symptom.DISAGREES, innovation.test_ratio > 2.0)
    elif now - source.disputed_since_s > DISPUTE_S:
        _give_up_estimate(checks, source, computer)


@kernel
def _judge_between_trackers(checks: AttitudeChecks, coarse: AttitudeInnovation, now: float) -> None:
    """A coarse sensor lies nearer to what one of two trackers says, and in time that tells."""
    for tracker in checks.all:
        error, gap = tracker.innovation.error, tracker.innovation.innovation_rad
        is_steady = tracker.agreed_s < tracker.disputed_s and not tracker.innovation.is_own_fault
        if not (_is_tracker(tracker) and is_steady and gap > CONFIRMED_WITHIN_RAD):
            tracker.support = 0.0
        elif now - tracker.disputed_s < RECENT_S and now - checks.status.tracked_s < RECENT_S:
            apart = sub(rotate_back(from_rotation_vector(error), coarse.direction), coarse.direction)
            towards = dot(sub(coarse.confirmed_direction, coarse.direction), apart) / (dot(apart, apart) + 1e-12)
            weight = dot(apart, apart) / min(gap, 1.0) ** 2 * coarse.interval_s / TRACKED_FOR_S
            tracker.support += (clamp(2.0 * towards - 1.0, -3.0, 3.0) - tracker.support) * weight
            if tracker.support > 0.4:  # which is seven votes in ten
                _outvote_trackers(checks, gap)
                return


@kernel
def _check_bias(checks: AttitudeChecks, computer: Computer) -> None:
    """A bias far beyond the largest is the filter's way to fit a gyro that mirrors the rate, or has drifted."""
    estimates, gyros = computer.estimates, checks.gyros
    largest, doubt = math.sqrt(3.0) * checks.status.largest_bias_rad_s, 3.0 * norm(estimates.gyro_bias_sigma_rad_s)
    if (
        gyros.sensing.gyro < 0
    ):  # one that would still need such a bias stays out, since the loop would follow it at once
        for each in gyros.all:
            is_far = (
                each.fit.gyro.updated and norm(sub(each.fit.gyro.value, estimates.rate_rad_s)) > largest > 10.0 * doubt
            )
            if is_far and estimates.rate_valid and not each.health.part.healthy:
                raise_symptom(each.health, Symptom.MISLEADS)
    elif norm(estimates.gyro_bias_rad_s) - doubt > largest and is_checked(gyros.all[0].health, Symptom.MISLEADS):
        raise_symptom(gyros.all[gyros.sensing.gyro].health, Symptom.MISLEADS)
        ask_for_reset(checks.status, 0.0, True)


@kernel
def check_source(checks: AttitudeChecks, source: SourceCheck, computer: Computer) -> None:
    innovation, now = source.innovation, computer.time_s
    source.outvoted_rad *= innovation.innovation_rad > source.outvoted_rad / 3.0
    if source.outvoted_rad > 0.0:
        source.disputed_s = now
        count_symptom(source.health, Symptom.DISAGREES, True)
    elif innovation.test_ratio > 1.0:
        _dispute(checks, source, computer)
    else:
        source.agreed_s, source.slack_rad, source.disputed_since_s = now, innovation.slack_rad, math.inf
        count_symptom(source.health, Symptom.DISAGREES, False)


@kernel
def check_attitude(checks: AttitudeChecks, computer: Computer) -> None:
    status, now, has_rival_tracker = checks.status, computer.time_s, False
    for source in checks.all:
        if not status.started:
            source.agreed_s, source.disputed_since_s, source.support = -math.inf, math.inf, 0.0
            if (
                source.outvoted_rad > 0.0 and now - status.lost_s < 0.5 * RELAPSE_S
            ):  # so that it cannot restart the filter
                raise_symptom(source.health, Symptom.DISAGREES)
        elif source.innovation.time_s == now and not status.is_reset_asked:
            check_source(checks, source, computer)
            if has_rival_tracker and not _is_tracker(source):
                _judge_between_trackers(checks, source.innovation, now)
        has_rival_tracker |= _is_tracker(source) and (source.agreed_s < source.disputed_s or source.support != 0.0)
    if status.tracked_s - status.tracked_since_s > TRACKED_FOR_S:
        checks.gyros.confirmed_s = status.tracked_s
    _check_bias(checks, computer)
