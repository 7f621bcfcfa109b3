"""Where the craft is among its clients, now and as forecast."""

import math

from flightsw.core.computer import Computer
from flightsw.missions.tour.forecast import Forecaster
from flightsw.navigation.orbit import OrbitFilter
from spacemath.ephemeris import earth_pole
from spacemath.orbits import OrbitState, node_drift
from spacemath.relative import latitude_argument, mean_node, wrapped
from spacemath.vectors import Vec3, norm, sub


class Geometry:
    def __init__(self, computer: Computer) -> None:
        self._computer, self.forecast = computer, Forecaster(computer)

    @property
    def now_s(self) -> float:
        return self._computer.time_s

    @property
    def orbit(self) -> OrbitState:
        return OrbitState(self._computer.estimates.position_m, self._computer.estimates.velocity_m_s)

    @property
    def pole(self) -> Vec3:
        return earth_pole(self._computer.ephemeris)

    def range_m(self, other: OrbitFilter) -> float:
        return norm(sub(self.orbit.position_m, other.position_m))

    def node_gap(self, client: OrbitFilter, before_phasing: bool) -> float:
        """The turn that the node still needs, allowing for what J2 will do to it during any phasing."""
        equator, j2, own = self._computer.ephemeris.to_equator, self._computer.ephemeris.zonal[0], self.orbit
        gap = mean_node(equator, j2, client.position_m, client.velocity_m_s) - mean_node(equator, j2, *own)
        if before_phasing and j2:
            per_radian = 7.0 / 3.0 * node_drift(own.semi_major_axis_m, 0.0, own.inclination_rad) / own.mean_motion_rad_s
            gap += per_radian * self.lead_rad(client, self.now_s)
        return wrapped(gap)

    def lead_rad(self, client: OrbitFilter, at_s: float) -> float:
        own, other, _ = self.forecast(client, at_s)
        return wrapped(self._latitude(own) - self._latitude(other))

    def nodal_period_s(self, client: OrbitFilter) -> float:
        period_s = self.orbit.period_s
        start, end = (self._latitude(self.forecast(client, self.now_s + span).other) for span in (0.0, period_s))
        return period_s * (1.0 - wrapped(end - start) / (2.0 * math.pi))

    def apex_after(self, client: OrbitFilter, at_s: float) -> float:
        """The time of the next northmost or southmost point."""
        n = self.orbit.mean_motion_rad_s
        at_s += (math.pi / 2.0 - self._latitude(self.forecast(client, at_s).own)) % math.pi / n
        return at_s + wrapped(math.pi - 2.0 * self._latitude(self.forecast(client, at_s).own)) / 2.0 / n

    def _latitude(self, state: OrbitState) -> float:
        return latitude_argument(self.pole, *state)
