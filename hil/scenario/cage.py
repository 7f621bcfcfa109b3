"""The [cage] table: a Helmholtz cage that gives a real magnetometer the orbit's field."""

from typing import Annotated, Any, ClassVar

import numpy as np

from firmware_interfaces import records
from firmware_interfaces.drivers.scpi import SupplySettings, idle_current_A
from spacemath.compiled import Floats, Record
from spacemath.rotations import NO_ROTATION, rotate, rotate_back
from spacemath.settings import OneOf, PerAxis, Rotation, SettingError, Settings, SignedPerAxis, Vector
from spacemath.vectors import ZERO, Vec3


class CageField(Record):
    field_T: Vec3  # from the measured currents, in body axes


class CageSettings(Settings):
    type: ClassVar[str] = "cage"
    sample: ClassVar[Any] = records.CageSample
    command: ClassVar[Any] = records.CageCommand

    field_per_ampere_T: SignedPerAxis
    """The field that each pair of coils gives for one ampere."""
    max_current_A: PerAxis
    """The largest current in each pair."""
    ambient_T: Vector = ZERO
    """The room's field, in the cage's axes."""
    mounting_wxyz: Rotation = NO_ROTATION
    """The rotation from the cage's axes to the body's."""
    hardware: Annotated[SupplySettings, OneOf("driver", {"scpi": SupplySettings}, default="scpi")]
    """A table like a device's, for the driver `scpi`."""

    def check_hardware(self) -> None:
        if 0.0 in self.field_per_ampere_T:
            raise SettingError("field_per_ampere_T", "cannot be zero")
        if not self.hardware.can_reverse:
            cause = "must be true, or hardware.dialect must give forward and reverse: the field takes both signs"
            raise SettingError("hardware.bipolar", cause)

    def currents_for(self, field_T: Vec3) -> Any:
        return np.subtract(rotate_back(self.mounting_wxyz, field_T), self.ambient_T) / self.field_per_ampere_T

    def limit(self, order: Any, measured: Any, share: float) -> None:
        most = share * np.array(self.max_current_A)
        order.current_A = np.clip(order.current_A, -most, most)

    def is_driven(self, before: Floats, after: Floats, span_s: float) -> bool:
        return not np.all(np.abs(after) <= idle_current_A(np.array(self.max_current_A)))

    def follow(self, measured: Any, order: Any, modelled: Any, effect: Any, period_s: float) -> None:
        effect.current_A = measured.current_A

    def field_of(self, currents: Vec3) -> Vec3:
        return rotate(self.mounting_wxyz, tuple(np.multiply(currents, self.field_per_ampere_T) + self.ambient_T))
