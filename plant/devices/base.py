"""What every device model provides, and what it is given to build itself from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from firmware_interfaces.datasheets import Datasheet
from plant.craft import Craft
from plant.noise import Biased, Distorted, ErrorModel, Stream, error_model, stream
from spacemath.compiled import Floats, Record, Task
from spacemath.vectors import IDENTITY, ZERO, Mat3, Vec3

SHORTEST_STEP_S = 1e-7  # events closer than this count as simultaneous


@dataclass
class Socket:
    """Where a device is plugged in."""

    name: str
    craft: Craft
    seed: int
    interval_s: float  # between samples
    reading: Any  # the Sample that `measure` fills
    order: Any  # the Command in force

    def stream(self, purpose: str = "") -> Stream:
        return stream(self.seed, self.name + purpose)


@dataclass
class Behaviour:
    """A device's tasks. Each is a kernel of the device's own record and the Craft."""

    measure: Task
    obey: Task = field(default_factory=Task)  # a new command has arrived
    plan: Task = field(default_factory=Task)  # shorten craft.step_s to end at the device's next event
    act: Task = field(default_factory=Task)  # advance by craft.step_s, adding to craft.drive
    settle: Task = field(default_factory=Task)  # the body has moved
    truth: list[tuple[Record, *tuple[str, ...]]] = field(default_factory=list)  # records, and their fields to log
    stored_momentum: Vec3 = ZERO  # at the start, relative to the body
    spin_inertia: Floats = field(default_factory=lambda: np.zeros((3, 3)))  # the part of the inertia that spins freely


class DeviceModel(Datasheet, Biased):
    def build(self, socket: Socket) -> Behaviour:
        raise NotImplementedError

    def errors(self, socket: Socket, to_body: Mat3 = IDENTITY) -> ErrorModel:
        """The shared error model, for a quantity given in body axes if `to_body` is the mounting."""
        distortion = self.distortion() if isinstance(self, Distorted) else IDENTITY
        return error_model(
            self, self.bias, np.array(distortion) @ np.transpose(to_body), socket.interval_s, socket.stream()
        )
