"""When a sensor and the estimate disagree, which of them is wrong."""

import math
from collections.abc import Sequence

from flightsw.fdir.health import Symptom, count_symptom
from flightsw.navigation.attitude.measurements import Measurement
from spacemath.compiled import kernel
from spacemath.vectors import Vec3, norm, reject

CROSS_CHECK_S = 3.0
DOUBT_AFTER_S = 5.0  # of a dispute that no other sensor can settle, before the filter doubts itself


@kernel
def _is_cross_checked(measurements: Sequence[Measurement], error: Vec3, time_s: float) -> bool:
    """Whether a healthy sensor would have noticed this error in the estimate, and has not."""
    for measurement in measurements:  # kernels have no generators
        if (
            measurement.monitor.healthy
            and measurement.disputed_since_s > time_s
            and time_s - measurement.agreed_s < CROSS_CHECK_S
            and norm(reject(error, measurement.blind_axis)) > measurement.slack_rad
        ):
            return True
    return False


@kernel
def _disputants(measurements: Sequence[Measurement], time_s: float) -> int:
    count = 0
    for measurement in measurements:
        count += measurement.monitor.healthy and time_s - measurement.disputed_s < CROSS_CHECK_S
    return count


@kernel
def agree(measurement: Measurement, slack_rad: float, time_s: float) -> None:
    measurement.agreed_s, measurement.slack_rad, measurement.disputed_since_s = time_s, slack_rad, math.inf
    count_symptom(measurement.monitor, Symptom.DISAGREES, False, time_s)


@kernel
def dispute(
    measurements: Sequence[Measurement],
    own: Measurement,
    error: Vec3,
    is_gross: bool,
    is_outranked: bool,
    time_s: float,
) -> bool:
    """Note a sample outside its gate, and return whether the estimate must give way.

    It does not to a sensor that another contradicts, nor to a lone one that is worse than those it came from.
    """
    own.disputed_since_s, own.disputed_s = min(own.disputed_since_s, time_s), time_s
    is_alone = _disputants(measurements, time_s) < 2
    if not own.monitor.healthy or _is_cross_checked(measurements, error, time_s) or (is_outranked and is_alone):
        own.disputed_since_s = time_s
        count_symptom(own.monitor, Symptom.DISAGREES, is_gross, time_s)
        return False
    return time_s - own.disputed_since_s > DOUBT_AFTER_S
