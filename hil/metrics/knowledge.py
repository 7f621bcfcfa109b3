"""How far the flight software's estimates are from the truth."""

import math
from collections.abc import Mapping, Sequence

from firmware_interfaces.signals import Cell, Signal
from plant.craft import Craft
from plant.observations import Observer, observer
from spacemath.clock import Clock
from spacemath.compiled import Record, kernel
from spacemath.rotations import angle_apart
from spacemath.vectors import Vec3, norm, sub

# Each error, the field of Knowledge that holds its estimate, and the flight software's name for that.
_ESTIMATES = {
    "knowledge_error_deg": ("attitude", "wxyz"),
    "position_error_m": ("position_m", "xyz"),
    "residual_error_A_m2": ("residual_dipole_A_m2", "xyz"),
}


class Knowledge(Record):
    craft: Craft
    attitude: Sequence[Cell]
    position_m: Sequence[Cell]
    residual_dipole_A_m2: Sequence[Cell]
    knowledge_error_deg: float
    position_error_m: float
    residual_error_A_m2: float


def knowledge_observers(craft: Craft, flight: Mapping[str, Signal], prefix: str) -> list[Observer]:
    """For whichever estimates the flight software sends."""
    seen, errors = Knowledge(craft=craft), []
    for error, (estimate, parts) in _ESTIMATES.items():
        names = [f"{prefix}flightsw.{estimate}.{part}" for part in parts]
        if all(name in flight for name in names):
            setattr(seen, estimate, [flight[name].cell for name in names])
            errors.append(error)
    return [observer(observe_knowledge, seen, *errors, prefix=prefix)] if errors else []


@kernel
def _distance(cells: Sequence[Cell], true: Vec3) -> float:
    return norm(sub((cells[0].value, cells[1].value, cells[2].value), true)) if len(cells) > 0 else 0.0


@kernel
def observe_knowledge(seen: Knowledge, clock: Clock) -> None:
    craft, q = seen.craft, seen.attitude
    if len(q) > 0:
        estimate = q[0].value, q[1].value, q[2].value, q[3].value
        seen.knowledge_error_deg = math.degrees(angle_apart(estimate, craft.truth.attitude))
    seen.position_error_m = _distance(seen.position_m, craft.truth.position_m)
    seen.residual_error_A_m2 = _distance(seen.residual_dipole_A_m2, craft.residual_dipole_A_m2)
