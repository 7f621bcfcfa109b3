"""The field and the Sun as the on-board models give them, allowing for an orbit that has grown stale.

Drag moves a craft chiefly along its track. The filter holds that lead as a state, in seconds, and the field shows it.
"""

import math

from flightsw.core.computer import Computer
from flightsw.navigation.attitude.measurements import VectorMeasurement
from flightsw.navigation.kalman.sequential import SequentialKalman, forget, widen
from spacemath.arc import arc_at
from spacemath.compiled import Record, kernel
from spacemath.field_track import FieldTrack, follow_field
from spacemath.vectors import ZERO, Vec3, add_scaled, sub, unit

SURE_SIGMAS = 4.0  # a lead that is this plain is handed to the orbit


class References(Record):
    field: FieldTrack
    lead_at: int  # its place in the filter's state
    lead_s: float
    allowed_s: float  # the orbit's own σ of it, at the last tick


@kernel
def reference_of(references: References, vector: VectorMeasurement, computer: Computer) -> tuple[Vec3, Vec3]:
    """In inertial axes: what the sensor measures, and how that changes in a second along the orbit."""
    estimates, now, track = computer.estimates, computer.time_s, references.field
    if not vector.is_magnetometer:
        return unit(sub(arc_at(computer.ephemeris.sun, now), estimates.position_m)), ZERO
    follow_field(track, computer.ephemeris, now, 0.0, estimates.position_m, estimates.velocity_m_s)
    field = arc_at(track.arc, vector.sensor.time_s)
    drift = sub(arc_at(track.arc, vector.sensor.time_s + 1.0), field)
    return add_scaled(field, drift, references.lead_s), drift


@kernel
def widen_lead(references: References, kalman: SequentialKalman, computer: Computer) -> None:
    allowed_s = computer.estimates.lead_sigma_s
    if allowed_s < references.allowed_s:  # a fix, or a new orbit from the ground
        references.lead_s, references.field.end_s = 0.0, -1.0
        forget(kalman, references.lead_at, 1, allowed_s**2)
    else:
        widen(kalman, references.lead_at, 1, allowed_s**2 - references.allowed_s**2)
    references.allowed_s = allowed_s


@kernel
def correct_lead(references: References, kalman: SequentialKalman, computer: Computer) -> None:
    at = references.lead_at
    references.lead_s, kalman.correction[at] = references.lead_s + kalman.correction[at], 0.0
    if abs(references.lead_s) > SURE_SIGMAS * math.sqrt(abs(kalman.covariance[at * (kalman.size + 1)])):
        computer.orbit_news.lead_s, references.lead_s, references.field.end_s = references.lead_s, 0.0, -1.0
