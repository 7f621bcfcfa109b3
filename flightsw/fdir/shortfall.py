"""Whether an actuator does what it is told, judged over the last few seconds."""

import math

from flightsw.fdir.margins import NOISE_SIGMAS
from spacemath.compiled import Record, kernel

SCALE_DOUBT = 0.25  # of a command, for the actuator's gain, its lag and the error of its own sensor
MEMORY_LAGS = 12.0  # over so many of its lags, a step of command leaves a shortfall well inside that


class Shortfall(Record):
    noise: float
    memory_s: float
    mean: float  # of commanded less measured
    effort: float  # the fading peak of the command


def shortfall(lag_s: float, noise: float, noise_of_sum: float = 0.0) -> Shortfall:
    """`noise` is the σ of one measurement, and `noise_of_sum` that of its integral, if that is what is measured."""
    memory_s = max(1.0, MEMORY_LAGS * lag_s)
    return Shortfall(noise=NOISE_SIGMAS * (noise + math.sqrt(2.0) * noise_of_sum / memory_s), memory_s=memory_s)


@kernel
def unexplained(seen: Shortfall, commanded: float, measured: float, span_s: float) -> float:
    """From the means of both over `span_s`: by how much the shortfall exceeds what noise and scale can explain."""
    weight = min(1.0, span_s / seen.memory_s)
    seen.mean += weight * (commanded - measured - seen.mean)
    seen.effort = max(abs(commanded), seen.effort * (1.0 - 0.5 * weight))
    return abs(seen.mean) - seen.noise - SCALE_DOUBT * seen.effort
