"""A slowly changing vector, followed over a span of time by a parabola."""

from spacemath.compiled import Record, kernel
from spacemath.vectors import Vec3, add, add_scaled, scale, sub


class Arc(Record):
    start_s: float
    value: Vec3
    slope: Vec3
    curve: Vec3


@kernel
def fit_arc(arc: Arc, start_s: float, span_s: float, first: Vec3, middle: Vec3, last: Vec3) -> None:
    bend = add_scaled(add(first, last), middle, -2.0)
    arc.start_s = start_s
    arc.value = first
    arc.slope = scale(add_scaled(sub(last, first), bend, -2.0), 1.0 / span_s)
    arc.curve = scale(bend, 2.0 / (span_s * span_s))


@kernel
def arc_at(arc: Arc, time_s: float) -> Vec3:
    elapsed = time_s - arc.start_s
    return add_scaled(arc.value, add_scaled(arc.slope, arc.curve, elapsed), elapsed)
