"""A reaction wheel in torque mode, with limits, friction and a tachometer."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from firmware_interfaces import datasheets
from firmware_interfaces.records import WheelCommand, WheelSample
from firmware_interfaces.signals import Cell
from plant.craft import Craft
from plant.devices import wheel_imbalance
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.devices.wheel_power import WheelPower, draw_power
from plant.noise import ErrorModel, corrupt_one
from spacemath.compiled import Floats, Record, Task, kernel
from spacemath.compiled.task import chained
from spacemath.rotations import from_rotation_vector, rotate
from spacemath.settings import Direction, Fraction, NonNegative, Number, SettingError, Vector
from spacemath.vectors import ZERO, Vec3, add_scaled, clamp, dot, matvec, perpendicular, reject, scale, unit


class Wheel(Record):
    reading: WheelSample
    order: WheelCommand
    errors: ErrorModel
    axis: Vec3
    inertia: float
    torque_gain: float
    max_torque_N_m: float
    max_speed_rad_s: float
    dry_friction_N_m: float
    viscous_friction_N_m_s: float

    compliance: float  # relative acceleration per unit torque
    momentum_N_m_s: float  # about its axis, in inertial space: only the wheel's own torque changes it
    speed_rad_s: float
    torque_N_m: float


@kernel
def _free_torque(wheel: Wheel) -> float:
    motor = clamp(wheel.order.torque_N_m, -wheel.max_torque_N_m, wheel.max_torque_N_m) * wheel.torque_gain
    return motor - wheel.viscous_friction_N_m_s * wheel.speed_rad_s


@kernel
def plan(wheel: Wheel, craft: Craft) -> None:
    """End the step where the wheel meets its speed limit."""
    if wheel.compliance == 0.0:  # the body's recoil adds to the wheel's own, and depends on all the other wheels
        wheel.compliance = 1.0 / wheel.inertia + dot(wheel.axis, matvec(craft.free_inverse, wheel.axis))
    acceleration = _free_torque(wheel) * wheel.compliance
    if abs(wheel.speed_rad_s + acceleration * craft.step_s) > wheel.max_speed_rad_s:
        arrival_s = (math.copysign(wheel.max_speed_rad_s, acceleration) - wheel.speed_rad_s) / acceleration
        if 0.01 * craft.period_s < arrival_s < craft.step_s:
            craft.step_s = arrival_s


@kernel
def act(wheel: Wheel, craft: Craft) -> None:
    step, speed, drive = craft.step_s, wheel.speed_rad_s, craft.drive
    stiffness = 1.0 / (wheel.compliance * step)  # the torque that adds 1 rad/s in this step
    torque = _free_torque(wheel)
    # Dry friction gives what would stop the wheel, up to its limit: so a wheel sticks at rest and never chatters.
    torque += clamp(-speed * stiffness - torque, -wheel.dry_friction_N_m, wheel.dry_friction_N_m)
    torque /= 1.0 + 0.5 * wheel.viscous_friction_N_m_s * wheel.compliance * step  # viscous friction at the mean speed
    torque = clamp(torque, (-wheel.max_speed_rad_s - speed) * stiffness, (wheel.max_speed_rad_s - speed) * stiffness)

    drive.stored_start = add_scaled(drive.stored_start, wheel.axis, wheel.momentum_N_m_s)
    drive.stored_middle = add_scaled(drive.stored_middle, wheel.axis, wheel.momentum_N_m_s + 0.5 * torque * step)
    wheel.momentum_N_m_s += torque * step
    drive.stored_end = add_scaled(drive.stored_end, wheel.axis, wheel.momentum_N_m_s)
    wheel.torque_N_m = torque


@kernel
def settle(wheel: Wheel, craft: Craft) -> None:
    wheel.speed_rad_s = wheel.momentum_N_m_s / wheel.inertia - dot(wheel.axis, craft.truth.rate_rad_s)


@kernel
def measure(wheel: Wheel, craft: Craft) -> None:
    wheel.reading.speed_rad_s = corrupt_one(wheel.errors, wheel.speed_rad_s)


class Model(datasheets.Wheel, DeviceModel):
    speed_rad_s: Number = 0.0
    """The speed at the start, relative to the body."""
    dry_friction_N_m: NonNegative = 0.0
    """Coulomb friction, which also holds the wheel at rest."""
    viscous_friction_N_m_s: NonNegative = 0.0
    """The friction torque for each rad/s."""
    scale_error: Number = 0.0
    """The share by which its effect is too large."""
    misalignment_rad: Vector = ZERO
    """The turn from the nominal axes to the true ones, as a rotation vector."""
    static_imbalance_kg_m: NonNegative | None = None
    """U_s, which gives a force of U_s·Ω² that turns with the wheel."""
    dynamic_imbalance_kg_m2: NonNegative | None = None
    """U_d, which gives such a torque of U_d·Ω²."""
    heavy_side: Direction | None = None
    """Where both point at the start, in body axes."""
    position_m: Vector | None = None
    """Where that force acts, from the centre of mass."""
    idle_power_W: NonNegative | None = None
    """What its electronics draw."""
    full_power_W: NonNegative | None = None
    """What its windings lose at the largest torque. It goes as the torque's square."""
    efficiency: Annotated[Fraction, Field(gt=0.0)] | None = None
    """Of the work τ·Ω that it does on the rotor, 1 by default."""

    @model_validator(mode="after")
    def _starts_within_its_limit(self) -> Self:
        if abs(self.speed_rad_s) > (self.max_speed_rad_s or math.inf):
            raise SettingError("speed_rad_s", "is beyond the wheel's own maximum speed")
        is_given = (self.static_imbalance_kg_m, self.dynamic_imbalance_kg_m2) != (None, None)
        self.only_with("static_imbalance_kg_m", is_given, "heavy_side", "position_m")
        if self.heavy_side and abs(dot(self.heavy_side, self.axis)) > 0.9:
            raise SettingError("heavy_side", "should lie across the spin axis")
        if self.full_power_W:
            self.need("for full_power_W", "max_torque_N_m")
        return self

    def check_hardware(self) -> None:
        super().check_hardware()
        if self.is_real:
            self.need("to drive a real wheel", "max_torque_N_m", "max_speed_rad_s")

    def without_errors(self) -> Self:
        return super().without_errors().changed(scale_error=0.0, max_torque_N_m=None, max_speed_rad_s=None)

    def limit(self, order: Any, measured: Any, share: float) -> None:
        most, speed = share * (self.max_torque_N_m or 1e30), measured.speed_rad_s
        is_too_fast = not abs(speed) < share * (self.max_speed_rad_s or 1e30) and not order.torque_N_m * speed < 0.0
        order.torque_N_m = 0.0 if is_too_fast or not measured.valid else clamp(order.torque_N_m, -most, most)

    def is_driven(self, before: Floats, after: Floats, span_s: float) -> bool:
        """A coasting wheel never speeds up."""
        most_gained = (self.max_torque_N_m or 0.0) / self.spin_inertia_kg_m2 * span_s
        return not abs(after[0]) - abs(before[0]) <= self.tolerance(most_gained)

    def follow(self, measured: Any, order: Any, modelled: Any, effect: Any, period_s: float) -> None:
        effect.torque_N_m = self.spin_inertia_kg_m2 * (measured.speed_rad_s - modelled.speed_rad_s) / period_s

    def fault_kinds(self, usual: tuple[str, ...]) -> tuple[str, ...]:
        return usual if self.is_real else (*usual, "friction")

    def fault_size(self) -> float:
        return 0.15 * (self.max_torque_N_m or 100.0 * self.spin_inertia_kg_m2)

    def build(self, context: DeviceContext) -> Behaviour:
        axis = rotate(from_rotation_vector(self.misalignment_rad), self.axis)
        wheel = Wheel(
            reading=context.reading,
            order=context.order,
            errors=self.errors(context),
            axis=axis,
            inertia=self.spin_inertia_kg_m2,
            torque_gain=1.0 + self.scale_error,
            max_torque_N_m=self.max_torque_N_m or math.inf,
            max_speed_rad_s=self.max_speed_rad_s or math.inf,
            dry_friction_N_m=self.dry_friction_N_m,
            viscous_friction_N_m_s=self.viscous_friction_N_m_s,
            speed_rad_s=self.speed_rad_s,
            momentum_N_m_s=self.spin_inertia_kg_m2 * (self.speed_rad_s + dot(axis, context.craft.truth.rate_rad_s)),
        )

        def add_friction(torque: float) -> None:
            wheel.dry_friction_N_m = max(0.0, wheel.dry_friction_N_m + torque)

        behaviour = Behaviour(
            Task(measure, wheel),
            plan=Task(plan, wheel),
            act=Task(act, wheel),
            settle=Task(settle, wheel),
            add_friction=add_friction,
            truth=[(wheel, "speed_rad_s", "torque_N_m")],
            stored_momentum=scale(axis, self.spin_inertia_kg_m2 * self.speed_rad_s),
            spin_inertia=self.spin_inertia_kg_m2 * np.outer(axis, axis),
        )
        if self.static_imbalance_kg_m or self.dynamic_imbalance_kg_m2:
            self._add_imbalance(behaviour, wheel)
        if context.craft.counts_power or (self.idle_power_W, self.full_power_W, self.efficiency) != (None, None, None):
            self._add_power(behaviour, wheel)
        return behaviour

    def _add_imbalance(self, behaviour: Behaviour, wheel: Wheel) -> None:
        imbalance = wheel_imbalance.Imbalance(
            speed=Cell(wheel.view("speed_rad_s")),
            torque=Cell(wheel.view("torque_N_m")),
            axis=wheel.axis,
            inertia=wheel.inertia,
            heavy_side=unit(reject(self.heavy_side or perpendicular(wheel.axis), wheel.axis)),
            position_m=self.position_m or ZERO,
            static_kg_m=self.static_imbalance_kg_m or 0.0,
            dynamic_kg_m2=self.dynamic_imbalance_kg_m2 or 0.0,
        )
        behaviour.plan = chained(behaviour.plan, Task(wheel_imbalance.plan, imbalance))
        behaviour.settle = chained(behaviour.settle, Task(wheel_imbalance.settle, imbalance))
        behaviour.add_load = Task(wheel_imbalance.add_load, imbalance)
        behaviour.truth.append((imbalance, "angle_rad"))

    def _add_power(self, behaviour: Behaviour, wheel: Wheel) -> None:
        power = WheelPower(
            order=wheel.order,
            speed=Cell(wheel.view("speed_rad_s")),
            last_speed_rad_s=wheel.speed_rad_s,
            max_torque_N_m=wheel.max_torque_N_m,
            idle_power_W=self.idle_power_W or 0.0,
            full_power_W=self.full_power_W or 0.0,
            efficiency=self.efficiency or 1.0,
        )
        behaviour.settle = chained(behaviour.settle, Task(draw_power, power))
        behaviour.truth.append((power, "power_W", "energy_J"))
