"""The Sun's direction, from Sun sensors and from arrays of photodiodes."""

from firmware_interfaces.datasheets import Photodiodes, SunSensor
from flightsw.navigation.attitude.sources.base import Kind, SourceContext
from flightsw.navigation.attitude.sources.direction import Directions, build_directions, use_direction
from flightsw.navigation.attitude.state import Mekf
from flightsw.sensing.sun import modelled_sun
from spacemath.compiled import Task, kernel

SHEETS = SunSensor, Photodiodes


def build(context: SourceContext) -> Kind:
    names = [name for sheet in SHEETS for name in context.flight.config.all_of(sheet)]
    sensors = dict(zip(names, context.sensing.sun_sensors, strict=True))
    directions, innovations = build_directions(context, sensors, context.settings.sun_uncertainty_rad, 0.0)
    return Kind(Task(use_sun, directions), innovations)


@kernel
def use_sun(directions: Directions, mekf: Mekf) -> None:
    for source in directions.all:
        if source.sensor.updated:
            use_direction(source, directions.followed, mekf, modelled_sun(mekf.computer))
