"""The legs of a transfer, each a script."""

import math

import numpy as np

from flightsw.navigation.orbit import OrbitFilter
from flightsw.tour.forecast import Burn
from flightsw.tour.helm import SECOND_LOOK_S, Helm, Script
from flightsw.tour.pilot import Steering
from flightsw.tour.plane_change import half_burn_s
from flightsw.tour.settings import TourSettings
from flightsw.tour.targeting import Hop, Targeter
from spacemath.relative import hill_matrix, wrapped
from spacemath.vectors import cross, dot, norm, sub, unit

SETTLING_S = 400.0  # for the orbit filters, after the first fix or a burn
NODE_TOLERANCE_RAD = math.radians(0.001)
LEAST_TRIM_M_S = 0.005


def depart(helm: Helm, settings: TourSettings, neighbour: OrbitFilter) -> Script:
    """The planes will still cross where the last client is, so first drift away from it."""
    lead = dot(sub(helm.orbit.position_m, neighbour.position_m), neighbour.velocity_m_s)
    speed = 0.4 * settings.aim_behind_m * helm.orbit.mean_motion_rad_s
    yield from helm.along_track(neighbour, helm.now_s + helm.turning_s, -math.copysign(speed, lead))
    yield helm.now_s + helm.orbit.period_s / 2.0


def change_plane(helm: Helm, settings: TourSettings, client: OrbitFilter, deadline_s: float) -> Script:
    """A burn at each apex, sized afresh from the measured gap and the burns that are left."""
    law = settings.thrust_law
    while True:
        period_s, pole = helm.orbit.period_s, helm.pole
        apex_s = helm.apex_after(client, helm.now_s + 1.5 * helm.turning_s)
        gap = helm.node_gap(client, settings.rendezvous)
        burns = int((deadline_s - apex_s) / (period_s / 2.0) + 0.9)
        if burns < 1 and abs(gap) < NODE_TOLERANCE_RAD:
            return
        half_s = half_burn_s(law, helm.orbit, helm.acceleration, gap / max(1, burns))
        position, velocity = helm.forecast(client, apex_s).own
        normal = unit(cross(position, velocity))
        along_normal = sign = math.copysign(1.0, gap * dot(position, pole))
        if law == "meridian":
            sign *= math.copysign(1.0, dot(cross(cross(pole, position), position), normal))
        start_s = apex_s - half_s
        turning_s = max(helm.turning_s, min(period_s / 6.0, start_s - helm.now_s - SECOND_LOOK_S))
        yield min(apex_s - period_s / 4.0 - turning_s / 2.0, start_s - turning_s)
        helm.point(Steering[law.upper()], sign, min(turning_s, start_s - helm.now_s) - SECOND_LOOK_S)
        burn = Burn(start_s, 2.0 * half_s, along_normal * helm.acceleration * np.array(normal))
        if helm.is_clear(burn, apex_s + period_s / 2.0):
            helm.arm(burn, 1.0)
        yield burn.end_s + 1.0


def phase(helm: Helm, settings: TourSettings, client: OrbitFilter, behind_m: float) -> Script:
    """A burn along the track at perigee, trims there on later orbits, and its reverse a whole number of orbits on."""
    period_s, earliest_s = helm.nodal_period_s(client), helm.now_s + max(2.0 * helm.turning_s, SETTLING_S)
    moments = earliest_s + np.linspace(0.0, period_s, 36, endpoint=False)
    perigee_s = float(min(moments, key=lambda at_s: norm(helm.forecast(client, at_s).own.position_m)))
    orbits, radius = settings.phasing_orbits, helm.orbit.semi_major_axis_m
    end_s = perigee_s + orbits * period_s
    for lap in range(orbits + 1):
        at_s = perigee_s + lap * period_s
        yield at_s - period_s / 2.0
        if lap < orbits:
            gap, span_s = helm.lead_rad(client, end_s) + behind_m / radius, end_s - at_s
        else:  # match the client's period
            gap, span_s = helm.lead_rad(client, at_s + period_s) - helm.lead_rad(client, at_s), period_s
        change_m_s = wrapped(gap) * radius / (3.0 * span_s)
        if abs(change_m_s) > LEAST_TRIM_M_S:
            yield from helm.along_track(client, at_s, change_m_s)


def approach(
    helm: Helm, settings: TourSettings, client: OrbitFilter, behind_m: float, tolerance_m: float, looking_s: float = 0.0
) -> Script:
    """Hop to a point behind the client, again and again until the craft rests there."""
    hill = hill_matrix(helm.orbit, with_j2=settings.model == "schweighart_sedwick")
    while True:
        targeter = Targeter(helm.forecast, client, hill, helm.acceleration, behind_m)
        offset, drift = np.linalg.norm(targeter.miss(helm.now_s + looking_s)[0].reshape(2, 3), axis=1)
        if max(offset, drift / helm.orbit.mean_motion_rad_s / 2.0) < tolerance_m:
            return
        start_s = helm.now_s + helm.turning_s
        hop = _best_hop(helm, targeter, start_s)
        if hop is None:
            yield helm.now_s + helm.orbit.period_s / 10.0
            continue
        arrival_s = hop.second.end_s
        yield from helm.line_up(hop.first)
        yield from helm.fire((targeter.hop(start_s, arrival_s) or hop).first)
        yield from helm.line_up(targeter.braking(arrival_s))
        yield from helm.fire(targeter.braking(arrival_s))
        yield helm.now_s + SETTLING_S


def _best_hop(helm: Helm, targeter: Targeter, start_s: float) -> Hop | None:
    period_s = helm.orbit.period_s
    options = (targeter.hop(start_s, start_s + share * period_s) for share in np.arange(0.25, 1.4, 0.05))
    hops = [hop for hop in options if hop and hop.second.start_s - hop.first.end_s > helm.turning_s + SECOND_LOOK_S]
    if safe := [hop for hop in hops if hop.closest_m > helm.clearance_m]:
        # Errors grow with the time of flight, so a slower hop must save something.
        return min(safe, key=lambda hop: (hop.burning_s + 2.0) * (hop.second.end_s - start_s) ** 0.5)
    adrift_m = targeter.miss(start_s + period_s)[1]
    escapes = [hop for hop in hops if hop.closest_m > adrift_m] if adrift_m < helm.clearance_m else []
    helm.say("keep-out", f"no path stays clear of the sphere: {'taking the widest' if escapes else 'waiting'}")
    return max(escapes, key=lambda hop: hop.closest_m, default=None)
