"""Whose fault it is when the MEKF's estimate has to go. An isolation that its symptom outlives is undone."""

import math

from firmware_interfaces.events import announce
from flightsw.core.computer import Computer
from flightsw.fdir.gyro_vote import misfits
from flightsw.fdir.health import Symptom, isolate, restore
from flightsw.navigation.attitude.disputes import CROSS_CHECK_S, DOUBT_AFTER_S
from flightsw.navigation.attitude.measurements import Measurement, VectorMeasurement
from flightsw.navigation.attitude.mekf_state import Mekf, stop
from flightsw.navigation.attitude.rates import RATE
from flightsw.navigation.kalman.sequential import forget
from spacemath.compiled import kernel
from spacemath.rotations import from_rotation_vector, rotate_back
from spacemath.vectors import ZERO, Vec3, clamp, dot, mat_add_scaled, matvec, norm, skew, sub, unit

MISFIT_RAD_S = math.radians(0.3)
SUPPORT_MEMORY_S, CLEAR_SUPPORT = 300.0, 0.4
LEAST_GAP_RAD = math.radians(0.4)  # between trackers, for the coarse sensors to judge it


@kernel
def blames_gyro(mekf: Mekf, disputant: Measurement, time_s: float) -> bool:
    """If the gyro that carried a disputed estimate does not fit Euler's equation either, it is at fault."""
    sensing = mekf.rates.sensing
    is_lasting = disputant.monitor.healthy and time_s - disputant.agreed_s > 1.0 and time_s - disputant.disputed_s < 3.0
    if not (
        is_lasting and len(sensing.gyros) == 1 and sensing.gyro == 0 and misfits(sensing.gyros[0], MISFIT_RAD_S, 0.05)
    ):
        return False
    isolate(sensing.gyros[0].monitor, time_s, Symptom.MISLEADS)
    mekf.accuser = disputant.place
    return True


@kernel
def give_way(mekf: Mekf, disputant: Measurement, miss: float, time_s: float) -> None:
    sensing = mekf.rates.sensing
    if sensing.gyro >= 0 and time_s - sensing.dissent_s < CROSS_CHECK_S:  # the gyro in use led the estimate astray
        restore(sensing.gyros[sensing.dissenter].monitor, time_s)
        isolate(sensing.gyros[sensing.gyro].monitor, time_s, Symptom.OUTVOTED)
        sensing.lead, sensing.dissent_s = sensing.dissenter, -math.inf
        forget(mekf.kalman, RATE, 3, mekf.rates.bias_variance)
    elif sensing.gyro < 0 and disputant.place == mekf.accuser and not misfits(sensing.gyros[0], MISFIT_RAD_S, 0.05):
        restore(sensing.gyros[0].monitor, time_s)  # the dispute has gone on without it
        isolate(disputant.monitor, time_s, Symptom.DISAGREES)
        mekf.accuser = -1
    announce(mekf.lost, time_s, miss)
    stop(mekf, time_s)


@kernel
def doubt_bias(mekf: Mekf, computer: Computer) -> None:
    """A bias far beyond the largest is the filter making excuses for a gyro that mirrors the rate, or has drifted."""
    rates, estimates = mekf.rates, computer.estimates
    largest, doubt = math.sqrt(3.0) * rates.largest_bias_rad_s, 3.0 * norm(estimates.gyro_bias_sigma_rad_s)
    if not rates.on_gyro:  # one that would still need such a bias stays out, since the loop would follow it at once
        for gyro in rates.sensing.gyros:
            is_far = gyro.updated and norm(sub(gyro.value, rates.rate_rad_s)) > largest > 10.0 * doubt
            if is_far and not gyro.monitor.healthy:
                isolate(gyro.monitor, computer.time_s, Symptom.MISLEADS)
    elif norm(rates.bias_rad_s) - doubt > largest:
        monitor = rates.sensing.gyros[rates.sensing.gyro].monitor
        isolate(monitor, computer.time_s, Symptom.MISLEADS)
        if not monitor.healthy:
            rates.bias_rad_s = ZERO
            stop(mekf, computer.time_s)


