"""The legs of a transfer, each a script."""

import math

import numpy as np

from flightsw.missions.tour.burn_control import Steering
from flightsw.missions.tour.forecast import Burn
from flightsw.missions.tour.manoeuvres import SECOND_LOOK_S, Manoeuvres, Script
from flightsw.missions.tour.plane_change import half_burn_s
from flightsw.missions.tour.progress import Progress
from flightsw.missions.tour.settings import TourSettings
from flightsw.missions.tour.targeting import Hop, Targeter
from flightsw.navigation.orbit import OrbitFilter
from spacemath.relative import hill_matrix, wrapped
from spacemath.vectors import cross, dot, norm, sub, unit

SETTLING_S = 400.0  # for the orbit filters, after the first fix or a burn
NODE_TOLERANCE_RAD = math.radians(0.001)
LEAST_TRIM_M_S = 0.005


def depart(manoeuvres: Manoeuvres, settings: TourSettings, neighbour: OrbitFilter) -> Script:
    """The planes will still cross where the last client is, so first drift away from it."""
    lead = dot(sub(manoeuvres.orbit.position_m, neighbour.position_m), neighbour.velocity_m_s)
    speed = 0.4 * settings.aim_behind_m * manoeuvres.orbit.mean_motion_rad_s
    yield from manoeuvres.along_track(neighbour, manoeuvres.now_s + manoeuvres.turning_s, -math.copysign(speed, lead))
    yield manoeuvres.now_s + manoeuvres.orbit.period_s / 2.0


def change_plane(manoeuvres: Manoeuvres, settings: TourSettings, client: OrbitFilter, deadline_s: float) -> Script:
    """A burn at each apex, sized afresh from the measured gap and the burns that are left."""
    law = settings.thrust_law
    while True:
        period_s, pole = manoeuvres.orbit.period_s, manoeuvres.pole
        apex_s = manoeuvres.apex_after(client, manoeuvres.now_s + 1.5 * manoeuvres.turning_s)
        gap = manoeuvres.node_gap(client, settings.rendezvous)
        burns = int((deadline_s - apex_s) / (period_s / 2.0) + 0.9)
        if burns < 1 and abs(gap) < NODE_TOLERANCE_RAD:
            return
        half_s = half_burn_s(law, manoeuvres.orbit, manoeuvres.acceleration, gap / max(1, burns))
        position, velocity = manoeuvres.forecast(client, apex_s).own
        normal = unit(cross(position, velocity))
        along_normal = sign = math.copysign(1.0, gap * dot(position, pole))
        if law == "meridian":
            sign *= math.copysign(1.0, dot(cross(cross(pole, position), position), normal))
        start_s = apex_s - half_s
        turning_s = max(manoeuvres.turning_s, min(period_s / 6.0, start_s - manoeuvres.now_s - SECOND_LOOK_S))
        yield min(apex_s - period_s / 4.0 - turning_s / 2.0, start_s - turning_s)
        manoeuvres.point(Steering[law.upper()], sign, min(turning_s, start_s - manoeuvres.now_s) - SECOND_LOOK_S)
        burn = Burn(start_s, 2.0 * half_s, along_normal * manoeuvres.acceleration * np.array(normal))
        if manoeuvres.is_clear(burn, apex_s + period_s / 2.0):
            manoeuvres.arm(burn, 1.0)
        yield burn.end_s + 1.0


def phase(
    manoeuvres: Manoeuvres, settings: TourSettings, client: OrbitFilter, behind_m: float, progress: Progress
) -> Script:
    """A burn along the track at perigee, trims there on later orbits, and its reverse a whole number of orbits on."""
    if progress.perigee_s is None:
        progress.period_s = manoeuvres.nodal_period_s(client)
        earliest_s = manoeuvres.now_s + max(2.0 * manoeuvres.turning_s, SETTLING_S)
        moments = earliest_s + np.linspace(0.0, progress.period_s, 36, endpoint=False)
        progress.perigee_s = float(
            min(moments, key=lambda at_s: norm(manoeuvres.forecast(client, at_s).own.position_m))
        )
    perigee_s, period_s, radius = progress.perigee_s, progress.period_s, manoeuvres.orbit.semi_major_axis_m
    first = max(0, math.ceil((manoeuvres.now_s + 1.5 * manoeuvres.turning_s - perigee_s) / period_s))
    orbits = max(settings.phasing_orbits, first)  # a restart may have cost it the last burn
    end_s = perigee_s + orbits * period_s
    for lap in range(first, orbits + 1):
        at_s = perigee_s + lap * period_s
        yield at_s - period_s / 2.0
        if lap < orbits:
            gap, span_s = manoeuvres.lead_rad(client, end_s) + behind_m / radius, end_s - at_s
        else:  # match the client's period
            gap, span_s = manoeuvres.lead_rad(client, at_s + period_s) - manoeuvres.lead_rad(client, at_s), period_s
        change_m_s = wrapped(gap) * radius / (3.0 * span_s)
        if abs(change_m_s) > LEAST_TRIM_M_S:
            yield from manoeuvres.along_track(client, at_s, change_m_s)


def approach(
    manoeuvres: Manoeuvres,
    settings: TourSettings,
    client: OrbitFilter,
    behind_m: float,
    tolerance_m: float,
    looking_s: float = 0.0,
) -> Script:
    """Hop to a point behind the client, again and again until the craft rests there."""
    hill = hill_matrix(manoeuvres.orbit, with_j2=settings.model == "schweighart_sedwick")
    while True:
        targeter = Targeter(manoeuvres.forecast, client, hill, manoeuvres.acceleration, behind_m)
        offset, drift = np.linalg.norm(targeter.miss(manoeuvres.now_s + looking_s)[0].reshape(2, 3), axis=1)
        if max(offset, drift / manoeuvres.orbit.mean_motion_rad_s / 2.0) < tolerance_m:
            return
        start_s = manoeuvres.now_s + manoeuvres.turning_s
        hop = _best_hop(manoeuvres, targeter, start_s)
        if hop is None:
            yield manoeuvres.now_s + manoeuvres.orbit.period_s / 10.0
            continue
        arrival_s = hop.second.end_s
        yield from manoeuvres.line_up(hop.first)
        yield from manoeuvres.fire((targeter.hop(start_s, arrival_s) or hop).first)
        yield from manoeuvres.line_up(targeter.braking(arrival_s))
        yield from manoeuvres.fire(targeter.braking(arrival_s))
        yield manoeuvres.now_s + SETTLING_S


def _best_hop(manoeuvres: Manoeuvres, targeter: Targeter, start_s: float) -> Hop | None:
    period_s = manoeuvres.orbit.period_s
    options = (targeter.hop(start_s, start_s + share * period_s) for share in np.arange(0.25, 1.4, 0.05))
    hops = [
        hop for hop in options if hop and hop.second.start_s - hop.first.end_s > manoeuvres.turning_s + SECOND_LOOK_S
    ]
    if safe := [hop for hop in hops if hop.closest_m > manoeuvres.clearance_m]:
        # Errors grow with the time of flight, so a slower hop must save something.
        return min(safe, key=lambda hop: (hop.burning_s + 2.0) * (hop.second.end_s - start_s) ** 0.5)
    adrift_m = targeter.miss(start_s + period_s)[1]
    escapes = [hop for hop in hops if hop.closest_m > adrift_m] if adrift_m < manoeuvres.clearance_m else []
    manoeuvres.say("keep-out", f"no path stays clear of the sphere: {'taking the widest' if escapes else 'waiting'}")
    return max(escapes, key=lambda hop: hop.closest_m, default=None)
