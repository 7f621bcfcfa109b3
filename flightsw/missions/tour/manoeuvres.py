"""The orders that a script gives the burn control: turn, check the way, and burn."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from firmware_interfaces import datasheets
from firmware_interfaces.events import announce
from flightsw.actuators.thrusters import Thrusters
from flightsw.core.build_context import BuildContext
from flightsw.missions.tour.burn_control import BurnControl, Steering
from flightsw.missions.tour.forecast import Burn
from flightsw.missions.tour.geometry import Geometry
from flightsw.missions.tour.settings import TourSettings
from flightsw.navigation.orbit import OrbitFilter
from spacemath.compiled import Callback
from spacemath.rotations import conjugate, multiply, triad
from spacemath.vectors import Z_AXIS, cross, norm, unit

SECOND_LOOK_S = 60.0  # before ignition, when a burn is worked out once more
CLEARANCE = 1.3  # times the keep-out radius, that a plan must leave

Script = Iterator[float]  # each `yield` is the time at which it wants to go on; in between, the burn control flies


class Manoeuvres(Geometry):
    def __init__(
        self,
        context: BuildContext,
        settings: TourSettings,
        peers: Mapping[str, OrbitFilter],
        thrusters: Thrusters,
        max_rate: float,
        wake: Callable[[], None],
    ) -> None:
        super().__init__(context.computer)
        self.peers, self.thrusters, self.clearance_m = peers, thrusters, CLEARANCE * settings.keep_out_m
        name, self._thruster = next(iter(context.config.all_of(datasheets.Thruster).items()))
        self._message = ""
        self._notices = {kind: context.notice(kind, lambda _: self._message) for kind in ("stage", "keep-out")}
        greatest_moment = np.linalg.eigvalsh(context.config.mass.inertia)[-1]
        rate = min(max_rate, 0.5 * context.computer.rotors.momentum_N_m_s / greatest_moment)
        self.turning_s = 1.875 * math.pi / rate + 2.0 * SECOND_LOOK_S  # for a slew of half a turn
        self.burn_control = BurnControl(
            wake=Callback(wake),
            thruster_axes=conjugate(triad(self._thruster.axis, Z_AXIS)),
            max_pointing_error_rad=settings.max_pointing_error_rad,
            command=context.command(name),
            device=context.devices[name],
            held=context.notice("hold", lambda error: f"burn held, with the thrust {math.degrees(error):.2g}° off"),
        )

    @property
    def acceleration(self) -> float:
        return self._thruster.thrust_N / self.thrusters.mass_kg

    def say(self, kind: str, message: str) -> None:
        self._message = message
        announce(self._notices[kind], self.now_s, 0.0)

    def point(self, steering: Steering, sign: float = 1.0, allowed_s: float = 0.0) -> None:
        burn_control, goal = self.burn_control, self._computer.goal
        if steering == Steering.FIXED or (steering, sign) != (burn_control.steering, burn_control.sign):
            burn_control.steering, burn_control.sign, goal.jumped, goal.allowed_s = steering, sign, True, allowed_s

    def is_clear(self, burn: Burn, until_s: float) -> bool:
        """Whether the burn leaves every known craft outside the sphere, or at least no nearer than coasting would."""
        for name, peer in self.peers.items():
            closest_m = self.forecast(peer, until_s, [burn]).closest_m
            if closest_m < min(self.clearance_m, 0.99 * self.forecast(peer, until_s).closest_m):
                self.say("keep-out", f"burn skipped: it would pass {closest_m:.0f} m from {name}")
                return False
        return True

    def arm(self, burn: Burn, spare_s: float) -> None:
        """Time lost to bad pointing is made up, for as long as `spare_s`."""
        burn_control = self.burn_control
        burn_control.ignition_s, burn_control.cutoff_s, burn_control.burn_left_s = (
            burn.start_s,
            burn.end_s + spare_s,
            burn.duration_s,
        )

    def line_up(self, burn: Burn) -> Script:
        self._point_along(burn)
        yield burn.start_s - SECOND_LOOK_S

    def fire(self, burn: Burn) -> Script:
        self._point_along(burn)
        self.arm(burn, self.turning_s)
        yield burn.end_s
        while self.burn_control.burn_left_s > 0.0 and self.now_s < self.burn_control.cutoff_s:
            yield self.now_s + 1.0

    def along_track(self, other: OrbitFilter, centre_s: float, change_m_s: float) -> Script:
        duration_s = min(abs(change_m_s) / self.acceleration, self.orbit.period_s / 4.0)
        ahead = np.array(unit(self.forecast(other, centre_s).own.velocity_m_s))
        burn = Burn(centre_s - duration_s / 2.0, duration_s, math.copysign(self.acceleration, change_m_s) * ahead)
        if self.is_clear(burn, centre_s + self.orbit.period_s):
            yield burn.start_s - self.turning_s
            yield from self.line_up(burn)
            yield from self.fire(burn)

    def _point_along(self, burn: Burn) -> None:
        thrust, (position, velocity) = tuple(burn.push_m_s2), self.orbit
        if norm(thrust) > 0.0:
            self.burn_control.fixed = multiply(
                triad(thrust, cross(velocity, position)), self.burn_control.thruster_axes
            )
            self.point(Steering.FIXED)
