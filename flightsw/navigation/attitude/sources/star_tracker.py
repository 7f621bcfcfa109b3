"""Star trackers, each of which gives a whole attitude."""

import math
from collections.abc import Sequence

from firmware_interfaces import datasheets
from firmware_interfaces.records import StarTrackerSample
from flightsw.core.device_state import Device
from flightsw.navigation.attitude.rates import ATTITUDE, CORE, RATE, adapt_to_miss
from flightsw.navigation.attitude.sources.base import Kind, SourceContext
from flightsw.navigation.attitude.state import (
    CALIBRATING_EVERY_S,
    RELEARN_AFTER_S,
    STEADY_AFTER_S,
    Mekf,
    start,
    turn_since_sample,
)
from flightsw.navigation.innovation import CONFIRMED_WITHIN_RAD, GATE_SIGMAS, RECENT_S, AttitudeInnovation
from flightsw.navigation.kalman.sequential import block, decouple, observe_row, put
from spacemath.compiled import Record, Task, kernel
from spacemath.rotations import Quat, angle_apart, conjugate, multiply, rotate, rotate_back, to_rotation_vector, turned
from spacemath.vectors import IDENTITY, Mat3, Vec3, dot, norm, row_of, scale, sub, trace, transpose

SHEETS = (datasheets.StarTracker,)
ALIGNMENT_RAD = 1e-3  # on top of the gate, for what is left of its alignment
MOUNTING_RAD = math.radians(0.5)  # how far from its data sheet a second tracker may be mounted
ALIGNING_SAMPLES = 200  # which leave a fourteenth of its noise in that alignment


class Tracker(Record):
    device: Device
    sample: StarTrackerSample
    innovation: AttitudeInnovation
    mounted: Quat  # from the body, as its data sheet has it
    from_body: Quat  # as it has been brought into line
    axes: Mat3  # its own, in body axes
    variance: Vec3
    compared: int  # samples, with the tracker that the estimate came from
    aligned_s: float  # when that comparison was last begun again
    agreed_s: float = -math.inf
    error: Vec3  # of its last sample from the estimate, in body axes


class Trackers(Record):
    all: Sequence[Tracker]
    restarts: int  # of the filter, as they last knew them


def build(context: SourceContext) -> Kind:
    flight = context.flight
    trackers = {
        name: Tracker(
            device=flight.devices[name],
            sample=flight.sample(name),
            mounted=conjugate(sheet.mounting_wxyz),
            from_body=conjugate(sheet.mounting_wxyz),
            axes=transpose(sheet.to_body),
            variance=[max(variance, 1e-18) for variance in sheet.variance(flight.period_s)],
        )
        for name, sheet in flight.config.all_of(datasheets.StarTracker).items()
    }
    innovations = {name: tracker.innovation for name, tracker in trackers.items()}
    return Kind(Task(use_trackers, Trackers(all=trackers.values())), innovations)


@kernel
def _is_being_aligned(tracker: Tracker, is_refused: bool, now: float) -> bool:
    """No two mountings agree, so each later tracker is brought into line with the first, by the mean of their difference."""
    aligned = turned(tracker.from_body, scale(tracker.error, -1.0))
    if not (tracker.device.reads_well and angle_apart(aligned, tracker.mounted) < MOUNTING_RAD):
        return False  # by its data sheet, so that a fault cannot walk the alignment away step by step
    has_moved = is_refused and not tracker.innovation.is_own_fault
    if has_moved and now - max(tracker.agreed_s, tracker.aligned_s) > RELEARN_AFTER_S:
        tracker.compared, tracker.aligned_s = 0, now
    if tracker.compared >= ALIGNING_SAMPLES or not (tracker.device.healthy or tracker.aligned_s > 0.0):
        return False
    tracker.compared += 1
    tracker.from_body = turned(tracker.from_body, scale(tracker.error, -1.0 / tracker.compared))
    return True


@kernel
def _fuse(tracker: Tracker, mekf: Mekf, then: Quat, age_s: float) -> None:
    kalman, now = mekf.kalman, mekf.computer.time_s
    tracker.compared = max(tracker.compared, ALIGNING_SAMPLES * (mekf.tracked_s == -math.inf))
    mekf.tracked_since_s = mekf.tracked_since_s if now - mekf.tracked_s < CALIBRATING_EVERY_S else now
    mekf.tracked_s, mekf.is_corrected = now, True
    if now - mekf.tracked_since_s > STEADY_AFTER_S and mekf.rates.dipole_at == 0:
        decouple(kalman, CORE)
    for index in range(3):
        own = row_of(tracker.axes, index)
        put(kalman.row, ATTITUDE, rotate(then, own))
        put(kalman.row, RATE, scale(own, age_s))
        white = dot(row_of(IDENTITY, index), tracker.variance)
        observe_row(kalman, dot(rotate(then, own), tracker.innovation.error), white, 0.0, 1.0)


@kernel
def _use(tracker: Tracker, mekf: Mekf) -> None:
    kalman, innovation, now = mekf.kalman, tracker.innovation, mekf.computer.time_s
    then, age_s = multiply(tracker.sample.attitude, tracker.from_body), now - tracker.sample.time_s
    measured = multiply(then, conjugate(turn_since_sample(mekf, tracker.sample.time_s)))
    stale = trace(block(kalman, RATE)) * age_s**2
    if not mekf.started:
        if tracker.device.healthy:
            start(mekf, measured, max(tracker.variance) + stale)
        return
    error = to_rotation_vector(multiply(measured, conjugate(mekf.computer.estimates.attitude)))
    variance, miss = max(0.0, trace(block(kalman, ATTITUDE))) + stale, norm(error)
    adapt_to_miss(mekf.rates, miss**2 / (variance + tracker.variance[0] + tracker.variance[1] + tracker.variance[2]))
    tolerance = GATE_SIGMAS * math.sqrt(max(tracker.variance)) + ALIGNMENT_RAD
    gate, in_body = math.sqrt(GATE_SIGMAS**2 * variance + tolerance**2), rotate_back(then, error)
    # The estimate's own error changes smoothly, so one that jumps about by most of itself is the tracker's.
    innovation.is_own_fault, tracker.error = norm(sub(in_body, tracker.error)) >= 0.8 * miss, in_body
    is_second = now - mekf.tracked_s < RECENT_S and tracker.agreed_s < mekf.tracked_s
    if is_second and _is_being_aligned(tracker, miss > gate, now):
        return
    innovation.time_s, innovation.innovation_rad, innovation.test_ratio = now, miss, miss / gate
    innovation.error, innovation.slack_rad = error, tolerance + miss
    innovation.fused = miss <= gate and tracker.device.healthy
    tracker.agreed_s = now if miss <= gate else tracker.agreed_s
    if innovation.fused:
        mekf.confirmed_s = now if is_second and innovation.slack_rad < CONFIRMED_WITHIN_RAD else mekf.confirmed_s
        _fuse(tracker, mekf, then, age_s)


@kernel
def use_trackers(trackers: Trackers, mekf: Mekf) -> None:
    mekf.has_two_trackers = len(trackers.all) > 1
    for tracker in trackers.all:
        if trackers.restarts != mekf.restarts:
            tracker.from_body, tracker.compared, tracker.agreed_s = tracker.mounted, 0, -math.inf
        if tracker.device.fresh:
            _use(tracker, mekf)
    trackers.restarts = mekf.restarts
