"""The inertial field along the orbit just ahead, so that the harmonic sum is not needed at every step."""

from spacemath.arc import Arc, arc_at, fit_arc
from spacemath.compiled import Record, kernel
from spacemath.ephemeris import Ephemeris, inertial_harmonics
from spacemath.gravity import propagate
from spacemath.harmonics import Harmonics
from spacemath.vectors import ZERO, Vec3

SPAN_S = 8.0  # a parabola over this span stays within 0.01 nT in low orbit


class FieldTrack(Record):
    end_s: float = -1.0
    arc: Arc


@kernel
def follow_harmonics(
    track: FieldTrack,
    model: Harmonics,
    ephemeris: Ephemeris,
    time_s: float,
    ahead_s: float,
    position: Vec3,
    velocity: Vec3,
) -> None:
    """Make the arc hold from now until `ahead_s` from now."""
    if time_s + ahead_s <= track.end_s or model.degree == 0:
        return
    span = max(SPAN_S, ahead_s)
    first = middle = ZERO
    last = (
        arc_at(track.arc, time_s) if time_s <= track.end_s else inertial_harmonics(model, ephemeris, time_s, position)
    )
    for at_s in (time_s, time_s + 0.5 * span):
        position, velocity = propagate(ephemeris, at_s, position, velocity, 0.5 * span, ZERO)
        first, middle, last = middle, last, inertial_harmonics(model, ephemeris, at_s + 0.5 * span, position)
    fit_arc(track.arc, time_s, span, first, middle, last)
    track.end_s = time_s + span


@kernel
def follow_field(
    track: FieldTrack, ephemeris: Ephemeris, time_s: float, ahead_s: float, position: Vec3, velocity: Vec3
) -> None:
    follow_harmonics(track, ephemeris.field, ephemeris, time_s, ahead_s, position, velocity)
