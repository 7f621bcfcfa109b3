"""A wheel's static and dynamic imbalance, as outside loads that turn with it: F = U_s·Ω²·e and T = r × F + U_d·Ω²·e."""

import math

from firmware_interfaces.signals import Cell
from plant.craft import Craft, Loads
from plant.dynamics import even_step
from spacemath.compiled import Record, kernel
from spacemath.vectors import Vec3, add, add_scaled, cross, scale

TURN_PER_STEP_RAD = 0.4  # RK4 then sums the loads to 1e-5 of their size


class Imbalance(Record):
    speed: Cell  # the wheel's, when the step began
    torque: Cell  # on it, during the step
    axis: Vec3
    inertia: float
    heavy_side: Vec3  # at an angle of zero
    position_m: Vec3
    static_kg_m: float
    dynamic_kg_m2: float
    angle_rad: float  # relative to the body, and not wrapped
    start_speed_rad_s: float


@kernel
def plan(imbalance: Imbalance, craft: Craft) -> None:
    imbalance.start_speed_rad_s = imbalance.speed.value
    fastest = abs(imbalance.speed.value) + abs(imbalance.torque.value) / imbalance.inertia * craft.period_s
    craft.step_s = even_step(craft.step_s, TURN_PER_STEP_RAD / (fastest + 1.0))


@kernel
def add_load(imbalance: Imbalance, loads: Loads) -> None:
    gained = imbalance.torque.value / imbalance.inertia * loads.elapsed_s
    angle = imbalance.angle_rad + (imbalance.start_speed_rad_s + 0.5 * gained) * loads.elapsed_s
    heavy = add_scaled(
        scale(imbalance.heavy_side, math.cos(angle)), cross(imbalance.axis, imbalance.heavy_side), math.sin(angle)
    )
    heavy = scale(heavy, (imbalance.start_speed_rad_s + gained) ** 2)
    force = scale(heavy, imbalance.static_kg_m)
    loads.force_N = add(loads.force_N, force)
    loads.torque_N_m = add(
        loads.torque_N_m, add_scaled(cross(imbalance.position_m, force), heavy, imbalance.dynamic_kg_m2)
    )


@kernel
def settle(imbalance: Imbalance, craft: Craft) -> None:
    imbalance.angle_rad += 0.5 * (imbalance.start_speed_rad_s + imbalance.speed.value) * craft.step_s
