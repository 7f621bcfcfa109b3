"""What the MEKF holds, and how it starts and stops."""

import math
from collections.abc import Sequence

from firmware_interfaces.events import Notice, announce
from flightsw.core.computer import Computer
from flightsw.navigation.attitude.acquisition import Followed, RawReadings
from flightsw.navigation.attitude.gyro_propagation import turn_since
from flightsw.navigation.attitude.rates import ATTITUDE, Rates, doubt_rate
from flightsw.navigation.attitude.triad import VectorObservation
from flightsw.navigation.innovation import RECENT_S, AttitudeInnovation, FilterStatus
from flightsw.navigation.kalman.sequential import SequentialKalman, forget
from spacemath.compiled import Task, kernel
from spacemath.rotations import Quat

STEADY_AFTER_S, CALIBRATING_EVERY_S = 30.0, 10.0  # beside a steady tracker, other sensors are only calibrated
RELEARN_AFTER_S = 900.0  # of refused samples, for a calibration that has changed for good


class Mekf(FilterStatus):
    computer: Computer
    kalman: SequentialKalman
    rates: Rates
    sources: Sequence[Task]  # one for each kind
    innovations: Sequence[AttitudeInnovation]
    followed: Sequence[Followed]  # directions, until it has started
    first_observation: VectorObservation
    raw: RawReadings
    has_found_calibrated: bool  # it started from those
    has_two_trackers: bool
    confirmed_s: float = -math.inf  # when they last agreed
    restarts: int
    is_settling: bool  # it has started, maybe more than once, since the attitude was last fit to use
    is_corrected: bool  # on this tick
    doubt_variance: float  # of a learned bias, at a restart
    inflation: float = 1.0  # of such doubts
    found: Notice
    lost: Notice


@kernel
def turn_since_sample(mekf: Mekf, time_s: float) -> Quat:
    return turn_since(mekf.rates.propagation, mekf.computer.time_s - time_s, mekf.computer.period_s)


@kernel
def is_confirmed(mekf: Mekf) -> bool:
    """By two trackers. What is learnt at any other time rests on the word of one."""
    return mekf.computer.time_s - mekf.confirmed_s < RECENT_S


@kernel
def start(mekf: Mekf, attitude: Quat, variance: float) -> None:
    computer = mekf.computer
    mekf.started, computer.estimates.attitude, mekf.raw.tries = True, attitude, 0
    for followed in mekf.followed:
        forget(mekf.kalman, followed.at, 3, 0.0)
        followed.known = False
    forget(mekf.kalman, ATTITUDE, 3, variance)
    computer.reference.valid = False  # so that guidance plans a slew from the new attitude
    if not mekf.is_settling:
        announce(mekf.found, computer.time_s, math.sqrt(variance))
    mekf.is_settling = True


@kernel
def stop(mekf: Mekf) -> None:
    """Give up the attitude. The biases that were learned are kept and doubted, ten times as much if it was only just found."""
    kalman, time_s = mekf.kalman, mekf.computer.time_s
    mekf.inflation = min(1e4, 10.0 * mekf.inflation) if time_s - mekf.lost_s < 3.0 * RELEARN_AFTER_S else 1.0
    mekf.started = mekf.computer.estimates.attitude_valid = False
    mekf.restarts, mekf.lost_s, mekf.tracked_since_s, kalman.active = mekf.restarts + 1, time_s, math.inf, kalman.size
    mekf.first_observation.time_s = mekf.tracked_s = -math.inf
    forget(kalman, ATTITUDE, 3, 0.0)
    doubt_rate(mekf.rates, kalman, mekf.doubt_variance * mekf.inflation)
