"""The tour's plan, as a script. Each `yield` is the time at which it wants to go on; in between, the pilot flies."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from firmware_interfaces import datasheets
from firmware_interfaces.events import announce
from flightsw.actuators.thrusters import Thrusters
from flightsw.navigation.orbit import OrbitFilter
from flightsw.tour.forecast import Burn, Forecaster
from flightsw.tour.pilot import Pilot, Stage, Steering
from flightsw.tour.plane_change import half_burn_s
from flightsw.tour.settings import TourSettings
from flightsw.tour.targeting import Targeter
from flightsw.workshop import Workshop
from spacemath.almanac import earth_pole
from spacemath.compiled import Callback
from spacemath.orbits import OrbitState, node_drift
from spacemath.relative import hill_matrix, latitude_argument, mean_node, wrapped
from spacemath.rotations import conjugate, multiply, triad
from spacemath.vectors import Z_AXIS, Vec3, cross, dot, norm, sub, unit

SETTLING_S = 400.0  # for the orbit filters, after the first fix or a burn
SECOND_LOOK_S = 60.0  # before ignition, when a burn is worked out once more
NODE_TOLERANCE_RAD = math.radians(0.001)
STANDOFFS = 25.0, 5.0  # where phasing and the far approach end, in distances of the aim point
AIM_TOLERANCE = 0.02  # of that distance
CLEARANCE = 1.3  # times the keep-out radius, that a plan must leave
LEAST_TRIM_M_S = 0.005

Script = Iterator[float]


class Sequencer:
    def __init__(
        self,
        shop: Workshop,
        settings: TourSettings,
        peers: Mapping[str, OrbitFilter],
        thrusters: Thrusters,
        max_rate: float,
    ) -> None:
        self._settings, self._peers, self._thrusters, self._computer = settings, peers, thrusters, shop.computer
        name, self._thruster = next(iter(shop.briefing.all_of(datasheets.Thruster).items()))
        self._forecast, self._message = Forecaster(shop.computer), ""
        self._notices = {kind: shop.notice(kind, lambda _: self._message) for kind in ("stage", "keep-out")}
        rate = min(
            max_rate, 0.5 * shop.computer.rotors.momentum_N_m_s / np.linalg.eigvalsh(shop.briefing.mass.inertia)[-1]
        )
        self._turning_s = 1.875 * math.pi / rate + 2.0 * SECOND_LOOK_S  # for a slew of half a turn
        self.pilot = Pilot(
            wake=Callback(self._wake),
            thruster_axes=conjugate(triad(self._thruster.axis, Z_AXIS)),
            max_pointing_error_rad=settings.max_pointing_error_rad,
            command=shop.command(name),
            monitor=shop.monitors[name],
            held=shop.notice("hold", lambda error: f"burn held, with the thrust {math.degrees(error):.2g}° off"),
        )
        shop.publish(self.pilot, "stage", "client", "arrivals", "holding", under="tour")
        self._script = self._tour()

    def _wake(self) -> None:
        self.pilot.wake_s = next(self._script, math.inf)

    def _tour(self) -> Script:
        leaving_s = self._now
        while not all(peer.valid for peer in self._peers.values()) or not self._computer.reference.valid:
            yield self._now + 1.0
        yield self._now + SETTLING_S
        for index, name in enumerate(self._settings.clients):
            self.pilot.client, client, aim_m = index, self._peers[name], self._settings.aim_behind_m
            if abs(self._node_gap(client)) > 3.0 * NODE_TOLERANCE_RAD:
                yield from self._depart()
                with self._stage(Stage.PLANE_CHANGE, name):
                    yield from self._change_plane(client, leaving_s + self._settings.plane_change_s)
            if self._settings.rendezvous:
                if self._range_m(client) > 2.0 * STANDOFFS[0] * aim_m:
                    with self._stage(Stage.PHASING, name):
                        yield from self._phase(client, STANDOFFS[0] * aim_m)
                with self._stage(Stage.FAR_APPROACH, name):
                    yield from self._approach(client, STANDOFFS[1] * aim_m, 1.5 * aim_m)
                with self._stage(Stage.NEAR_APPROACH, name):
                    yield from self._approach(client, aim_m, AIM_TOLERANCE * aim_m)
            self.pilot.arrivals, self.pilot.stage = index + 1, Stage.ARRIVED
            self._point(Steering.TARGET)
            yield self._now + self._turning_s
            leaving_s = self._now
        while self._settings.rendezvous:  # keep station
            yield from self._approach(client, aim_m, AIM_TOLERANCE * aim_m, looking_s=self._orbit.period_s / 2.0)
            self._point(Steering.TARGET)
            yield self._now + self._orbit.period_s / 20.0

    def _depart(self) -> Script:
        """The planes will still cross where the last client is, so first drift back from it."""
        name, nearest = min(self._peers.items(), key=lambda item: self._range_m(item[1]))
        if self._range_m(nearest) < STANDOFFS[1] * self._settings.aim_behind_m:
            with self._stage(Stage.DEPARTURE, name):
                away = -math.copysign(1.0, dot(sub(self._orbit.position_m, nearest.position_m), nearest.velocity_m_s))
                speed = 0.4 * self._settings.aim_behind_m * self._orbit.mean_motion_rad_s
                yield from self._along_track(nearest, self._now + self._turning_s, away * speed)
                yield self._now + self._orbit.period_s / 2.0

    def _change_plane(self, client: OrbitFilter, deadline_s: float) -> Script:
        """A burn at each apex, sized afresh from the measured gap and the burns that are left."""
        law, pilot = self._settings.thrust_law, self.pilot
        while True:
            apex_s, gap = self._next_apex_s(client), self._node_gap(client)
            burns = int((deadline_s - apex_s) / (self._orbit.period_s / 2.0) + 0.9)
            if burns < 1 and abs(gap) < NODE_TOLERANCE_RAD:
                return
            half_s = half_burn_s(law, self._orbit, self._acceleration, gap / max(1, burns))
            position, velocity = self._forecast(client, apex_s).own
            normal, pole = cross(position, velocity), earth_pole(self._computer.almanac)
            sign = math.copysign(1.0, gap * dot(position, pole))  # of the thrust along the orbit normal
            sign *= (
                math.copysign(1.0, dot(cross(cross(pole, position), position), normal)) if law == "meridian" else 1.0
            )
            turning_s = max(
                self._turning_s, min(self._orbit.period_s / 6.0, apex_s - half_s - self._now - SECOND_LOOK_S)
            )
            yield min(apex_s - self._orbit.period_s / 4.0 - turning_s / 2.0, apex_s - half_s - turning_s)
            self._point(Steering[law.upper()], sign, min(turning_s, apex_s - half_s - self._now) - SECOND_LOOK_S)
            push = math.copysign(self._acceleration, gap * dot(position, pole)) * np.array(unit(normal))
            if self._is_clear([Burn(apex_s - half_s, 2.0 * half_s, push)], apex_s + self._orbit.period_s / 2.0):
                pilot.ignition_s, pilot.cutoff_s, pilot.burn_left_s = (
                    apex_s - half_s,
                    apex_s + half_s + 1.0,
                    2.0 * half_s,
                )
            yield apex_s + half_s + 1.0

    def _phase(self, client: OrbitFilter, behind_m: float) -> Script:
        """A burn along the track at perigee, trims there on later orbits, and its reverse a whole number of orbits on."""
        period_s, earliest_s = self._nodal_period_s(client), self._now + max(2.0 * self._turning_s, SETTLING_S)
        moments = earliest_s + np.linspace(0.0, period_s, 36, endpoint=False)
        perigee_s = float(min(moments, key=lambda at_s: norm(self._forecast(client, at_s).own.position_m)))
        orbits, radius = self._settings.phasing_orbits, self._orbit.semi_major_axis_m
        end_s = perigee_s + orbits * period_s
        for lap in range(orbits + 1):
            at_s = perigee_s + lap * period_s
            yield at_s - period_s / 2.0
            if lap < orbits:
                gap = wrapped(self._lead_rad(client, end_s) + behind_m / radius)
                change = gap * radius / (3.0 * (end_s - at_s))
            else:  # match the client's period
                change = (
                    wrapped(self._lead_rad(client, at_s + period_s) - self._lead_rad(client, at_s))
                    * radius
                    / (3.0 * period_s)
                )
            if abs(change) > LEAST_TRIM_M_S:
                yield from self._along_track(client, at_s, change)

    def _approach(self, client: OrbitFilter, behind_m: float, tolerance_m: float, looking_s: float = 0.0) -> Script:
        """Hop to a point behind the client, again and again until the craft rests there."""
        hill = hill_matrix(self._orbit, with_j2=self._settings.model == "schweighart_sedwick")
        while True:
            targeter = Targeter(self._forecast, client, hill, self._acceleration, behind_m)
            miss = targeter.miss(self._now + looking_s)[0]
            if (
                max(np.linalg.norm(miss[:3]), np.linalg.norm(miss[3:]) / self._orbit.mean_motion_rad_s / 2.0)
                < tolerance_m
            ):
                return
            start_s = self._now + self._turning_s
            options = (
                targeter.hop(start_s, start_s + share * self._orbit.period_s) for share in np.arange(0.25, 1.4, 0.05)
            )
            hops = [
                hop for hop in options if hop and hop.second.start_s - hop.first.end_s > self._turning_s + SECOND_LOOK_S
            ]
            safe = [hop for hop in hops if hop.closest_m > CLEARANCE * self._settings.keep_out_m]
            # Errors grow with the time of flight, so a slower hop must save something.
            hop = min(
                safe, key=lambda each: (each.burning_s + 2.0) * (each.second.end_s - start_s) ** 0.5, default=None
            )
            if hop is None:
                adrift_m = targeter.miss(start_s + self._orbit.period_s)[1]
                hop = max(
                    (each for each in hops if each.closest_m > adrift_m), key=lambda each: each.closest_m, default=None
                )
                hop = hop if adrift_m < CLEARANCE * self._settings.keep_out_m else None
                self._say(
                    "keep-out", "no path stays clear of the sphere: " + ("taking the widest" if hop else "waiting")
                )
            if hop is None:
                yield self._now + self._orbit.period_s / 10.0
                continue
            arrival_s = hop.second.end_s
            yield from self._line_up(hop.first)
            yield from self._fire((targeter.hop(start_s, arrival_s) or hop).first)
            yield from self._line_up(targeter.braking(arrival_s))
            yield from self._fire(targeter.braking(arrival_s))
            yield self._now + SETTLING_S

    def _along_track(self, other: OrbitFilter, centre_s: float, change_m_s: float) -> Script:
        duration_s = min(abs(change_m_s) / self._acceleration, self._orbit.period_s / 4.0)
        push = math.copysign(self._acceleration, change_m_s) * np.array(
            unit(self._forecast(other, centre_s).own.velocity_m_s)
        )
        burn = Burn(centre_s - duration_s / 2.0, duration_s, push)
        if self._is_clear([burn], centre_s + self._orbit.period_s):
            yield burn.start_s - self._turning_s
            yield from self._line_up(burn)
            yield from self._fire(burn)

    def _line_up(self, burn: Burn) -> Script:
        self._point_along(tuple(burn.push_m_s2))
        yield burn.start_s - SECOND_LOOK_S

    def _fire(self, burn: Burn) -> Script:
        """Time lost to bad pointing is made up, for as long as a turn may take."""
        pilot = self.pilot
        self._point_along(tuple(burn.push_m_s2))
        pilot.ignition_s, pilot.cutoff_s, pilot.burn_left_s = (
            burn.start_s,
            burn.end_s + self._turning_s,
            burn.duration_s,
        )
        yield burn.end_s
        while pilot.burn_left_s > 0.0 and self._now < pilot.cutoff_s:
            yield self._now + 1.0

    def _point_along(self, thrust: Vec3) -> None:
        if norm(thrust) > 0.0:
            self.pilot.fixed = multiply(
                triad(thrust, cross(self._orbit.velocity_m_s, self._orbit.position_m)), self.pilot.thruster_axes
            )
            self._point(Steering.FIXED)

    def _point(self, steering: Steering, sign: float = 1.0, allowed_s: float = 0.0) -> None:
        pilot, goal = self.pilot, self._computer.goal
        if steering == Steering.FIXED or (steering, sign) != (pilot.steering, pilot.sign):
            pilot.steering, pilot.sign, goal.jumped, goal.allowed_s = steering, sign, True, allowed_s

    def _is_clear(self, burns: list[Burn], until_s: float) -> bool:
        """Whether the burns leave every known craft outside the sphere, or at least no nearer than coasting would."""
        for name, peer in self._peers.items():
            closest_m = self._forecast(peer, until_s, burns).closest_m
            if closest_m < min(CLEARANCE * self._settings.keep_out_m, 0.99 * self._forecast(peer, until_s).closest_m):
                self._say("keep-out", f"burn skipped: it would pass {closest_m:.0f} m from {name}")
                return False
        return True

    def _node_gap(self, client: OrbitFilter) -> float:
        """The turn that the node still needs, allowing for what J2 will do to it during phasing."""
        almanac, own = self._computer.almanac, self._orbit
        ours, theirs = (
            mean_node(almanac.to_equator, almanac.zonal[0], *each)
            for each in (own, (client.position_m, client.velocity_m_s))
        )
        per_radian = 7.0 / 3.0 * node_drift(own.semi_major_axis_m, 0.0, own.inclination_rad) / own.mean_motion_rad_s
        allowance = (
            per_radian * self._lead_rad(client, self._now) if self._settings.rendezvous and almanac.zonal[0] else 0.0
        )
        return wrapped(theirs - ours + allowance)

    def _latitude(self, state: OrbitState) -> float:
        return latitude_argument(earth_pole(self._computer.almanac), *state)

    def _lead_rad(self, client: OrbitFilter, at_s: float) -> float:
        own, other, _ = self._forecast(client, at_s)
        return wrapped(self._latitude(own) - self._latitude(other))

    def _nodal_period_s(self, client: OrbitFilter) -> float:
        period_s, start = self._orbit.period_s, self._latitude(self._forecast(client, self._now).other)
        return period_s * (
            1.0 - wrapped(self._latitude(self._forecast(client, self._now + period_s).other) - start) / (2.0 * math.pi)
        )

    def _next_apex_s(self, client: OrbitFilter) -> float:
        """The first northmost or southmost point that leaves time to turn."""
        n, at_s = self._orbit.mean_motion_rad_s, self._now + 1.5 * self._turning_s
        at_s += (math.pi / 2.0 - self._latitude(self._forecast(client, at_s).own)) % math.pi / n
        return at_s + wrapped(math.pi - 2.0 * self._latitude(self._forecast(client, at_s).own)) / 2.0 / n

    def _range_m(self, other: OrbitFilter) -> float:
        return norm(sub(self._orbit.position_m, other.position_m))

    @contextmanager
    def _stage(self, stage: Stage, client: str) -> Iterator[None]:
        began_s, mass_kg, self.pilot.stage = self._now, self._thrusters.mass_kg, stage
        yield
        used = f"{self._now - began_s:.0f} s and, at rated thrust, {mass_kg - self._thrusters.mass_kg:.3f} kg"
        self._say("stage", f"{client}: {stage.name.lower().replace('_', ' ')} took {used}")

    def _say(self, kind: str, message: str) -> None:
        self._message = message
        announce(self._notices[kind], self._now, 0.0)

    @property
    def _now(self) -> float:
        return self._computer.time_s

    @property
    def _orbit(self) -> OrbitState:
        return OrbitState(self._computer.estimates.position_m, self._computer.estimates.velocity_m_s)

    @property
    def _acceleration(self) -> float:
        return self._thruster.thrust_N / self._thrusters.mass_kg
