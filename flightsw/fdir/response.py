"""Whether an actuator does what it is told, judged over the last few seconds."""

import math

from flightsw.core.build_context import BuildContext
from spacemath.compiled import Record, kernel

# Of the limit and of the command, these shares may go unexplained.
OFFSET_SHARE, SCALE_SHARE = 0.01, 0.25
SIGMAS = 6.0


class Response(Record):
    limit: float
    friction_share: float
    noise: float
    memory_s: float
    shortfall: float  # commanded less measured, averaged
    effort: float  # the fading peak of the command
    motion: float  # averaged likewise


def response(context: BuildContext, limit: float, lag_s: float, noise: float, noise_of_sum: float = 0.0) -> Response:
    """`noise` is the σ of one measurement, and `noise_of_sum` that of its integral, if that is what is measured."""
    memory_s = max(1.0, 12.0 * lag_s)
    return Response(
        limit=limit,
        friction_share=context.fdir.friction_share,
        noise=SIGMAS * (noise + 1.5 * noise_of_sum / memory_s),
        memory_s=memory_s,
    )


@kernel
def misses_command(seen: Response, commanded: float, measured: float, span_s: float, motion: float) -> bool:
    """From the means of both over `span_s`. Friction explains only a shortfall in the direction of `motion`, if there is any."""
    weight = min(1.0, span_s / seen.memory_s)
    seen.shortfall += weight * (commanded - measured - seen.shortfall)
    seen.motion += weight * (motion - seen.motion)
    seen.effort = max(abs(commanded), seen.effort * (1.0 - 0.5 * weight))
    drives = seen.shortfall * motion < 0.0 and seen.shortfall * seen.motion < 0.0 and seen.shortfall * measured < 0.0
    return (
        abs(seen.shortfall)
        > seen.noise + (OFFSET_SHARE if drives else seen.friction_share) * seen.limit + SCALE_SHARE * seen.effort
    )


class Polarity(Record):
    """How changes of the measurement go with those of the command. No offset disturbs that, however small they are."""

    least_variance: float  # of those changes, for it to mean anything
    commanded: float  # each smoothed briefly, and over longer
    usually_commanded: float
    measured: float
    usually_measured: float
    variance: float
    measured_variance: float
    covariance: float


@kernel
def is_reversed(seen: Polarity, commanded: float, measured: float, weight: float) -> bool:
    """`weight` is that of one sample in the brief smoothing, which must outlast the actuator's lag."""
    seen.commanded += weight * (commanded - seen.commanded)
    seen.measured += weight * (measured - seen.measured)
    change, answer = seen.commanded - seen.usually_commanded, seen.measured - seen.usually_measured
    seen.usually_commanded += 0.1 * weight * change
    seen.usually_measured += 0.1 * weight * answer
    seen.variance += 0.1 * weight * (change * change - seen.variance)
    seen.covariance += 0.1 * weight * (change * answer - seen.covariance)
    seen.measured_variance += 0.1 * weight * (answer * answer - seen.measured_variance)
    is_mirrored = seen.covariance < -0.7 * math.sqrt(seen.variance * seen.measured_variance)
    return is_mirrored and min(seen.variance, seen.measured_variance) > seen.least_variance and change * answer < 0.0
