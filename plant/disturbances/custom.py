"""A user's own disturbance: a Python class whose `step` gives the loads for each tick."""

from collections.abc import Callable

from firmware_interfaces.user_code.classes import PythonSettings
from plant.craft import Craft, Loads
from plant.disturbances.base import Disturbance
from plant.user_models import Push, UserModel
from spacemath.clock import Clock
from spacemath.compiled import Callback, Record, Task, kernel, run
from spacemath.vectors import add, cross, norm, vecmat


class Custom(Record):
    craft: Craft
    step: Task
    push: Push
    torque_N_m: float


@kernel
def prepare(custom: Custom, craft: Craft) -> None:
    run(custom.step, craft)


@kernel
def add_load(custom: Custom, loads: Loads) -> None:
    push = custom.push
    magnetic = cross(push.dipole_A_m2, vecmat(loads.field_T, loads.to_inertial))
    loads.force_N, loads.torque_N_m = (
        add(loads.force_N, push.force_N),
        add(loads.torque_N_m, add(push.torque_N_m, magnetic)),
    )


@kernel
def observe(custom: Custom, clock: Clock) -> None:
    custom.torque_N_m = norm(add(custom.push.torque_N_m, cross(custom.push.dipole_A_m2, custom.craft.truth.field_T)))


def build_custom(settings: PythonSettings, craft: Craft, fail: Callable[[str], None]) -> Disturbance:
    model, push = UserModel(settings, craft, fail, "step"), Push()
    custom = Custom(craft=craft, push=push, step=Callback(lambda: model.call("step", push.take)))
    return Disturbance(custom, "torque_N_m", observe, prepare, add_load)
