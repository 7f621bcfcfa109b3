"""Which sensor's miscalibration could account for a pointing error, by the errors that the scenario gives it."""

import math
import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np

from hil.results.folder import SCENARIO, Run

USUAL_FIELD_T = 30e-6
LEAST_SHARE = 0.5


def _size(device: dict[str, Any], *keys: str) -> float:
    return math.hypot(*(float(np.linalg.norm(device.get(key, 0.0))) for key in keys))


def _error_rad(device: dict[str, Any]) -> float:
    """Roughly how far its uncalibrated errors turn the direction that it reads."""
    if device["type"] == "magnetometer":
        offset = np.subtract(device.get("bias_T", 0.0), device.get("calibration", {}).get("offset_T", 0.0))
        return math.hypot(
            float(np.linalg.norm(offset)) / USUAL_FIELD_T, _size(device, "scale_error", "misalignment_rad")
        )
    if device["type"] in ("sun_sensor", "horizon_sensor", "photodiodes", "star_tracker"):
        return _size(device, "bias_rad", "bias", "scale_error", "misalignment_rad")
    return 0.0


def miscalibrated(run: Run, knowledge_deg: float, is_tracked: bool) -> Iterator[str]:
    """`knowledge_deg` is the error of the attitude estimate. While a tracker sees, no coarser sensor is to blame."""
    try:
        devices = tomllib.loads((run.folder / SCENARIO).read_text(encoding="utf-8"))["devices"]
        errors = {name: math.degrees(_error_rad(device)) for name, device in devices.items()}
    except (OSError, ValueError, KeyError, TypeError):
        return
    for name in sorted(errors, key=errors.__getitem__, reverse=True):
        if errors[name] > LEAST_SHARE * knowledge_deg and (devices[name]["type"] == "star_tracker") == is_tracked:
            yield f"{name} is miscalibrated by about {errors[name]:.2g}°"
