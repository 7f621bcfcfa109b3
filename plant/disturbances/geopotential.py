"""The Earth's gravity beyond its first zonal terms. Like the magnetic field, it is followed by a parabola along the orbit."""

from plant.craft import Craft, Loads
from plant.disturbances.base import Disturbance, DisturbanceContext
from spacemath.arc import arc_at
from spacemath.clock import Clock
from spacemath.compiled import Record, kernel
from spacemath.field_track import FieldTrack, follow_harmonics
from spacemath.geopotential import rest_of_egm96
from spacemath.harmonics import Harmonics
from spacemath.vectors import add, norm


class Geopotential(Record):
    craft: Craft
    model: Harmonics
    track: FieldTrack
    geopotential_m_s2: float


@kernel
def prepare(field: Geopotential, craft: Craft) -> None:
    position, velocity = craft.truth.position_m, craft.truth.velocity_m_s
    follow_harmonics(field.track, field.model, craft.ephemeris, craft.time_s, craft.period_s, position, velocity)


@kernel
def add_load(field: Geopotential, loads: Loads) -> None:
    loads.gravity_m_s2 = add(loads.gravity_m_s2, arc_at(field.track.arc, field.craft.time_s + loads.elapsed_s))


@kernel
def observe(field: Geopotential, clock: Clock) -> None:
    field.geopotential_m_s2 = norm(arc_at(field.track.arc, clock.time_s))


def build(context: DisturbanceContext) -> Disturbance | None:
    if not (degree := context.environment.gravity_degree):
        return None
    field = Geopotential(craft=context.craft, model=rest_of_egm96(degree, context.craft.ephemeris.zonal))
    return Disturbance(field, "geopotential_m_s2", observe, prepare, add_load)
