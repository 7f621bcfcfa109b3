"""The on-board orbit: propagated every tick, corrected by GNSS, and carried through its outages."""

import math
from collections.abc import Sequence

from firmware_interfaces import datasheets
from firmware_interfaces.events import Notice, announce
from firmware_interfaces.records import GnssSample
from flightsw.computer import Computer
from flightsw.health import Monitor, Symptom, judge
from flightsw.navigation.kalman import Kalman, carry, diffuse, observe_all, restart, swap, take_fixes
from flightsw.navigation.settings import NavigationSettings
from flightsw.workshop import Workshop
from spacemath.almanac import Almanac, ground_velocity, keep_current, to_earth_fixed
from spacemath.compiled import Record, kernel
from spacemath.constants import EARTH_MU
from spacemath.gravity import coast
from spacemath.vectors import IDENTITY, Vec3, add, add_outer, dot, isotropic, norm, scale, sub, trace, unit, vecmat

GATE_SIGMAS = 5.0
GATE_M, GATE_M_S = 50.0, 0.1  # on top of that, for a receiver's own bias
PATIENCE_S = 120.0  # of fixes all refused, before the filter doubts itself
COVARIANCE_STEP_S = 5.0


class Receiver(Record):
    monitor: Monitor
    sample: GnssSample
    position_variance: float
    velocity_variance: float


class OrbitFilter(Record):
    receivers: Sequence[Receiver]
    kalman: Kalman
    acceleration_variance: float
    covariance_s: float  # the time that the covariance is for
    fixed_s: float
    refusing_since_s: float = math.inf
    restarted: Notice


def build_orbit_filter(shop: Workshop, settings: NavigationSettings) -> OrbitFilter:
    receivers = [
        Receiver(
            monitor=shop.monitors[name],
            sample=shop.sample(name),
            position_variance=max(*sheet.variance(shop.period_s), 1e-2),
            velocity_variance=max(*sheet.velocity_noise_m_s, 1e-4) ** 2,
        )
        for name, sheet in shop.briefing.all_of(datasheets.Gnss).items()
    ]
    estimates = shop.computer.estimates
    if not receivers:  # then the planned orbit is all there is
        estimates.orbit_valid, estimates.position_m, estimates.velocity_m_s = True, *shop.briefing.orbit
    shop.publish(estimates, "orbit_valid", "position_m", "velocity_m_s")
    return OrbitFilter(
        receivers=receivers,
        acceleration_variance=settings.acceleration_uncertainty_m_s2**2,
        restarted=shop.notice("orbit", lambda miss: f"GNSS has long been {miss:.0f} m from the orbit; starting afresh"),
    )


@kernel
def inertial_fix(almanac: Almanac, time_s: float, position: Vec3, velocity: Vec3) -> tuple[Vec3, Vec3]:
    earth = to_earth_fixed(almanac, time_s)
    position = vecmat(position, earth)
    return position, add(vecmat(velocity, earth), ground_velocity(almanac, position))


@kernel
def _spread(orbit: OrbitFilter, computer: Computer) -> None:
    """Bring the covariance up to now: drift, then the kick of the gravity gradient."""
    step_s, position = computer.time_s - orbit.covariance_s, computer.estimates.position_m
    kick = EARTH_MU / norm(position) ** 3 * step_s
    carry(orbit.kalman, IDENTITY, isotropic(step_s))
    swap(orbit.kalman)
    carry(orbit.kalman, IDENTITY, add_outer(isotropic(-kick), scale(unit(position), 3.0 * kick), unit(position)))
    swap(orbit.kalman)
    # An unknown force is steady, so the variance of the velocity grows as the square of the time without a fix.
    unknown = orbit.acceleration_variance + computer.push_uncertainty_m_s2**2
    diffuse(orbit.kalman, 0.0, unknown * step_s * (2.0 * (computer.time_s - orbit.fixed_s) - step_s))
    orbit.covariance_s = computer.time_s


@kernel
def _take_fix(orbit: OrbitFilter, receiver: Receiver, computer: Computer) -> None:
    estimates, kalman, sample, now = computer.estimates, orbit.kalman, receiver.sample, computer.time_s
    position, velocity = inertial_fix(computer.almanac, sample.time_s, sample.position_m, sample.velocity_m_s)
    position, velocity = coast(
        computer.almanac, sample.time_s, position, velocity, now - sample.time_s, computer.push_m_s2
    )
    miss, drift = sub(position, estimates.position_m), sub(velocity, estimates.velocity_m_s)
    if not estimates.orbit_valid or now - orbit.refusing_since_s > PATIENCE_S:
        if estimates.orbit_valid:
            announce(orbit.restarted, now, norm(miss))
        estimates.orbit_valid, estimates.position_m, estimates.velocity_m_s = True, position, velocity
        restart(kalman, receiver.position_variance, receiver.velocity_variance)
        orbit.covariance_s, orbit.fixed_s, orbit.refusing_since_s = now, now, math.inf
        return
    if now > orbit.covariance_s:
        _spread(orbit, computer)
    agrees = _within(miss, trace(kalman.first) + 3.0 * receiver.position_variance, GATE_M)
    agrees &= _within(drift, trace(kalman.second) + 3.0 * receiver.velocity_variance, GATE_M_S)
    judge(receiver.monitor, Symptom.DISAGREES, not agrees, now)
    if not agrees:
        orbit.refusing_since_s = min(orbit.refusing_since_s, now)
    elif receiver.monitor.healthy:
        observe_all(kalman, miss, receiver.position_variance)
        swap(kalman)
        observe_all(kalman, drift, receiver.velocity_variance)
        swap(kalman)
        moved, sped = take_fixes(kalman)
        estimates.position_m, estimates.velocity_m_s = (
            add(estimates.position_m, moved),
            add(estimates.velocity_m_s, sped),
        )
        orbit.fixed_s = now
    if agrees:
        orbit.refusing_since_s = math.inf


@kernel
def _within(miss: Vec3, variance: float, allowance: float) -> bool:
    return dot(miss, miss) <= GATE_SIGMAS**2 * variance + allowance**2


@kernel
def navigate_orbit(orbit: OrbitFilter, computer: Computer) -> None:
    estimates, now, step_s = computer.estimates, computer.time_s, computer.step_s
    keep_current(computer.almanac, now)
    if estimates.orbit_valid:
        estimates.position_m, estimates.velocity_m_s = coast(
            computer.almanac, now - step_s, estimates.position_m, estimates.velocity_m_s, step_s, computer.push_m_s2
        )
        if len(orbit.receivers) > 0 and now - orbit.covariance_s >= COVARIANCE_STEP_S:
            _spread(orbit, computer)
    for receiver in orbit.receivers:
        if receiver.monitor.fresh:
            _take_fix(orbit, receiver, computer)
