"""The whole tour, as one script: which legs to fly, and in what order."""

import math
from collections.abc import Mapping

from flightsw.actuators.thrusters import Thrusters
from flightsw.navigation.orbit import OrbitFilter
from flightsw.tour.helm import Helm, Script
from flightsw.tour.legs import NODE_TOLERANCE_RAD, SETTLING_S, approach, change_plane, depart, phase
from flightsw.tour.pilot import Stage, Steering
from flightsw.tour.settings import TourSettings
from flightsw.workshop import Workshop

# In distances of the aim point from the client.
PHASING_ENDS, FAR_APPROACH_ENDS = 25.0, 5.0
FAR_TOLERANCE, NEAR_TOLERANCE = 1.5, 0.02


class Sequencer:
    def __init__(
        self,
        shop: Workshop,
        settings: TourSettings,
        peers: Mapping[str, OrbitFilter],
        thrusters: Thrusters,
        max_rate: float,
    ) -> None:
        self._helm = Helm(shop, settings, peers, thrusters, max_rate, self._wake)
        self._settings, self._reference, self.pilot = settings, shop.computer.reference, self._helm.pilot
        shop.publish(self.pilot, "stage", "client", "arrivals", "holding", under="tour")
        self._script = self._tour()

    def _wake(self) -> None:
        self.pilot.wake_s = next(self._script, math.inf)

    def _tour(self) -> Script:
        helm, settings, pilot = self._helm, self._settings, self.pilot
        leaving_s = helm.now_s
        while not all(peer.valid for peer in helm.peers.values()) or not self._reference.valid:
            yield helm.now_s + 1.0
        yield helm.now_s + SETTLING_S
        for index, name in enumerate(settings.clients):
            pilot.client = index
            yield from self._match_plane(name, leaving_s + settings.plane_change_s)
            if settings.rendezvous:
                yield from self._close_in(name)
            pilot.arrivals, pilot.stage = index + 1, Stage.ARRIVED
            helm.point(Steering.TARGET)
            yield helm.now_s + helm.turning_s
            leaving_s = helm.now_s
        if settings.rendezvous:
            yield from self._keep_station(helm.peers[settings.clients[-1]])

    def _match_plane(self, name: str, deadline_s: float) -> Script:
        helm, settings, client = self._helm, self._settings, self._helm.peers[name]
        if abs(helm.node_gap(client, settings.rendezvous)) <= 3.0 * NODE_TOLERANCE_RAD:
            return
        nearest = min(helm.peers, key=lambda peer: helm.range_m(helm.peers[peer]))
        if helm.range_m(helm.peers[nearest]) < FAR_APPROACH_ENDS * settings.aim_behind_m:
            yield from self._stage(Stage.DEPARTURE, nearest, depart(helm, settings, helm.peers[nearest]))
        yield from self._stage(Stage.PLANE_CHANGE, name, change_plane(helm, settings, client, deadline_s))

    def _close_in(self, name: str) -> Script:
        helm, settings, client, aim_m = self._helm, self._settings, self._helm.peers[name], self._settings.aim_behind_m
        if helm.range_m(client) > 2.0 * PHASING_ENDS * aim_m:
            yield from self._stage(Stage.PHASING, name, phase(helm, settings, client, PHASING_ENDS * aim_m))
        far = approach(helm, settings, client, FAR_APPROACH_ENDS * aim_m, FAR_TOLERANCE * aim_m)
        yield from self._stage(Stage.FAR_APPROACH, name, far)
        near = approach(helm, settings, client, aim_m, NEAR_TOLERANCE * aim_m)
        yield from self._stage(Stage.NEAR_APPROACH, name, near)

    def _keep_station(self, client: OrbitFilter) -> Script:
        helm, aim_m = self._helm, self._settings.aim_behind_m
        while True:
            period_s = helm.orbit.period_s
            yield from approach(helm, self._settings, client, aim_m, NEAR_TOLERANCE * aim_m, looking_s=period_s / 2.0)
            helm.point(Steering.TARGET)
            yield helm.now_s + period_s / 20.0

    def _stage(self, stage: Stage, client: str, leg: Script) -> Script:
        helm = self._helm
        began_s, mass_kg, self.pilot.stage = helm.now_s, helm.thrusters.mass_kg, stage
        yield from leg
        used = f"{helm.now_s - began_s:.0f} s and, at rated thrust, {mass_kg - helm.thrusters.mass_kg:.3f} kg"
        helm.say("stage", f"{client}: {stage.name.lower().replace('_', ' ')} took {used}")
