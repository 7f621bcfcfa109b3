"""Where the craft and another will be, under the on-board gravity model and with finite burns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightsw.core.computer import Computer
from flightsw.navigation.orbit import OrbitFilter
from spacemath.compiled import Floats, Record, Task, kernel
from spacemath.gravity import LONGEST_STEP_S, propagate
from spacemath.orbits import OrbitState
from spacemath.vectors import ZERO, Vec3, add_scaled, clamp, dot, norm, sub


class Burn(NamedTuple):
    start_s: float
    duration_s: float
    push_m_s2: Floats  # inertial

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


class Prediction(NamedTuple):
    own: OrbitState
    other: OrbitState
    closest_m: float


class Pair(Record):
    time_s: float
    until_s: float
    push_m_s2: Vec3
    position: Vec3
    velocity: Vec3
    other_position: Vec3
    other_velocity: Vec3
    closest_m: float


@kernel
def drift(pair: Pair, computer: Computer) -> None:
    ephemeris = computer.ephemeris
    while pair.time_s < pair.until_s:
        step_s, apart = min(LONGEST_STEP_S, pair.until_s - pair.time_s), sub(pair.position, pair.other_position)
        pair.position, pair.velocity = propagate(
            ephemeris, pair.time_s, pair.position, pair.velocity, step_s, pair.push_m_s2
        )
        pair.other_position, pair.other_velocity = propagate(
            ephemeris, pair.time_s, pair.other_position, pair.other_velocity, step_s, ZERO
        )
        moved = sub(sub(pair.position, pair.other_position), apart)
        nearest = add_scaled(apart, moved, clamp(-dot(apart, moved) / (dot(moved, moved) + 1e-30), 0.0, 1.0))
        pair.time_s, pair.closest_m = pair.time_s + step_s, min(pair.closest_m, norm(nearest))


class Forecaster:
    def __init__(self, computer: Computer) -> None:
        self._computer, self._pair = computer, Pair()
        self._task = Task(drift, self._pair)

    def __call__(self, other: OrbitFilter, until_s: float, burns: Sequence[Burn] = ()) -> Prediction:
        pair, estimates = self._pair, self._computer.estimates
        pair.time_s, pair.position, pair.velocity = self._computer.time_s, estimates.position_m, estimates.velocity_m_s
        pair.other_position, pair.other_velocity, pair.closest_m = other.position_m, other.velocity_m_s, math.inf
        legs = [leg for burn in burns for leg in ((burn.start_s, np.zeros(3)), (burn.end_s, burn.push_m_s2))]
        for end_s, push in [*legs, (until_s, np.zeros(3))]:
            pair.until_s, pair.push_m_s2 = min(end_s, until_s), tuple(push)
            self._task(self._computer)
        return Prediction(
            OrbitState(pair.position, pair.velocity),
            OrbitState(pair.other_position, pair.other_velocity),
            pair.closest_m,
        )
