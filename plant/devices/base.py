"""What every device model provides, and what it is given to build itself from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np

from firmware_interfaces.datasheets import Datasheet
from firmware_interfaces.drivers import Hardware, HardwareTables
from firmware_interfaces.signals import Cell
from plant.craft import Craft
from plant.noise import Biased, Distorted, ErrorModel, Stream, error_model, stream
from spacemath.compiled import Floats, Record, Task
from spacemath.settings import OneOf, SettingError
from spacemath.vectors import IDENTITY, ZERO, Mat3, Vec3

SHORTEST_STEP_S = 1e-7  # events closer than this count as simultaneous
IDLE_SHARE = 0.02  # of an actuator's limit, for the offset of its own sensor


@dataclass
class DeviceContext:
    """Where a device is plugged in."""

    name: str
    craft: Craft
    seed: int
    interval_s: float  # between samples
    reading: Any  # the Sample that `measure` fills
    order: Any  # the Command in force
    fail: Callable[[str], None] = lambda _cause: None  # ends the run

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
    add_load: Task | None = None  # at each stage of the integrator, on the Loads
    meet: Callable[[Craft, Record | None], None] | None = None  # its peer, and the sample of that one's receiver
    parts: dict[str, tuple[Record, *tuple[str, ...]]] = field(default_factory=dict)  # like `truth`, each under a name
    outlets: dict[str, Cell] = field(default_factory=dict)  # by device: not zero while it is switched off
    add_friction: Callable[[float], None] = lambda _torque: None
    truth: list[tuple[Record, *tuple[str, ...]]] = field(default_factory=list)  # records, and their fields to log
    stored_momentum: Vec3 = ZERO  # at the start, relative to the body
    spin_inertia: Floats = field(default_factory=lambda: np.zeros((3, 3)))  # the part of the inertia that spins freely


class DeviceModel(Datasheet, Biased):
    hardware: Annotated[Hardware, OneOf("driver", HardwareTables())] | None = None
    """A table that makes the device real, or emulated at byte level."""

    def build(self, context: DeviceContext) -> Behaviour:
        raise NotImplementedError

    @property
    def has_hardware(self) -> bool:
        return self.hardware is not None and self.hardware.source != "modelled"

    @property
    def is_real(self) -> bool:
        return self.hardware is not None and self.hardware.source == "real"

    def check_hardware(self) -> None:
        """Refuse a hardware table that this device cannot work with, or not safely."""
        assert self.hardware is not None
        if self.command.words and self.hardware.joins:
            raise SettingError("hardware.joins", "is for sensors; an actuator's measured response drives the plant")
        if self.type != "magnetometer" and self.hardware.ambient_T:
            raise SettingError("hardware.ambient_T", "is for a magnetometer")

    def without_errors(self) -> Self:
        """The model that stands in the plant for a real device, which brings errors of its own."""
        errors = {"noise", "bias", "bias_walk", "resolution", "angle_random_walk_rad_rts", "velocity_noise_m_s"}
        errors |= {"bias_instability_rad_s"}
        errors |= (
            {"dry_friction_N_m", "viscous_friction_N_m_s", "speed_rad_s", "rate_hz", "latency_s"}
            if self.command.words
            else set()
        )
        return self.changed(
            **{name: field.default for name, field in type(self).model_fields.items() if name in errors}
        )

    def fault_kinds(self, usual: tuple[str, ...]) -> tuple[str, ...]:
        return usual

    def fault_values(self) -> int:
        """How many values of its command, or else of its sample, a fault distorts."""
        return min(3, self.command.words or self.sample.words - 2)

    def fault_size(self) -> float:
        """Of a bias or noise that is given no size: clearly a fault, in the device's own unit."""
        return 1.0

    def limit(self, order: Any, measured: Any, share: float) -> None:
        """Bring an order for hardware within `share` of the scenario's limits."""

    def is_driven(self, before: Floats, after: Floats, span_s: float) -> bool:
        """Whether two readings of a real actuator, `span_s` apart, show that it is not safe."""
        return bool(after.any())

    def tolerance(self, limit: float) -> float:
        """What a reading of a safe actuator may show, beside what its `limit` would."""
        return IDLE_SHARE * limit + 6.0 * max(self.noise) + self.resolution

    def follow(self, measured: Any, order: Any, modelled: Any, effect: Any, period_s: float) -> None:
        """Set `effect` to the command that makes the model do what the real device was measured to do."""
        effect.memory[:] = order.memory

    def errors(self, context: DeviceContext, to_body: Mat3 = IDENTITY) -> ErrorModel:
        """The shared error model, for a quantity given in body axes if `to_body` is the mounting."""
        distortion = self.distortion() if isinstance(self, Distorted) else IDENTITY
        return error_model(
            self, self.bias, np.array(distortion) @ np.transpose(to_body), context.interval_s, context.stream()
        )