@kernel
def _outvote_trackers(mekf: Mekf, miss: float, time_s: float) -> None:
    """Those that the estimate follows cannot vouch for it."""
    for tracker in mekf.trackers:
        if tracker.monitor.healthy and tracker.disputed_s < tracker.agreed_s:
            isolate(tracker.monitor, time_s, Symptom.MISLEADS)
            tracker.outvoted_rad = miss
        elif tracker.support > 0.0:
            restore(tracker.monitor, time_s)
            tracker.outvoted_rad = 0.0
    announce(mekf.lost, time_s, miss)
    stop(mekf, time_s)


@kernel
def weigh_trackers(mekf: Mekf, vector: VectorMeasurement, true: Vec3, time_s: float) -> bool:
    """The coarse sensors judge between two trackers. Returns whether they have found against the one in use.

    They are taken as they were calibrated while two trackers last agreed, since what came later is one tracker's word.
    """
    sensor, agreeing = vector.sensor, 0
    for tracker in mekf.trackers:
        agreeing += time_s - tracker.agreed_s < CROSS_CHECK_S and tracker.slack_rad < LEAST_GAP_RAD
    if agreeing > 1:
        vector.is_vouched, vector.vouched_matrix = (
            True,
            mat_add_scaled(sensor.distortion, skew(vector.misalignment), 1.0),
        )
    if agreeing > 1 or not vector.is_vouched:
        vector.vouched_offset_T = sensor.offset_T
    for tracker in mekf.trackers:
        gap = norm(tracker.error)
        if not (tracker.agreed_s < tracker.disputed_s and gap > LEAST_GAP_RAD and tracker.is_steady):
            tracker.support = 0.0
        elif time_s - tracker.disputed_s < CROSS_CHECK_S and time_s - mekf.tracked_s < CROSS_CHECK_S:
            seen = sub(sub(sensor.value, vector.vouched_offset_T), matvec(vector.vouched_matrix, true))
            seen, ours = unit(seen), unit(true)
            apart = sub(rotate_back(from_rotation_vector(tracker.error), ours), ours)
            favour = clamp(2.0 * dot(sub(seen, ours), apart) / (dot(apart, apart) + 1e-12) - 1.0, -3.0, 3.0)
            weight = dot(apart, apart) / min(gap, 1.0) ** 2 * sensor.interval_s / SUPPORT_MEMORY_S
            tracker.support += (favour - tracker.support) * weight
            if tracker.support > CLEAR_SUPPORT:
                _outvote_trackers(mekf, gap, time_s)
                return True
    return False


@kernel
def doubt_trackers(mekf: Mekf, miss: float, time_s: float) -> bool:
    """One fault cannot spoil both the field and the Sun. Returns whether both have long disputed a lone tracker."""
    field = sun = False
    for vector in mekf.vectors:
        is_lasting = time_s - vector.agreed_s > DOUBT_AFTER_S and time_s - vector.disputed_s < CROSS_CHECK_S
        field |= is_lasting and vector.is_magnetometer
        sun |= is_lasting and not vector.is_magnetometer
    vouching = 0
    for tracker in mekf.trackers:
        vouching += tracker.monitor.healthy and time_s - tracker.agreed_s < CROSS_CHECK_S
    if not (field and sun and vouching == 1):
        return False
    _outvote_trackers(mekf, miss, time_s)
    for vector in mekf.vectors:
        restore(vector.monitor, time_s)
    return True


@kernel
def is_last_field(mekf: Mekf, vector: VectorMeasurement, time_s: float) -> bool:
    """Whether every magnetometer now disputes the estimate. One fault cannot explain that, unless it misled the estimate."""
    others = disputing = 0
    for other in mekf.vectors:
        if other.is_magnetometer and other.place != vector.place:
            others, disputing = others + 1, disputing + (not other.monitor.healthy)
    is_lasting = vector.monitor.counts[Symptom.DISAGREES.value] > 0.5 * vector.monitor.needed[Symptom.DISAGREES.value]
    is_doubtful = vector.is_magnetometer and vector.monitor.healthy and time_s - mekf.tracked_s > CROSS_CHECK_S
    return is_doubtful and is_lasting and 0 < others == disputing
