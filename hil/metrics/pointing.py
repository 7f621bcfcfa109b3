"""The true pointing error. Only the bench can know it, as it takes both the truth and what flight software aims at."""

import math
from collections.abc import Mapping, Sequence

from firmware_interfaces.signals import Cell, Signal
from flightsw.settings import FlightSettings
from plant.craft import Craft
from spacemath.clock import Clock, first_tick_from
from spacemath.compiled import Record, kernel
from spacemath.rotations import relative, to_rotation_vector
from spacemath.targets import Target, aim, nearest_meeting
from spacemath.vectors import Vec3, norm, scale


class Aim(Record):
    from_tick: int
    target: Target


class Pointing(Record):
    craft: Craft
    aims: Sequence[Aim]
    current: int
    manoeuvring: Cell
    reference: Sequence[Cell]  # the attitude that flight software is following

    pointing_error_deg: float
    attitude_error_deg: Vec3
    target_error_deg: float  # from the target itself, whatever slew is planned


def build_pointing(
    craft: Craft, settings: FlightSettings | None, flight: Mapping[str, Signal], prefix: str, period_ns: int
) -> Pointing:
    targets = (settings or FlightSettings()).targets()
    pointing = Pointing(
        craft=craft,
        aims=[Aim(from_tick=first_tick_from(at_s, period_ns), target=each.build()) for at_s, each in targets],
    )
    names = [f"{prefix}flightsw.reference.{name}" for name in ("manoeuvring", *(f"attitude.{part}" for part in "wxyz"))]
    if all(name in flight for name in names):
        pointing.manoeuvring, *reference = (flight[name].cell for name in names)
        pointing.reference = reference
    return pointing


@kernel
def observe_pointing(seen: Pointing, clock: Clock) -> None:
    """From the target in force, placed by the true orbit; during a manoeuvre, from the path that guidance planned."""
    truth, planned = seen.craft.truth, seen.reference
    while seen.current + 1 < len(seen.aims) and seen.aims[seen.current + 1].from_tick <= clock.tick:
        seen.current += 1
    target = seen.aims[seen.current].target
    wanted = aim(target, seen.craft.ephemeris, clock.time_s, truth.position_m, truth.velocity_m_s)
    if target.holds_axis:
        wanted = nearest_meeting(target, wanted, truth.attitude)
    error = scale(to_rotation_vector(relative(truth.attitude, wanted)), 180.0 / math.pi)
    seen.target_error_deg = norm(error)
    if seen.manoeuvring.value != 0.0:
        wanted = planned[0].value, planned[1].value, planned[2].value, planned[3].value
        if target.holds_axis:
            wanted = nearest_meeting(target, wanted, truth.attitude)
        error = scale(to_rotation_vector(relative(truth.attitude, wanted)), 180.0 / math.pi)
    seen.attitude_error_deg, seen.pointing_error_deg = error, norm(error)
