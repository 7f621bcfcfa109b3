"""Where the first spacecraft is among the others."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from firmware_interfaces.signals import Cell, Signal, signals_of
from flightsw.formation.reference import Shape, formation_error, shape_of
from flightsw.formation.settings import FormationSettings
from plant.craft import Craft
from spacemath.clock import Clock
from spacemath.compiled import Record, Task, kernel
from spacemath.orbits import OrbitState
from spacemath.relative import mean_node, relative_state, wrapped
from spacemath.vectors import Vec3, add, dot, norm, per_axis, sub

if TYPE_CHECKING:
    from hil.scenario.common import Mission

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


class Keeping(Record):
    craft: Craft
    chief: Craft
    shape: Shape
    acceleration: Sequence[Cell]  # that flight software expects of the panels
    weights: Vec3
    ideal_cost: float
    formation_error_m: float
    formation_cost: float  # ∫(eᵀQe + uᵀRu)dt so far, over the least that the linear model allows


def _keeping(
    relative: Relative, planned: OrbitState, settings: FormationSettings, flight: Mapping[str, Signal]
) -> Keeping:
    from flightsw.formation.regulator import regulator  # which needs scipy

    craft, chief = relative.craft, relative.clients[0]
    shape = shape_of(settings, planned, craft.almanac)
    error = np.ravel(
        formation_error(
            shape, craft.almanac, 0.0, *((each.truth.position_m, each.truth.velocity_m_s) for each in (craft, chief))
        )
    )
    return Keeping(
        craft=craft,
        chief=chief,
        shape=shape,
        acceleration=[
            flight.get(f"flightsw.formation.acceleration_m_s2.{axis}", Signal(Cell())).cell for axis in "xyz"
        ],
        weights=(settings.drag_weight, settings.lift_weight, settings.lift_weight),
        ideal_cost=max(1.0, error @ regulator(planned, settings.drag_weight, settings.lift_weight)[1] @ error),
    )


@kernel
def observe_formation(seen: Keeping, clock: Clock) -> None:
    own, chief, cells = seen.craft.truth, seen.chief.truth, seen.acceleration
    offset, drift = formation_error(
        seen.shape,
        seen.craft.almanac,
        clock.time_s,
        (own.position_m, own.velocity_m_s),
        (chief.position_m, chief.velocity_m_s),
    )
    effort = cells[0].value, cells[1].value, cells[2].value
    seen.formation_error_m = norm(offset)
    seen.formation_cost += (
        (dot(offset, offset) + dot(drift, drift) + dot(effort, per_axis(seen.weights, effort)))
        * seen.craft.period_s
        / seen.ideal_cost
    )


def neighbour_observers(
    crafts: Mapping[str, Craft], mission: "Mission", flight: Mapping[str, Signal]
) -> list[tuple[Task, dict[str, Signal]]]:
    craft, *others = crafts.values()
    if not others:
        return []
    nearest, relative = Nearest(craft=craft, others=others), Relative(craft=craft, clients=others[:1])
    observers = [
        (Task(observe_range, nearest), signals_of("truth", nearest)),
        (Task(observe_relative, relative), signals_of("truth", relative)),
    ]
    briefing, settings = mission.crafts.get("", (None, None))
    if briefing and settings and settings.formation:
        relative.clients = [crafts[f"{settings.formation.peer}."]]
        keeping = _keeping(relative, briefing.orbit, settings.formation, flight)
        observers.append(
            (Task(observe_formation, keeping), signals_of("truth", keeping, "formation_error_m", "formation_cost"))
        )
    if settings and settings.tour and {"flightsw.tour.client", "flightsw.tour.arrivals"} <= flight.keys():
        relative.clients, relative.client = (
            [crafts[f"{name}."] for name in settings.tour.clients],
            flight["flightsw.tour.client"].cell,
        )
        if settings.tour.rendezvous:
            arrivals = Arrivals(
                relative=relative, count=flight["flightsw.tour.arrivals"].cell, aim_behind_m=settings.tour.aim_behind_m
            )
            observers.append(
                (
                    Task(observe_arrivals, arrivals),
                    signals_of("truth", arrivals, "arrival_error_m", "arrival_speed_m_s"),
                )
            )
    return observers


@kernel
def observe_range(seen: Nearest, clock: Clock) -> None:
    seen.range_m = math.inf
    for other in seen.others:
        seen.range_m = min(seen.range_m, norm(sub(other.truth.position_m, seen.craft.truth.position_m)))


@kernel
def observe_relative(seen: Relative, clock: Clock) -> None:
    own, almanac = seen.craft.truth, seen.craft.almanac
    other = seen.clients[min(max(int(seen.client.value), 0), len(seen.clients) - 1)].truth
    seen.relative_position_m, seen.relative_velocity_m_s = relative_state(
        own.position_m, own.velocity_m_s, other.position_m, other.velocity_m_s
    )
    ours = mean_node(almanac.to_equator, almanac.zonal[0], own.position_m, own.velocity_m_s)
    seen.node_difference_deg = math.degrees(
        wrapped(mean_node(almanac.to_equator, almanac.zonal[0], other.position_m, other.velocity_m_s) - ours)
    )


@kernel
def observe_arrivals(seen: Arrivals, clock: Clock) -> None:
    if seen.count.value > seen.counted:
        observe_relative(seen.relative, clock)
        seen.arrival_error_m = max(
            seen.arrival_error_m, norm(add(seen.relative.relative_position_m, (seen.aim_behind_m, 0.0, 0.0)))
        )
        seen.arrival_speed_m_s = max(seen.arrival_speed_m_s, norm(seen.relative.relative_velocity_m_s))
    seen.counted = seen.count.value
