"""An array of photodiodes, each with a cosine response to the Sun and to the Earth's albedo."""

import math
from collections.abc import Sequence
from typing import Self

from pydantic import model_validator

from firmware_interfaces import datasheets
from firmware_interfaces.records import Sample
from firmware_interfaces.signals import Cell
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.noise import ErrorModel, corrupt_one
from spacemath.albedo import Earthshine, earthshine, earthshine_on, follow_earthshine
from spacemath.compiled import Record, Task, kernel
from spacemath.rotations import from_rotation_vector, rotate, to_matrix
from spacemath.settings import Number, SettingError, Vector
from spacemath.vectors import ZERO, Vec3, dot, matvec


class Diode(Record):
    normal: Vec3
    gain: float
    errors: ErrorModel
    reading: Cell


class Photodiodes(Record):
    diodes: Sequence[Diode]
    edge_cosine: float
    shine: Earthshine


@kernel
def measure(array: Photodiodes, craft: Craft) -> None:
    to_inertial = to_matrix(craft.truth.attitude)
    if craft.albedo > 0.0:
        follow_earthshine(array.shine, craft.time_s, craft.truth.position_m, craft.to_sun)
    for diode in array.diodes:
        normal = matvec(to_inertial, diode.normal)
        facing = dot(normal, craft.to_sun)
        light = craft.sunlit * facing if facing > array.edge_cosine else 0.0
        if craft.albedo > 0.0:
            light += craft.albedo * earthshine_on(array.shine, normal, array.edge_cosine)
        diode.reading.value = corrupt_one(diode.errors, diode.gain * light)


class Model(datasheets.Photodiodes, DeviceModel):
    scale_error: Number | list[Number] = 0.0
    """The share by which each diode reads too much: one number, or one for each."""
    misalignment_rad: Vector = ZERO
    """The turn from the nominal axes to the true ones, as a rotation vector."""

    @model_validator(mode="after")
    def _one_scale_for_each(self) -> Self:
        if isinstance(self.scale_error, list) and len(self.scale_error) != len(self.normals):
            raise SettingError(
                "scale_error", f"should be one number, or one for each of the {len(self.normals)} diodes"
            )
        return self

    def fault_size(self) -> float:
        return 0.3

    def build(self, context: DeviceContext) -> Behaviour:
        context.craft.needs_sun = True
        scales = self.scale_error if isinstance(self.scale_error, list) else [self.scale_error] * len(self.normals)
        diodes, source = [], context.stream()
        for index, (normal, scale) in enumerate(zip(self.normals, scales, strict=True)):
            errors, reading = self.errors(context), Cell(context.reading.memory[Sample.words + index :])
            errors.source = source  # shared, or every diode would draw the same noise
            normal = matvec(self.to_body, rotate(from_rotation_vector(self.misalignment_rad), normal))
            diodes.append(Diode(normal=normal, gain=1.0 + scale, errors=errors, reading=reading))
        edge_cosine = max(0.0, math.cos(self.half_angle_rad))
        return Behaviour(Task(measure, Photodiodes(diodes=diodes, edge_cosine=edge_cosine, shine=earthshine())))
