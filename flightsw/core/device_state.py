"""What flight software keeps about each device, for FDIR, sensing and navigation to share."""

import math
from collections.abc import Sequence

from firmware_interfaces.events import Notice
from firmware_interfaces.records import Sample
from spacemath.compiled import Floats, Record
from spacemath.vectors import Mat3, Vec3


class Health(Record):
    healthy: bool = True
    counts: Floats  # for each symptom
    needed: Floats  # the count that makes a fault, which is infinite for a check that is off
    first_isolation_s: float
    isolation_s: float
    relapses: int
    retries: int
    suspect_until_s: float = -math.inf
    self_evident_until_s: float = -math.inf  # the same for a fault that needed no other device's word
    failed: Notice
    recovered: Notice
    cleared: Notice


class Monitor(Health):
    sample: Sample
    values: Floats  # the sample without its header
    least: float  # bounds on the length of the values
    most: float
    oldest_s: float  # that a sample may be
    may_be_blind: bool
    is_noisy: bool
    fresh: bool  # this tick brought a new sample that passed the checks
    newest_s: float = -math.inf
    heard_s: float = math.inf
    signature: float  # changes when any value does
    repeats: int
    stuck_repeats: int
    noisy_below: float  # the size under which one axis never repeats for long, or 0 if it may
    last: Vec3
    axis_repeats: Vec3


class VectorSensor(Record):
    monitor: Monitor
    to_body: Mat3  # with the calibration
    offset: Vec3  # in body axes
    variance: float  # of one axis of one sample
    lasting_variance: float  # of what this sample shares with its neighbours, such as albedo
    walk_variance: float  # of the bias, in a second
    interval_s: float
    lifetime_s: float
    offset_T: Vec3  # a magnetometer's, as learned in flight, in body axes
    distortion: Mat3
    misfit: float  # a gyro's: the fading peak of its squared difference from Euler's equation
    activity: float  # fading alike: the difference that a wholly wrong inertia could have made

    updated: bool  # this tick
    value: Vec3  # body axes
    time_s: float = -math.inf
    previous: Vec3
    previous_time_s: float = -math.inf


class Gyros(Record):
    gyros: Sequence[VectorSensor]
    gyro: int  # the one in use, or −1
    lead: int  # the same, unless it is outvoted on this tick
    dissenter: int  # a spare that disagrees with it, and has shown no fault of its own
    dissent_s: float = -math.inf
    vouched_s: float = -math.inf  # when a tracker last bore out the one in use


class Magnetometers(Gyros):
    """As well as the gyros."""

    magnetometers: Sequence[VectorSensor]
    magnetometer: int
