"""The on-board models of the field and the Sun, for a user's code to compare its sensors with."""

from flightsw.core.computer import Computer
from spacemath.arc import arc_at
from spacemath.compiled import kernel
from spacemath.eclipse import sunlit_fraction
from spacemath.field_track import FieldTrack, follow_field
from spacemath.vectors import sub, unit


@kernel
def model_surroundings(track: FieldTrack, computer: Computer) -> None:
    estimates, now = computer.estimates, computer.time_s
    if estimates.orbit_valid:
        follow_field(track, computer.ephemeris, now, 0.0, estimates.position_m, estimates.velocity_m_s)
        sun = arc_at(computer.ephemeris.sun, now)
        estimates.field_model_T, estimates.sun_model = arc_at(track.arc, now), unit(sub(sun, estimates.position_m))
        estimates.in_eclipse = sunlit_fraction(estimates.position_m, sun) < 0.5
