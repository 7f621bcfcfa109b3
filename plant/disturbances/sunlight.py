"""Solar radiation pressure on flat plates. They do not shade each other, which is exact for a convex body."""

from collections.abc import Sequence

from plant.craft import Craft, Loads
from plant.disturbances.base import Disturbance, DisturbanceContext
from plant.surfaces import Plate
from spacemath.clock import Clock
from spacemath.compiled import Record, kernel
from spacemath.constants import ASTRONOMICAL_UNIT, SOLAR_PRESSURE
from spacemath.rotations import rotate_back
from spacemath.vectors import ZERO, Vec3, add, add_scaled, cross, dot, norm, scale, vecmat


class Sunlight(Record):
    craft: Craft
    plates: Sequence[Plate]
    sphere_area_m2: float  # times its coefficient of reflectivity
    pressure_Pa: float
    light_torque_N_m: float


@kernel
def light_load(plates: Sequence[Plate], pressure: float, to_sun: Vec3) -> tuple[Vec3, Vec3]:
    """Force and torque of sunlight: −P·A·cos θ·[(1 − s)·ŝ + 2(s·cos θ + d/3)·n̂] on each lit plate."""
    force = torque = ZERO
    for plate in plates:
        facing = dot(plate.normal, to_sun)
        if facing > 0.0:
            recoil = 2.0 * (plate.specular * facing + plate.diffuse / 3.0)
            push = add_scaled(scale(to_sun, 1.0 - plate.specular), plate.normal, recoil)
            push = scale(push, -pressure * plate.area_m2 * facing)
            force, torque = add(force, push), add(torque, cross(plate.arm_m, push))
    return force, torque


@kernel
def light_pressure(craft: Craft) -> float:
    return craft.sunlit * SOLAR_PRESSURE * ASTRONOMICAL_UNIT**2 / craft.squared_sun_distance_m2


@kernel
def prepare(light: Sunlight, craft: Craft) -> None:
    light.pressure_Pa = light_pressure(craft)


@kernel
def add_load(light: Sunlight, loads: Loads) -> None:
    if light.pressure_Pa > 0.0:
        to_sun = vecmat(light.craft.to_sun, loads.to_inertial)
        force, torque = light_load(light.plates, light.pressure_Pa, to_sun)
        force = add_scaled(force, to_sun, -light.pressure_Pa * light.sphere_area_m2)
        loads.force_N, loads.torque_N_m = add(loads.force_N, force), add(loads.torque_N_m, torque)


@kernel
def observe(light: Sunlight, clock: Clock) -> None:
    to_sun = rotate_back(light.craft.truth.attitude, light.craft.to_sun)
    light.light_torque_N_m = norm(light_load(light.plates, light.pressure_Pa, to_sun)[1])


def build(context: DisturbanceContext) -> Disturbance:
    light = Sunlight(craft=context.craft)
    if not context.environment.solar_pressure:
        return Disturbance(light, "light_torque_N_m")
    craft = context.spacecraft
    light.plates, context.craft.needs_sun = craft.lit_surfaces(context.hinged_faces), True
    if craft.drag_area_m2 and craft.drag_coefficient:
        light.sphere_area_m2 = craft.drag_area_m2 / craft.drag_coefficient * (1.0 + 4.0 / 9.0 * craft.diffuse)
    return Disturbance(light, "light_torque_N_m", observe, prepare, add_load)
