"""Single-gimbal CMGs with rate servos and encoders. Rotors keep their speed, and gimbals have no inertia."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from firmware_interfaces import datasheets
from firmware_interfaces.cmg_layout import SCISSORED_AT_REST
from firmware_interfaces.signals import Cell
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.noise import ErrorModel, corrupt_one
from spacemath.compiled import Floats, Record, Task, kernel
from spacemath.relative import wrapped
from spacemath.rotations import from_rotation_vector, rotate
from spacemath.settings import Number, SettingError, Vector
from spacemath.vectors import ZERO, Vec3, add, add_scaled, clamp, scale


class Gimbal(Record):
    reading: Cell
    order: Cell
    errors: ErrorModel
    at_zero: Vec3  # the rotor's momentum at an angle of 0, and of 90°
    at_quarter: Vec3
    momentum: Vec3
    angle_rad: float
    rate_rad_s: float


class Cluster(Record):
    gimbals: Sequence[Gimbal]
    max_rate_rad_s: float
    max_acceleration_rad_s2: float
    time_constant_s: float


@kernel
def _momentum(gimbal: Gimbal, angle: float) -> Vec3:
    return add_scaled(scale(gimbal.at_zero, math.cos(angle)), gimbal.at_quarter, math.sin(angle))


@kernel
def _servo(cluster: Cluster, rate: float, wanted: float, span_s: float, decay: float) -> tuple[float, float]:
    """The turn and the new rate: a ramp while the acceleration is at its limit, then a first-order lag."""
    lag_s, most, turn = cluster.time_constant_s, cluster.max_acceleration_rad_s2, 0.0
    ramp_s = min(span_s, abs(wanted - rate) / most - lag_s)
    if ramp_s > 0.0:
        gained = math.copysign(most * ramp_s, wanted - rate)
        turn, rate, span_s = (rate + 0.5 * gained) * ramp_s, rate + gained, span_s - ramp_s
        decay = math.exp(-span_s / lag_s) if lag_s > 0.0 else 0.0 if span_s > 0.0 else 1.0
    return turn + wanted * span_s + (rate - wanted) * lag_s * (1.0 - decay), wanted + (rate - wanted) * decay


@kernel
def act(cluster: Cluster, craft: Craft) -> None:
    drive, half_s = craft.drive, 0.5 * craft.step_s
    decay = math.exp(-half_s / cluster.time_constant_s) if cluster.time_constant_s > 0.0 else 0.0
    for gimbal in cluster.gimbals:
        wanted = clamp(gimbal.order.value, -cluster.max_rate_rad_s, cluster.max_rate_rad_s)
        first, rate = _servo(cluster, gimbal.rate_rad_s, wanted, half_s, decay)
        second, gimbal.rate_rad_s = _servo(cluster, rate, wanted, half_s, decay)
        drive.stored_start = add(drive.stored_start, gimbal.momentum)
        drive.stored_middle = add(drive.stored_middle, _momentum(gimbal, gimbal.angle_rad + first))
        gimbal.angle_rad += first + second
        gimbal.momentum = _momentum(gimbal, gimbal.angle_rad)
        drive.stored_end = add(drive.stored_end, gimbal.momentum)


@kernel
def measure(cluster: Cluster, craft: Craft) -> None:
    for gimbal in cluster.gimbals:
        gimbal.reading.value = corrupt_one(gimbal.errors, gimbal.angle_rad)


class Model(datasheets.CmgCluster, DeviceModel):
    angles_rad: list[Number] | None = None
    """The gimbal angles at the start. By default they give no momentum."""
    scale_error: Number = 0.0
    """The share by which the rotors' momentum is too large."""
    misalignment_rad: Vector = ZERO
    """The turn from the nominal axes to the true ones, as a rotation vector."""

    @model_validator(mode="after")
    def _an_angle_for_each(self) -> Self:
        if self.angles_rad is not None and len(self.angles_rad) != len(self.rotors()):
            raise SettingError("angles_rad", f"should be a list of {len(self.rotors())} numbers, one for each gimbal")
        return self

    def check_hardware(self) -> None:
        super().check_hardware()
        self.need("to drive hardware", "max_rate_rad_s")

    def without_errors(self) -> Self:
        return super().without_errors().changed(max_rate_rad_s=None, max_acceleration_rad_s2=None, time_constant_s=0.0)

    def limit(self, order: Any, measured: Any, share: float) -> None:
        fastest = np.abs(order.memory).max()
        order.memory[:] *= min(1.0, share * (self.max_rate_rad_s or 0.0) / fastest) if fastest else 0.0

    def is_driven(self, before: Floats, after: Floats, span_s: float) -> bool:
        turn = max(abs(wrapped(gap)) for gap in after - before)
        return not turn <= self.tolerance((self.max_rate_rad_s or 0.0) * span_s)

    def follow(self, measured: Any, order: Any, modelled: Any, effect: Any, period_s: float) -> None:
        effect.memory[:] = [wrapped(gap) / period_s for gap in (measured.memory - modelled.memory)[2:]]

    def fault_values(self) -> int:
        return len(self.rotors())

    def fault_size(self) -> float:
        return 0.15 * (self.max_rate_rad_s or 1.0)

    def build(self, context: DeviceContext) -> Behaviour:
        rotors, gimbals, stored = self.rotors(), [], ZERO
        angles = self.angles_rad or (SCISSORED_AT_REST if self.layout == "scissored" else [0.0] * len(rotors))
        tilt, size = from_rotation_vector(self.misalignment_rad), self.momentum_N_m_s * (1.0 + self.scale_error)
        for index, (axes, angle) in enumerate(zip(rotors, angles, strict=True)):
            at_zero, at_quarter = (scale(rotate(tilt, axis), size) for axis in axes)
            errors = self.errors(context)
            errors.source = context.stream(f".{index}")
            ends = {"reading": Cell(context.reading.memory[2 + index :]), "order": Cell(context.order.memory[index:])}
            gimbals.append(Gimbal(errors=errors, at_zero=at_zero, at_quarter=at_quarter, angle_rad=angle, **ends))
            gimbals[-1].momentum = _momentum(gimbals[-1], angle)
            stored = add(stored, gimbals[-1].momentum)
        cluster = Cluster(
            gimbals=gimbals,
            max_rate_rad_s=self.max_rate_rad_s or math.inf,
            max_acceleration_rad_s2=self.max_acceleration_rad_s2 or math.inf,
            time_constant_s=self.time_constant_s,
        )
        parts: dict[str, Any] = {
            f"gimbal{number}": (gimbal, "angle_rad", "rate_rad_s") for number, gimbal in enumerate(gimbals, 1)
        }
        return Behaviour(Task(measure, cluster), act=Task(act, cluster), parts=parts, stored_momentum=stored)
