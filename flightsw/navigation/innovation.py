"""All that passes between the filters and FDIR. A filter estimates and never isolates; FDIR decides and never touches a covariance."""

import math

from spacemath.compiled import Record, kernel
from spacemath.vectors import Vec3

GATE_SIGMAS = 5.0  # every filter refuses a sample beyond this
RECENT_S = 3.0  # two samples within this of each other speak of the same estimate
CONFIRMED_WITHIN_RAD = math.radians(0.4)  # trackers that are nearer than this are beyond a coarse sensor's judgement


class Innovation(Record):
    """What a filter made of a sensor's last sample."""

    time_s: float = -math.inf  # of that tick
    test_ratio: float  # the size of the innovation over that of the gate, so a sample is refused above 1
    fused: bool


class AttitudeInnovation(Innovation):
    kind: int  # sensors that measure the same thing share it
    interval_s: float
    innovation_rad: float
    error: Vec3  # inertial: the turn of the estimate that would explain it
    slack_rad: float  # how far wrong the estimate could be without this sample showing it
    is_own_fault: (
        bool  # no error of the estimate could explain it: a field has the wrong strength, or a tracker jumps about
    )
    direction: Vec3  # inertial: what it measures, about which it sees no turn. It is zero for a tracker
    confirmed_direction: Vec3  # where it finds that, as it was calibrated while two trackers last agreed


class FilterStatus(Record):
    """Of the attitude filter."""

    started: bool
    lost_s: float = -math.inf  # when it last gave its attitude up
    tracked_s: float = -math.inf  # when it last fused a tracker, and since when it has done so steadily
    tracked_since_s: float = math.inf
    largest_bias_rad_s: float  # of a gyro, on each axis
    is_reset_asked: bool
    is_bias_false: bool
    miss_rad: float


@kernel
def ask_for_reset(status: FilterStatus, miss_rad: float, is_bias_false: bool) -> None:
    """The filter gives its attitude up on its next turn. `miss_rad` is for the event, and 0 asks for none."""
    status.is_reset_asked, status.miss_rad, status.is_bias_false = True, miss_rad, is_bias_false
