"""Whether an actuator does what it is told, judged over the last few seconds."""

from spacemath.compiled import Record, kernel

# Of the limit and of the command, these shares may go unexplained.
FRICTION_SHARE, OFFSET_SHARE, SCALE_SHARE = 0.1, 0.01, 0.25
SIGMAS = 6.0


class Response(Record):
    limit: float
    noise: float
    memory_s: float
    shortfall: float  # commanded less measured, averaged
    effort: float  # the fading peak of the command
    motion: float  # averaged likewise


def response(limit: float, lag_s: float, noise: float, noise_of_sum: float = 0.0) -> Response:
    """`noise` is the σ of one measurement, and `noise_of_sum` that of its integral, if that is what is measured."""
    memory_s = max(1.0, 12.0 * lag_s)
    return Response(limit=limit, noise=SIGMAS * (noise + 1.5 * noise_of_sum / memory_s), memory_s=memory_s)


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
        > seen.noise + (OFFSET_SHARE if drives else FRICTION_SHARE) * seen.limit + SCALE_SHARE * seen.effort
    )
