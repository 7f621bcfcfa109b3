"""The MEKF's update from a star tracker."""

import math

from flightsw.core.computer import Computer
from flightsw.fdir.health import Symptom, count_symptom
from flightsw.navigation.attitude.blame import blames_gyro, give_way
from flightsw.navigation.attitude.disputes import CROSS_CHECK_S, agree, dispute
from flightsw.navigation.attitude.gyro_propagation import turn_since
from flightsw.navigation.attitude.measurements import Tracker
from flightsw.navigation.attitude.mekf_state import CALIBRATING_EVERY_S, RELEARN_AFTER_S, TRACKED_S, Mekf, start
from flightsw.navigation.attitude.rates import ATTITUDE, CORE, RATE
from flightsw.navigation.kalman.sequential import block, decouple, observe_row, put
from flightsw.navigation.kalman.two_vector import GATE_SIGMAS
from spacemath.compiled import kernel
from spacemath.rotations import angle_apart, conjugate, multiply, rotate, rotate_back, to_rotation_vector, turned
from spacemath.vectors import IDENTITY, Vec3, clamp, dot, norm, row_of, scale, sub, trace

TRACKER_ALLOWANCE_RAD = 1e-3  # on top of the gate, for its alignment
MOUNTING_RAD, ALIGNING_SAMPLES = math.radians(0.5), 200
ERRATIC_SHARE, CLEARING_SHARE = 0.8, 0.35


@kernel
def _is_near_mounting(tracker: Tracker, error: Vec3) -> bool:
    """As its data sheet has it, so that a fault cannot walk the alignment away step by step."""
    aligned = turned(tracker.from_body, scale(error, -1.0))
    return angle_apart(aligned, tracker.mounted) < MOUNTING_RAD


@kernel
def _align(tracker: Tracker, error: Vec3) -> None:
    """No two mountings agree, so each later tracker is brought into line with the first, by the mean of their difference."""
    tracker.compared += 1
    tracker.from_body = turned(tracker.from_body, scale(error, -1.0 / tracker.compared))


@kernel
def use_tracker(mekf: Mekf, tracker: Tracker, computer: Computer) -> None:
    kalman, rates, now = mekf.kalman, mekf.rates, computer.time_s
    age_s = now - tracker.sample.time_s
    since = turn_since(rates.propagation, age_s, computer.period_s)
    then = multiply(tracker.sample.attitude, tracker.from_body)
    measured, stale = multiply(then, conjugate(since)), trace(block(kalman, RATE)) * age_s**2
    if not mekf.started:
        if tracker.monitor.healthy and not (tracker.outvoted_rad > 0.0 and now - mekf.lost_s < RELEARN_AFTER_S):
            start(mekf, computer, measured, max(tracker.variance) + stale)
        return
    error = to_rotation_vector(multiply(measured, conjugate(computer.estimates.attitude)))
    variance, miss = max(0.0, trace(block(kalman, ATTITUDE))) + stale, norm(error)
    if not rates.on_gyro:  # torques that are left out show as misses larger than their σ
        surprise = miss**2 / (variance + tracker.variance[0] + tracker.variance[1] + tracker.variance[2])
        rates.agitation = clamp(rates.agitation * math.exp(0.1 * (min(surprise, 25.0) - 1.5)), 1.0, 1e12)
    tolerance = GATE_SIGMAS * math.sqrt(max(tracker.variance)) + TRACKER_ALLOWANCE_RAD
    gate = math.sqrt(GATE_SIGMAS**2 * variance + tolerance**2)
    # The estimate's own error changes smoothly, so one that jumps about is the tracker's.
    in_body = rotate_back(then, error)
    tracker.is_steady, tracker.error = norm(sub(in_body, tracker.error)) < ERRATIC_SHARE * miss, in_body
    is_second = now - mekf.tracked_s < CROSS_CHECK_S and tracker.agreed_s < mekf.tracked_s
    if is_second and now >= tracker.monitor.self_evident_until_s and _is_near_mounting(tracker, in_body):
        if tracker.is_steady and now - max(tracker.agreed_s, tracker.aligned_s) > RELEARN_AFTER_S and miss > gate:
            tracker.compared, tracker.aligned_s = 0, now
        if tracker.compared < ALIGNING_SAMPLES and (tracker.monitor.healthy or tracker.aligned_s > 0.0):
            _align(tracker, in_body)
            return
    tracker.outvoted_rad *= miss > CLEARING_SHARE * tracker.outvoted_rad
    if miss > gate or tracker.outvoted_rad > 0.0:
        is_erratic = rates.on_gyro and not tracker.is_steady
        if tracker.outvoted_rad > 0.0:
            tracker.disputed_s = now
            count_symptom(tracker.monitor, Symptom.DISAGREES, True, now)
        elif blames_gyro(mekf, tracker, now) or dispute(
            mekf.measurements, tracker, error, miss > 2.0 * gate, is_erratic, now
        ):
            give_way(mekf, tracker, miss, now)
        return
    agree(tracker, tolerance + miss, now)
    if tracker.monitor.healthy:
        tracker.compared = max(tracker.compared, ALIGNING_SAMPLES * (mekf.tracked_s == -math.inf))
        mekf.tracked_since_s = mekf.tracked_since_s if now - mekf.tracked_s < CALIBRATING_EVERY_S else now
        mekf.tracked_s, mekf.is_corrected = now, True
        if now - mekf.tracked_since_s > TRACKED_S and rates.dipole_at == 0:
            decouple(kalman, CORE)
        for index in range(3):
            own = row_of(tracker.axes, index)
            put(kalman.row, ATTITUDE, rotate(then, own))
            put(kalman.row, RATE, scale(own, age_s))
            white = dot(row_of(IDENTITY, index), tracker.variance)
            observe_row(kalman, dot(rotate(then, own), error), white, 0.0, 1.0)
