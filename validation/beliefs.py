"""What a team believes of its craft is never exact."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import hil
from spacemath.compiled import Floats

NOISE_KEYS = "noise", "angle_random", "velocity_noise"


def _wrong_inertia(inertia: Floats, draw: np.random.Generator) -> Floats:
    moments, axes = np.linalg.eigh(inertia)
    while True:
        believed = moments * (1.0 + draw.choice([-0.1, 0.1], 3) * draw.uniform(0.5, 1.0, 3))
        if 2.0 * believed.max() < believed.sum():  # as for any real body
            break
    turned = Rotation.from_rotvec(Rotation.random(None, draw).apply([np.radians(5.0), 0, 0])).as_matrix() @ axes
    wrong: Floats = turned @ np.diag(believed) @ turned.T
    return (wrong + wrong.T) / 2.0


def mistaken(scenario: hil.Scenario, draw: np.random.Generator) -> dict[str, Any]:
    """Keys that tell flight software moments 5 to 10% wrong on axes 5° wrong, and half or twice each device's noise."""
    tables = scenario.resolved()
    if "flightsw" not in tables:
        return {}
    keys = {"spacecraft.inertia_kg_m2": _wrong_inertia(scenario.tables.spacecraft.inertia, draw)}
    for name, device in tables["devices"].items():
        factor = draw.choice([0.5, 2.0])
        noises = (key for key in device if key.startswith(NOISE_KEYS) and np.any(device[key]))
        keys |= {f"devices.{name}.{key}": np.multiply(device[key], factor) for key in noises}
    return {f"flightsw.assumes.{key}": value.tolist() for key, value in keys.items()}
