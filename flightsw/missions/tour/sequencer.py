"""The whole tour, as one script: which legs to fly, and in what order."""

import math
from collections.abc import Mapping

from flightsw.actuators.thrusters import Thrusters
from flightsw.core.build_context import BuildContext
from flightsw.missions.tour.burn_control import Stage, Steering
from flightsw.missions.tour.legs import NODE_TOLERANCE_RAD, SETTLING_S, approach, change_plane, depart, phase
from flightsw.missions.tour.manoeuvres import Manoeuvres, Script
from flightsw.missions.tour.progress import Progress
from flightsw.missions.tour.settings import TourSettings
from flightsw.navigation.orbit import OrbitFilter

# In distances of the aim point from the client.
PHASING_ENDS, FAR_APPROACH_ENDS = 25.0, 5.0
FAR_TOLERANCE, NEAR_TOLERANCE = 1.5, 0.02


class Sequencer:
    def __init__(
        self,
        context: BuildContext,
        settings: TourSettings,
        peers: Mapping[str, OrbitFilter],
        thrusters: Thrusters,
        max_rate: float,
    ) -> None:
        self._manoeuvres = Manoeuvres(context, settings, peers, thrusters, max_rate, self._wake)
        self._settings, self._reference, self.burn_control = (
            settings,
            context.computer.reference,
            self._manoeuvres.burn_control,
        )
        context.publish(self.burn_control, "stage", "client", "arrivals", "holding", under="tour")
        self._context = context
        self._script = self._tour()

    def _wake(self) -> None:
        self.burn_control.wake_s = next(self._script, math.inf)

    def _tour(self) -> Script:
        manoeuvres, settings, burn_control = self._manoeuvres, self._settings, self.burn_control
        progress = self._progress = self._context.kept("tour", Progress(left_s=manoeuvres.now_s))
        burn_control.arrivals, burn_control.stage = progress.arrivals, progress.stage
        burn_control.client = min(progress.arrivals, len(settings.clients) - 1)
        while not all(peer.valid for peer in manoeuvres.peers.values()) or not self._reference.valid:
            yield manoeuvres.now_s + 1.0
        yield manoeuvres.now_s + SETTLING_S
        for name in settings.clients[progress.arrivals :]:
            burn_control.client = progress.arrivals
            yield from self._match_plane(name, progress.left_s + settings.plane_change_s)
            if settings.rendezvous:
                yield from self._close_in(name)
            burn_control.arrivals = progress.arrivals = progress.arrivals + 1
            burn_control.stage = progress.stage = Stage.ARRIVED
            progress.left_s, progress.perigee_s = manoeuvres.now_s + manoeuvres.turning_s, None
            manoeuvres.point(Steering.TARGET)
            yield progress.left_s
        if settings.rendezvous:
            yield from self._keep_station(manoeuvres.peers[settings.clients[-1]])

    def _match_plane(self, name: str, deadline_s: float) -> Script:
        manoeuvres, settings, client = self._manoeuvres, self._settings, self._manoeuvres.peers[name]
        if abs(manoeuvres.node_gap(client, settings.rendezvous)) <= 3.0 * NODE_TOLERANCE_RAD:
            return
        nearest = min(manoeuvres.peers, key=lambda peer: manoeuvres.range_m(manoeuvres.peers[peer]))
        if manoeuvres.range_m(manoeuvres.peers[nearest]) < FAR_APPROACH_ENDS * settings.aim_behind_m:
            yield from self._stage(Stage.DEPARTURE, nearest, depart(manoeuvres, settings, manoeuvres.peers[nearest]))
        yield from self._stage(Stage.PLANE_CHANGE, name, change_plane(manoeuvres, settings, client, deadline_s))

    def _close_in(self, name: str) -> Script:
        manoeuvres, settings, progress = self._manoeuvres, self._settings, self._progress
        client, aim_m = manoeuvres.peers[name], settings.aim_behind_m
        if progress.stage == Stage.PHASING or manoeuvres.range_m(client) > 2.0 * PHASING_ENDS * aim_m:
            phasing = phase(manoeuvres, settings, client, PHASING_ENDS * aim_m, progress)
            yield from self._stage(Stage.PHASING, name, phasing)
        far = approach(manoeuvres, settings, client, FAR_APPROACH_ENDS * aim_m, FAR_TOLERANCE * aim_m)
        yield from self._stage(Stage.FAR_APPROACH, name, far)
        near = approach(manoeuvres, settings, client, aim_m, NEAR_TOLERANCE * aim_m)
        yield from self._stage(Stage.NEAR_APPROACH, name, near)

    def _keep_station(self, client: OrbitFilter) -> Script:
        manoeuvres, aim_m = self._manoeuvres, self._settings.aim_behind_m
        while True:
            period_s = manoeuvres.orbit.period_s
            yield from approach(
                manoeuvres, self._settings, client, aim_m, NEAR_TOLERANCE * aim_m, looking_s=period_s / 2.0
            )
            manoeuvres.point(Steering.TARGET)
            yield manoeuvres.now_s + period_s / 20.0

    def _stage(self, stage: Stage, client: str, leg: Script) -> Script:
        manoeuvres, progress = self._manoeuvres, self._progress
        if stage < progress.stage < Stage.ARRIVED:  # it was flown before a restart
            return
        if stage != progress.stage:
            progress.stage_began_s, progress.stage_mass_kg = manoeuvres.now_s, manoeuvres.thrusters.mass_kg
        self.burn_control.stage = progress.stage = stage
        yield from leg
        took_s, used_kg = (
            manoeuvres.now_s - progress.stage_began_s,
            progress.stage_mass_kg - manoeuvres.thrusters.mass_kg,
        )
        name = stage.name.lower().replace("_", " ")
        manoeuvres.say("stage", f"{client}: {name} took {took_s:.0f} s and, at rated thrust, {used_kg:.3f} kg")
