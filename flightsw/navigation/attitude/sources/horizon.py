"""The direction of the Earth's centre, from horizon sensors."""

from firmware_interfaces.datasheets import HorizonSensor
from flightsw.navigation.attitude.sources.base import Kind, SourceContext
from flightsw.navigation.attitude.sources.direction import Directions, build_directions, use_direction
from flightsw.navigation.attitude.state import Mekf
from flightsw.sensing.vectors import read, vector_sensors
from spacemath.compiled import Task, kernel
from spacemath.vectors import add_scaled, norm, scale, unit

SHEETS = (HorizonSensor,)


def build(context: SourceContext) -> Kind:
    config, uncertainty_rad = context.flight.config, context.settings.horizon_uncertainty_rad
    sensors = dict(zip(config.all_of(HorizonSensor), vector_sensors(context.flight, HorizonSensor), strict=True))
    directions, innovations = build_directions(context, sensors, uncertainty_rad, config.orbit.mean_motion_rad_s)
    return Kind(Task(use_horizon, directions), innovations)


@kernel
def use_horizon(directions: Directions, mekf: Mekf) -> None:
    estimates = mekf.computer.estimates
    for source in directions.all:
        sensor = source.sensor
        read(sensor, True)
        if sensor.updated:
            position = add_scaled(estimates.position_m, estimates.velocity_m_s, sensor.time_s - mekf.computer.time_s)
            # An orbit that has grown stale puts the craft ahead or behind, and so tilts its nadir.
            sensor.lasting_variance = (
                estimates.lead_sigma_s * norm(estimates.velocity_m_s) / (norm(position) + 1.0)
            ) ** 2
            use_direction(source, directions.followed, mekf, scale(unit(position), -1.0))
