"""The gravity-gradient torque of a point-mass Earth."""

from plant.craft import Craft, Loads
from plant.disturbances.base import Disturbance, DisturbanceContext
from spacemath.clock import Clock
from spacemath.compiled import Record, kernel
from spacemath.gravity import gravity_gradient_torque
from spacemath.rotations import to_matrix
from spacemath.vectors import add, norm


class GravityGradient(Record):
    craft: Craft
    gravity_torque_N_m: float


@kernel
def add_load(gradient: GravityGradient, loads: Loads) -> None:
    torque = gravity_gradient_torque(gradient.craft.inertia, loads.to_inertial, loads.position_m)
    loads.torque_N_m = add(loads.torque_N_m, torque)


@kernel
def observe(gradient: GravityGradient, clock: Clock) -> None:
    craft = gradient.craft
    torque = gravity_gradient_torque(craft.inertia, to_matrix(craft.truth.attitude), craft.truth.position_m)
    gradient.gravity_torque_N_m = norm(torque)


def build(context: DisturbanceContext) -> Disturbance:
    idle = Disturbance(GravityGradient(craft=context.craft), "gravity_torque_N_m")
    return idle._replace(observe=observe, add_load=add_load) if context.environment.gravity_gradient else idle
