"""How well a formation is kept, and at what cost, by the truth."""

from collections.abc import Mapping, Sequence

import numpy as np

from firmware_interfaces.signals import Cell, Signal
from flightsw.missions.formation.reference import Shape, formation_error, shape_of
from flightsw.missions.formation.settings import FormationSettings
from plant.craft import Craft
from spacemath.clock import Clock
from spacemath.compiled import Record, kernel
from spacemath.orbits import OrbitState
from spacemath.vectors import Vec3, dot, norm, per_axis


class FormationMetrics(Record):
    craft: Craft
    chief: Craft
    shape: Shape
    acceleration: Sequence[Cell]  # that flight software expects of the panels
    weights: Vec3
    ideal_cost: float
    formation_error_m: float
    formation_cost: float  # ∫(eᵀQe + uᵀRu)dt so far, over the least that the linear model allows


def build_formation_metrics(
    craft: Craft, chief: Craft, planned: OrbitState, settings: FormationSettings, flight: Mapping[str, Signal]
) -> FormationMetrics:
    from flightsw.missions.formation.regulator import regulator  # which needs scipy

    expected = (flight.get(f"flightsw.formation.acceleration_m_s2.{axis}", Signal(Cell())) for axis in "xyz")
    metrics = FormationMetrics(
        craft=craft,
        chief=chief,
        shape=shape_of(settings, planned, craft.ephemeris),
        acceleration=[signal.cell for signal in expected],
        weights=(settings.drag_weight, settings.lift_weight, settings.lift_weight),
    )
    error = np.ravel(_error(metrics, 0.0))
    cost_to_go = regulator(planned, settings.drag_weight, settings.lift_weight)[1]
    metrics.ideal_cost = max(1.0, error @ cost_to_go @ error)
    return metrics


@kernel
def _error(seen: FormationMetrics, time_s: float) -> tuple[Vec3, Vec3]:
    own = seen.craft.truth.position_m, seen.craft.truth.velocity_m_s
    chief = seen.chief.truth.position_m, seen.chief.truth.velocity_m_s
    return formation_error(seen.shape, seen.craft.ephemeris, time_s, own, chief)


@kernel
def observe_formation(seen: FormationMetrics, clock: Clock) -> None:
    offset, drift = _error(seen, clock.time_s)
    effort = seen.acceleration[0].value, seen.acceleration[1].value, seen.acceleration[2].value
    running_cost = dot(offset, offset) + dot(drift, drift) + dot(effort, per_axis(seen.weights, effort))
    seen.formation_error_m = norm(offset)
    seen.formation_cost += running_cost * seen.craft.period_s / seen.ideal_cost
