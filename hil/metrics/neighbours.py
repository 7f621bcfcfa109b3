"""Where the first spacecraft is among the others."""

import math
from collections.abc import Mapping, Sequence

from firmware_interfaces.signals import Cell, Signal
from hil.metrics.formation import build_formation_metrics, observe_formation
from hil.scenario.common import Mission
from plant.craft import Craft
from plant.observations import Observer, observer
from spacemath.clock import Clock
from spacemath.compiled import Record, kernel
from spacemath.relative import mean_node, relative_state, wrapped
from spacemath.vectors import Vec3, add, norm, sub

EVERY_TICK = {"truth.arrival_error_m", "truth.formation_cost"}  # these would be wrong if they missed one


class Nearest(Record):
    craft: Craft
    others: Sequence[Craft]
    range_m: float


class Relative(Record):
    craft: Craft
    clients: Sequence[Craft]
    client: Cell  # which of them flight software is making for
    relative_position_m: Vec3
    relative_velocity_m_s: Vec3
    node_difference_deg: float


class Arrivals(Record):
    relative: Relative
    count: Cell
    aim_behind_m: float
    counted: float
    arrival_error_m: float  # the worst so far, at the moments when flight software said that it had arrived
    arrival_speed_m_s: float


def neighbour_observers(crafts: Mapping[str, Craft], mission: Mission, flight: Mapping[str, Signal]) -> list[Observer]:
    craft, *others = crafts.values()
    if not others:
        return []
    nearest, relative = Nearest(craft=craft, others=others), Relative(craft=craft, clients=others[:1])
    observers = [observer(observe_range, nearest), observer(observe_relative, relative)]
    config, settings = mission.crafts.get("", (None, None))
    if config and settings and settings.formation:
        relative.clients = [crafts[f"{settings.formation.peer}."]]
        metrics = build_formation_metrics(craft, relative.clients[0], config.orbit, settings.formation, flight)
        observers.append(observer(observe_formation, metrics, "formation_error_m", "formation_cost"))
    if settings and settings.tour and {"flightsw.tour.client", "flightsw.tour.arrivals"} <= flight.keys():
        relative.clients = [crafts[f"{name}."] for name in settings.tour.clients]
        relative.client = flight["flightsw.tour.client"].cell
        if settings.tour.rendezvous:
            count = flight["flightsw.tour.arrivals"].cell
            arrivals = Arrivals(relative=relative, count=count, aim_behind_m=settings.tour.aim_behind_m)
            observers.append(observer(observe_arrivals, arrivals, "arrival_error_m", "arrival_speed_m_s"))
    return observers


@kernel
def observe_range(seen: Nearest, clock: Clock) -> None:
    seen.range_m = math.inf
    for other in seen.others:
        seen.range_m = min(seen.range_m, norm(sub(other.truth.position_m, seen.craft.truth.position_m)))


@kernel
def observe_relative(seen: Relative, clock: Clock) -> None:
    own, ephemeris = seen.craft.truth, seen.craft.ephemeris
    other = seen.clients[min(max(int(seen.client.value), 0), len(seen.clients) - 1)].truth
    seen.relative_position_m, seen.relative_velocity_m_s = relative_state(
        own.position_m, own.velocity_m_s, other.position_m, other.velocity_m_s
    )
    ours = mean_node(ephemeris.to_equator, ephemeris.zonal[0], own.position_m, own.velocity_m_s)
    theirs = mean_node(ephemeris.to_equator, ephemeris.zonal[0], other.position_m, other.velocity_m_s)
    seen.node_difference_deg = math.degrees(wrapped(theirs - ours))


@kernel
def observe_arrivals(seen: Arrivals, clock: Clock) -> None:
    if seen.count.value > seen.counted:
        observe_relative(seen.relative, clock)
        miss = add(seen.relative.relative_position_m, (seen.aim_behind_m, 0.0, 0.0))
        seen.arrival_error_m = max(seen.arrival_error_m, norm(miss))
        seen.arrival_speed_m_s = max(seen.arrival_speed_m_s, norm(seen.relative.relative_velocity_m_s))
    seen.counted = seen.count.value
