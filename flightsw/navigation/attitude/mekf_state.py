"""What the MEKF holds, and how it starts and stops."""

import math
from collections.abc import Sequence

from firmware_interfaces.events import Notice, announce
from flightsw.core.computer import Computer
from flightsw.navigation.attitude.acquisition import Followed, Shortcut
from flightsw.navigation.attitude.measurements import Measurement, Tracker, VectorMeasurement, forget_alignment
from flightsw.navigation.attitude.rates import ATTITUDE, Rates, doubt_rate
from flightsw.navigation.attitude.references import References
from flightsw.navigation.attitude.triad import VectorObservation
from flightsw.navigation.kalman.sequential import SequentialKalman, forget, widen
from spacemath.compiled import Record, kernel
from spacemath.rotations import Quat

RELAPSE_S = 3000.0  # a restart this soon after the last doubts what was learned ten times as much
TRACKED_S, CALIBRATING_EVERY_S = 30.0, 10.0  # beside a steady tracker, other sensors are only calibrated
RELEARN_AFTER_S = 900.0  # an offset that has changed for good
OFFSET_DOUBT_T = 1e-6


class Mekf(Record):
    rates: Rates
    references: References
    trackers: Sequence[Tracker]
    vectors: Sequence[VectorMeasurement]
    measurements: Sequence[Measurement]
    kalman: SequentialKalman
    followed: Sequence[Followed]  # the field and the Sun, until it has started
    first_observation: VectorObservation
    shortcut: Shortcut
    started: bool
    is_settling: bool  # it has started, maybe more than once, since the attitude was last fit to use
    is_corrected: bool  # on this tick
    lost_s: float = -math.inf
    tracked_s: float = -math.inf
    tracked_since_s: float = math.inf
    doubt_variance: float  # of a learned bias, at a restart
    inflation: float = 1.0
    has_stray_dipole: bool
    accuser: int = -1  # the place of the measurement on whose word a lone gyro is out
    found: Notice
    lost: Notice


@kernel
def start(mekf: Mekf, computer: Computer, attitude: Quat, variance: float) -> None:
    mekf.started, computer.estimates.attitude, mekf.shortcut.tries = True, attitude, 0
    for followed in mekf.followed:
        forget(mekf.kalman, followed.at, 3, variance if followed.at == ATTITUDE else 0.0)
        followed.known = False
    computer.reference.valid = False  # so that guidance plans a slew from the new attitude
    for measurement in mekf.measurements:
        measurement.agreed_s, measurement.disputed_since_s = -math.inf, math.inf
    if not mekf.is_settling:
        announce(mekf.found, computer.time_s, math.sqrt(variance))
    mekf.is_settling = True


@kernel
def stop(mekf: Mekf, time_s: float) -> None:
    """Give up the attitude. The biases that were learned are kept, and doubted."""
    kalman = mekf.kalman
    mekf.inflation = min(1e4, 10.0 * mekf.inflation) if time_s - mekf.lost_s < RELAPSE_S else 1.0
    mekf.started, mekf.lost_s, mekf.tracked_since_s, kalman.active = False, time_s, math.inf, kalman.size
    mekf.first_observation.time_s = mekf.tracked_s = -math.inf
    forget(kalman, ATTITUDE, 3, 0.0)
    doubt_rate(mekf.rates, kalman, mekf.doubt_variance * mekf.inflation)
    for tracker in mekf.trackers:
        tracker.support, tracker.from_body, tracker.compared = 0.0, tracker.mounted, 0
    for vector in mekf.vectors:
        if vector.is_magnetometer:
            widen(kalman, vector.at, 3, min(vector.offset_variance, OFFSET_DOUBT_T**2 * mekf.inflation))
        forget_alignment(vector, kalman)
