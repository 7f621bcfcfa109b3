"""The field as the on-board model gives it, allowing for an orbit that has grown stale.

Drag moves a craft chiefly along its track. The filter holds that lead as a state, in seconds, and the field shows it.
"""

import math

from flightsw.core.computer import Computer
from flightsw.navigation.innovation import GATE_SIGMAS
from flightsw.navigation.kalman.sequential import SequentialKalman, forget, widen
from spacemath.arc import arc_at
from spacemath.compiled import Record, kernel
from spacemath.field_track import FieldTrack, follow_field
from spacemath.vectors import Vec3, add_scaled, sub


class FieldModel(Record):
    track: FieldTrack
    lead_at: int  # its place in the filter's state
    lead_s: float
    allowed_s: float  # the orbit's own σ of it, at the last tick


@kernel
def field_at(model: FieldModel, time_s: float, computer: Computer) -> tuple[Vec3, Vec3]:
    """In inertial axes: the field at a recent time, and how it changes in a second along the orbit."""
    estimates, track = computer.estimates, model.track
    follow_field(track, computer.ephemeris, computer.time_s, 0.0, estimates.position_m, estimates.velocity_m_s)
    field = arc_at(track.arc, time_s)
    drift = sub(arc_at(track.arc, time_s + 1.0), field)
    return add_scaled(field, drift, model.lead_s), drift


@kernel
def follow_lead(model: FieldModel, kalman: SequentialKalman, computer: Computer) -> None:
    """Take its correction, hand a lead that is plain to the orbit, and widen it as the orbit grows stale."""
    at, allowed_s = model.lead_at, computer.estimates.lead_sigma_s
    model.lead_s, kalman.correction[at] = model.lead_s + kalman.correction[at], 0.0
    if allowed_s < model.allowed_s:  # a fix, or a new orbit from the ground
        model.lead_s, model.track.end_s = 0.0, -1.0
        forget(kalman, at, 1, allowed_s**2)
    elif abs(model.lead_s) > GATE_SIGMAS * math.sqrt(abs(kalman.covariance[at * (kalman.size + 1)])):
        computer.orbit_news.lead_s = model.lead_s
    widen(kalman, at, 1, max(0.0, allowed_s**2 - model.allowed_s**2))
    model.allowed_s = allowed_s


@kernel
def hand_over_lead(model: FieldModel, computer: Computer) -> None:
    """At the end of the tick in which the orbit was told of it."""
    if computer.orbit_news.lead_s != 0.0:
        model.lead_s, model.track.end_s = 0.0, -1.0
