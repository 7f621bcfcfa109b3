"""Two-impulse targeting. The linear model gives each correction, and a forecast with finite burns gives the miss."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from flightsw.missions.tour.forecast import Burn, Forecaster
from flightsw.navigation.orbit import OrbitFilter
from spacemath.compiled import Floats
from spacemath.orbits import orbital_frame
from spacemath.relative import relative_state
from spacemath.rotations import to_matrix

ITERATIONS, CLOSE_M = 15, 0.05


@dataclass
class Hop:
    first: Burn
    second: Burn
    closest_m: float

    @property
    def burning_s(self) -> float:
        return self.first.duration_s + self.second.duration_s


@dataclass
class Targeter:
    forecast: Forecaster
    client: OrbitFilter
    hill: Floats
    acceleration_m_s2: float
    behind_m: float

    def burn(self, change: Floats, start_s: float, end_s: float | None = None) -> Burn:
        """That gives an inertial change of velocity, starting at `start_s` or else ending at `end_s`."""
        duration_s = float(np.linalg.norm(change)) / self.acceleration_m_s2
        return Burn(start_s if end_s is None else end_s - duration_s, duration_s, change / (duration_s or 1.0))

    def miss(self, at_s: float, *burns: Burn) -> tuple[Floats, float]:
        """From resting at the aim point, and the closest approach on the way."""
        own, other, closest_m = self.forecast(self.client, at_s, burns)
        return np.add(np.ravel(relative_state(*own, *other)), [self.behind_m, 0, 0, 0, 0, 0]), closest_m

    def _axes(self, at_s: float) -> Floats:
        return np.array(to_matrix(orbital_frame(*self.forecast(self.client, at_s).other)))

    def hop(self, start_s: float, arrival_s: float) -> Hop | None:
        """None if the burns would be too long for the time."""
        leaving, arriving, changes = self._axes(start_s), self._axes(arrival_s), np.zeros(6)
        effect = np.hstack([expm(self.hill * (arrival_s - start_s))[:, 3:], np.eye(6)[:, 3:]])
        for _ in range(ITERATIONS):
            first, second = self.burn(leaving @ changes[:3], start_s), self.burn(arriving @ changes[3:], 0.0, arrival_s)
            if first.end_s >= second.start_s:
                break
            miss, closest_m = self.miss(arrival_s, first, second)
            if np.abs(miss * [1, 1, 1, 1e3, 1e3, 1e3]).max() < CLOSE_M:
                return Hop(first, second, closest_m)
            changes -= np.linalg.lstsq(effect, miss, rcond=None)[0]
        return None

    def braking(self, arrival_s: float) -> Burn:
        """The burn that ends at rest, wherever that is."""
        arriving, change = self._axes(arrival_s), np.zeros(3)
        for _ in range(4):
            change -= arriving @ self.miss(arrival_s, self.burn(change, 0.0, arrival_s))[0][3:]
        return self.burn(change, 0.0, arrival_s)
