"""Aerodynamic drag, lift and torque."""

from plant.aero_table import look_up
from plant.atmosphere import DensityTrack, density_ahead, density_track
from plant.craft import Craft, Loads
from plant.disturbances.base import Disturbance, DisturbanceContext
from plant.dynamics import airspeed
from plant.surfaces import Hull
from spacemath.clock import Clock
from spacemath.compiled import Record, kernel
from spacemath.panel import panel_force
from spacemath.rotations import rotate_back
from spacemath.vectors import ZERO, Vec3, add, add_scaled, cross, dot, norm, scale, vecmat


class Air(Record):
    craft: Craft
    hull: Hull
    track: DensityTrack
    air_torque_N_m: float


@kernel
def air_load(hull: Hull, density: float, velocity: Vec3) -> tuple[Vec3, Vec3]:
    """Force and torque of an inelastic free-molecular flow: −½ρv²·C_d·A·cos θ·v̂ on each plate facing it."""
    speed = norm(velocity)
    heading = scale(velocity, 1.0 / speed) if speed > 0.0 else ZERO
    area, moment, pressure = hull.drag_area_m2, ZERO, 0.5 * density * speed * speed
    for plate in hull.plates:
        facing = max(0.0, dot(plate.normal, heading)) * plate.drag_coefficient * plate.area_m2
        area, moment = area + facing, add_scaled(moment, plate.arm_m, facing)
    for shape in hull.silhouettes:
        seen, lever = look_up(shape, heading)
        area, moment = area + shape.drag_coefficient * seen, add_scaled(moment, lever, shape.drag_coefficient)
    force, torque = scale(heading, -pressure * area), scale(cross(moment, heading), -pressure)
    for panel in hull.panels:
        push = scale(
            panel_force(heading, panel.normal, panel.specular, panel.thermal, panel.error),
            2.0 * pressure * panel.area_m2,
        )
        force, torque = add(force, push), add(torque, cross(panel.arm_m, push))
    return force, torque


@kernel
def prepare(air: Air, craft: Craft) -> None:
    craft.density_kg_m3 = density_ahead(air.track, craft, 0.5 * craft.period_s)


@kernel
def add_load(air: Air, loads: Loads) -> None:
    wind = vecmat(airspeed(air.craft, loads.position_m, loads.velocity_m_s), loads.to_inertial)
    force, torque = air_load(air.hull, air.craft.density_kg_m3, wind)
    loads.force_N, loads.torque_N_m = add(loads.force_N, force), add(loads.torque_N_m, torque)


@kernel
def observe(air: Air, clock: Clock) -> None:
    truth = air.craft.truth
    wind = rotate_back(truth.attitude, airspeed(air.craft, truth.position_m, truth.velocity_m_s))
    air.air_torque_N_m = norm(air_load(air.hull, air.craft.density_kg_m3, wind)[1])


def build(context: DisturbanceContext) -> Disturbance:
    air = Air(craft=context.craft)
    if context.environment.atmosphere == "none":
        return Disturbance(air, "air_torque_N_m")
    air.hull, air.track = (
        context.spacecraft.hull(context.aero_table, context.hinged_faces),
        density_track(context.density),
    )
    return Disturbance(air, "air_torque_N_m", observe, prepare, add_load)
