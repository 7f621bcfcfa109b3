"""A still sensor's live errors, laid over what an ideal one would read in orbit."""

from typing import Any

import numpy as np

from hil.hardware.bindings import DeviceBinding
from spacemath.compiled import Floats
from spacemath.rotations import multiply, normalised, relative
from spacemath.vectors import ZERO, Vec3, unit

BASELINE_READINGS = 16


class Overlay:
    """The baseline is what the sensor ought to read on the bench: given, zero for a gyro, or else its first readings."""

    def __init__(self, binding: DeviceBinding) -> None:
        self._calibration = getattr(binding.model, "calibration", None)
        self._type, self._baseline, self._count = binding.model.type, np.zeros(binding.sample.words - 2), 0
        if binding.settings.ambient_T is not None or self._type == "gyro":
            self._baseline, self._count = self._uncalibrated(binding.settings.ambient_T or ZERO), BASELINE_READINGS

    def _uncalibrated(self, true: Vec3) -> Floats:
        """What a magnetometer with the iron of its calibration would read, since flight software takes that iron out."""
        if self._calibration is None:
            return np.array(true)
        return np.asarray(np.linalg.lstsq(self._calibration.matrix, true)[0] + self._calibration.offset_T)

    def lay(self, live: Floats, sample: Any) -> None:
        if self._type == "star_tracker" and live @ self._baseline < 0.0:
            live = -live
        if self._count < BASELINE_READINGS:
            self._count += 1
            self._baseline += (live - self._baseline) / self._count
        if self._type == "star_tracker":
            sample.attitude = multiply(sample.attitude, relative(tuple(live), normalised(tuple(self._baseline))))
            return
        if self._calibration is not None:
            sample.field_T = self._uncalibrated(sample.field_T)
        count = 6 if self._type in ("gnss", "crosslink") else len(live)  # GPS time stays the simulation's
        sample.memory[2 : 2 + count] += (live - self._baseline)[:count]
        if self._type in ("sun_sensor", "horizon_sensor"):
            sample.direction = unit(sample.direction)
