"""A thruster that is on or off. It takes mass from the craft, whose inertia is left as it is."""

from typing import Any

from firmware_interfaces import datasheets
from firmware_interfaces.records import ThrusterCommand, ThrusterSample
from plant.craft import Craft
from plant.devices.base import SHORTEST_STEP_S, Behaviour, DeviceContext, DeviceModel
from plant.noise import ErrorModel, corrupt_one
from spacemath.compiled import Record, Task, kernel
from spacemath.rotations import from_rotation_vector, rotate
from spacemath.settings import Positive, SettingError, SignedFraction, Vector
from spacemath.vectors import ZERO, Vec3, add, cross, scale


class Thruster(Record):
    reading: ThrusterSample
    order: ThrusterCommand
    errors: ErrorModel
    force_N: Vec3
    torque_N_m: Vec3
    flow_kg_s: float
    tank_kg: float
    off_at_s: float
    firing: bool
    on_time_s: float  # in the last period
    propellant_kg: float  # used


@kernel
def obey(thruster: Thruster, craft: Craft) -> None:
    fuel_s = (thruster.tank_kg - thruster.propellant_kg) / thruster.flow_kg_s
    thruster.off_at_s = craft.time_s + min(thruster.order.on_time_s, fuel_s)


@kernel
def plan(thruster: Thruster, craft: Craft) -> None:
    left_s = thruster.off_at_s - craft.time_s
    thruster.firing = left_s >= SHORTEST_STEP_S
    if thruster.firing and left_s < craft.step_s - SHORTEST_STEP_S:
        craft.step_s = left_s


@kernel
def act(thruster: Thruster, craft: Craft) -> None:
    if craft.step_opens_tick:
        thruster.on_time_s = 0.0
    if thruster.firing:
        drive = craft.drive
        drive.force_N = add(drive.force_N, thruster.force_N)
        drive.torque_N_m = add(drive.torque_N_m, thruster.torque_N_m)
        drive.mass_flow_kg_s += thruster.flow_kg_s
        thruster.on_time_s += craft.step_s
        thruster.propellant_kg += thruster.flow_kg_s * craft.step_s


@kernel
def measure(thruster: Thruster, craft: Craft) -> None:
    thruster.reading.on_time_s = corrupt_one(thruster.errors, thruster.on_time_s)


class Model(datasheets.Thruster, DeviceModel):
    scale_error: SignedFraction = 0.0
    """The share by which its effect is too large."""
    misalignment_rad: Vector = ZERO
    """The turn from the nominal axes to the true ones, as a rotation vector."""
    propellant_kg: Positive | None = None
    """What the tank holds. By default it is half the craft's mass."""

    def limit(self, order: Any, measured: Any, share: float) -> None:
        order.on_time_s *= share

    def fault_kinds(self, usual: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(kind for kind in usual if kind in ("off", "stuck", "scale", "delayed", "intermittent"))

    def build(self, context: DeviceContext) -> Behaviour:
        mass_kg, thrust_N = context.craft.truth.mass_kg, self.thrust_N * (1.0 + self.scale_error)
        if (self.propellant_kg or 0.0) >= mass_kg:
            raise SettingError("propellant_kg", "must be less than spacecraft.mass_kg, which includes it")
        force = scale(rotate(from_rotation_vector(self.misalignment_rad), self.axis), thrust_N)
        thruster = Thruster(
            reading=context.reading,
            order=context.order,
            errors=self.errors(context),
            force_N=force,
            torque_N_m=cross(self.position_m, force),
            flow_kg_s=thrust_N / self.exhaust_speed_m_s,
            tank_kg=self.propellant_kg or 0.5 * mass_kg,
        )
        tasks = {"obey": Task(obey, thruster), "plan": Task(plan, thruster), "act": Task(act, thruster)}
        return Behaviour(Task(measure, thruster), truth=[(thruster, "on_time_s", "propellant_kg")], **tasks)  # type: ignore[arg-type]
