"""Three coils along the device's axes, with a first-order lag. They switch off when a command's on-time ends."""

import math
from typing import Any, Literal

import numpy as np

from firmware_interfaces import datasheets
from firmware_interfaces.records import MagnetorquerCommand, MagnetorquerSample
from plant.craft import Craft
from plant.devices.base import SHORTEST_STEP_S, Behaviour, DeviceContext, DeviceModel
from plant.noise import Distorted, ErrorModel, corrupt
from spacemath.compiled import Floats, Record, Task, kernel
from spacemath.settings import PerAxis, SettingError
from spacemath.vectors import IDENTITY, ZERO, Mat3, Vec3, add, add_scaled, clamp, dot, matvec, per_axis, scale, sub

Winding = Literal["x", "y", "z", "-x", "-y", "-z"]


class Coils(Record):
    reading: MagnetorquerSample
    order: MagnetorquerCommand
    errors: ErrorModel
    to_body: Mat3
    limits: Vec3
    per_limit: Vec3
    full_power_W: Vec3
    time_constant_s: float
    is_real: bool

    setting: Vec3
    off_at_s: float
    present: Vec3  # the dipole now
    dipole_A_m2: Vec3  # averaged over the last period, as is the power
    power_W: float
    energy_J: float


@kernel
def obey(coils: Coils, craft: Craft) -> None:
    (x, y, z), (max_x, max_y, max_z) = coils.order.dipole_A_m2, coils.limits
    coils.setting = clamp(x, -max_x, max_x), clamp(y, -max_y, max_y), clamp(z, -max_z, max_z)
    coils.off_at_s = craft.time_s + coils.order.on_time_s


@kernel
def plan(coils: Coils, craft: Craft) -> None:
    left_s = coils.off_at_s - craft.time_s
    if left_s < SHORTEST_STEP_S:
        coils.setting = ZERO
    elif left_s < craft.step_s - SHORTEST_STEP_S and dot(coils.setting, coils.setting) > 0.0:
        craft.step_s = left_s


@kernel
def act(coils: Coils, craft: Craft) -> None:
    step = craft.step_s
    gap, lag = sub(coils.present, coils.setting), coils.time_constant_s
    decay = math.exp(-step / lag) if lag > 0.0 else 0.0
    mean = add_scaled(coils.setting, gap, (1.0 - decay) * lag / step)  # gives the step its exact impulse
    coils.present = add_scaled(coils.setting, gap, decay)
    craft.drive.dipole_A_m2 = add(craft.drive.dipole_A_m2, matvec(coils.to_body, mean))
    load = matvec(coils.to_body, per_axis(coils.present, coils.per_limit))
    craft.coil_load = add(craft.coil_load, load)
    if coils.is_real:
        craft.real_coil_load = add(craft.real_coil_load, load)

    if craft.step_opens_tick:
        coils.dipole_A_m2, coils.power_W = ZERO, 0.0
    drawn = per_axis(per_axis(coils.setting, coils.per_limit), per_axis(mean, coils.per_limit))  # volts × amperes
    energy = max(0.0, dot(coils.full_power_W, drawn)) * step
    coils.dipole_A_m2 = add(coils.dipole_A_m2, scale(mean, step / craft.period_s))
    coils.power_W += energy / craft.period_s
    coils.energy_J += energy


@kernel
def measure(coils: Coils, craft: Craft) -> None:
    coils.reading.dipole_A_m2 = corrupt(coils.errors, coils.dipole_A_m2)


class Model(datasheets.Magnetorquer, DeviceModel, Distorted):
    full_power_W: PerAxis = ZERO
    """What each coil draws at its largest dipole."""
    wiring: tuple[Winding, Winding, Winding] = ("x", "y", "z")
    """The axis that each output really drives, as in ["x", "-y", "z"]."""

    def check_hardware(self) -> None:
        super().check_hardware()
        self.need("to drive hardware", "max_dipole_A_m2")

    def limit(self, order: Any, measured: Any, share: float) -> None:
        pairs = list(zip(order.dipole_A_m2, self.limits, strict=True))
        factor = min(
            (share * most / abs(each) for each, most in pairs if abs(each) > share * most and most), default=1.0
        )
        order.dipole_A_m2 = [each * factor if most and order.on_time_s > 0.0 else 0.0 for each, most in pairs]

    def is_driven(self, before: Floats, after: Floats, span_s: float) -> bool:
        return not np.abs(after).max() <= self.tolerance(max(self.limits))

    def follow(self, measured: Any, order: Any, modelled: Any, effect: Any, period_s: float) -> None:
        effect.dipole_A_m2, effect.on_time_s = measured.dipole_A_m2, order.on_time_s

    def fault_size(self) -> float:
        return 0.3 * max(self.max_dipole_A_m2 or [1.0])

    def _windings(self) -> Any:
        """A column for each output: the axis that it really drives."""
        return np.transpose([np.eye(3)["xyz".index(axis[-1])] * (-1.0 if "-" in axis else 1.0) for axis in self.wiring])

    def build(self, context: DeviceContext) -> Behaviour:
        if any(self.full_power_W) and self.max_dipole_A_m2 is None:
            raise SettingError("full_power_W", "is the power at max_dipole_A_m2, which is not given")
        errors = self.errors(context)
        errors.gain = IDENTITY  # scale and misalignment are the coils', which their current sensors cannot see
        coils = Coils(
            reading=context.reading,
            order=context.order,
            errors=errors,
            to_body=np.array(self.to_body) @ np.transpose(self.distortion()) @ self._windings(),
            limits=self.limits,
            per_limit=[1.0 / limit if limit > 0.0 else 0.0 for limit in self.max_dipole_A_m2 or (1.0, 1.0, 1.0)],
            full_power_W=self.full_power_W,
            time_constant_s=self.time_constant_s,
            is_real=self.is_real,
        )
        return Behaviour(
            Task(measure, coils),
            obey=Task(obey, coils),
            plan=Task(plan, coils),
            act=Task(act, coils),
            truth=[(coils, "dipole_A_m2", "power_W", "energy_J")],
        )
