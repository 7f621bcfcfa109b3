"""The keys of a driver whose sensor gives plain numbers: what unit they are in, and which axis each is."""

from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import model_validator

from firmware_interfaces.drivers.base import Hardware
from firmware_interfaces.text.labels import parse_unit
from spacemath.settings import SettingError, Text

Axis = Literal["x", "y", "z", "-x", "-y", "-z"]


class SensorSettings(Hardware):
    unit: Text | None = None
    """What the sensor's numbers are in, such as "uT", "deg/s" or, for raw counts, "0.15uT"."""
    axes: tuple[Axis, Axis, Axis] | None = None
    """Which of its outputs are the device's x, y and z, as in ["-x", "y", "z"] for a chip whose own are left-handed."""

    @model_validator(mode="after")
    def _has_each_axis(self) -> Self:
        if self.axes and {axis[-1] for axis in self.axes} != set("xyz"):
            raise SettingError("axes", "should name each of x, y and z once")
        return self

    def check(self, kind: str) -> None:
        if kind == "photodiodes" and (self.unit or self.axes):
            raise SettingError("unit" if self.unit else "axes", "means nothing to photodiodes")
        try:
            if self.unit:
                self.factor(kind, self.unit)
        except ValueError as error:
            raise SettingError("unit", f"{self.unit} {error}") from None

    def factor(self, kind: Any, otherwise: str) -> float:
        """To SI. Raises ValueError."""
        return parse_unit(self.unit or otherwise, kind).factor

    def to_device(self, outputs: Sequence[float]) -> list[float]:
        if not self.axes:
            return list(outputs)
        return [outputs["xyz".index(axis[-1])] * (-1.0 if "-" in axis else 1.0) for axis in self.axes]

    def to_outputs(self, values: Sequence[float]) -> list[float]:
        outputs = list(values)
        for axis, value in zip(self.axes, values, strict=True) if self.axes else ():
            outputs["xyz".index(axis[-1])] = -value if "-" in axis else value
        return outputs
