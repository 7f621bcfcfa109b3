"""Drag and light pressure on flat plates. Plates do not shade each other, which is exact for a convex body."""

from collections.abc import Sequence

from plant.aero_table import Silhouette, look_up
from spacemath.compiled import Record, kernel
from spacemath.panel import panel_force
from spacemath.vectors import ZERO, Vec3, add, add_scaled, cross, dot, norm, scale


class Panel(Record):
    normal: Vec3
    arm_m: Vec3
    area_m2: float
    specular: float
    thermal: float
    error: float


class Plate(Record):
    normal: Vec3  # outward; the back feels nothing
    arm_m: Vec3  # from the centre of mass
    area_m2: float
    drag_coefficient: float
    specular: float  # shares of light reflected
    diffuse: float


class Hull(Record):
    """Everything that the air meets."""

    plates: Sequence[Plate]
    silhouettes: Sequence[Silhouette]  # in place of the plates, if there is one
    drag_area_m2: float
    panels: Sequence[Panel]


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
