"""On-board orbits: propagated every tick, corrected by fixes, and carried through their outages."""

import math
from collections.abc import Mapping, Sequence

from firmware_interfaces import datasheets
from firmware_interfaces.events import Notice, announce
from firmware_interfaces.records import GnssSample
from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.core.device_state import Device
from flightsw.navigation.innovation import GATE_SIGMAS, Innovation
from flightsw.navigation.kalman.two_vector import (
    TwoVectorKalman,
    couple,
    diffuse,
    integrate,
    observe_all,
    restart,
    swap,
    take_corrections,
)
from flightsw.navigation.settings import NavigationSettings
from spacemath.compiled import Record, Task, kernel, run
from spacemath.constants import EARTH_MU
from spacemath.ephemeris import Ephemeris, ground_velocity, inertial_harmonics, keep_current, to_earth_fixed
from spacemath.geopotential import rest_of_egm96
from spacemath.gravity import coast
from spacemath.harmonics import Harmonics
from spacemath.vectors import Vec3, add, add_outer, dot, isotropic, norm, scale, sub, trace, unit, vecmat

BIAS_M, BIAS_M_S = 50.0, 0.1  # of a healthy receiver, on top of the gate
COVARIANCE_STEP_S, GRAVITY_DEGREE = 5.0, 8
OUTAGE_S = 600.0  # without a fix, after which the orbit counts as stale
PLANNED_M, PLANNED_M_S = 2e3, 2.0  # the σ of an orbit from the ground


class Receiver(Innovation):
    device: Device
    sample: GnssSample
    position_variance: float
    velocity_variance: float
    position_m: Vec3  # its last fix, inertial and carried to the time of that tick
    velocity_m_s: Vec3
    is_reset_asked: bool  # the filter is to start afresh from its next fix


class OrbitFilter(Record):
    valid: bool
    position_m: Vec3
    velocity_m_s: Vec3
    push_m_s2: Vec3  # known, besides gravity
    push_uncertainty_m_s2: float
    follow_tesserals: Task
    tesseral_m_s2: Vec3
    receivers: Sequence[Receiver]
    kalman: TwoVectorKalman
    acceleration_variance: float
    covariance_s: float  # the time that the covariance is for
    fixed_s: float
    restarted: Notice


class Tesserals(Record):
    """Without them, a filter in the full gravity field would lag its fixes until it refused them."""

    model: Harmonics
    computer: Computer
    time_s: float = -math.inf


@kernel
def follow_tesserals(field: Tesserals, orbit: OrbitFilter) -> None:
    now = field.computer.time_s
    if now - field.time_s >= COVARIANCE_STEP_S:
        field.time_s = now
        orbit.tesseral_m_s2 = inertial_harmonics(field.model, field.computer.ephemeris, now, orbit.position_m)


def _filter(context: BuildContext, settings: NavigationSettings, sheets: Mapping[str, datasheets.Fixes]) -> OrbitFilter:
    receivers = [
        Receiver(
            device=context.devices[name],
            sample=context.sample(name),
            position_variance=max(*sheet.variance(context.period_s), 1e-2),
            velocity_variance=max(*sheet.velocity_noise_m_s, 1e-4) ** 2,
        )
        for name, sheet in sheets.items()
    ]
    for name, receiver in zip(sheets, receivers, strict=True):
        context.publish(receiver, "test_ratio", under=name)
    restarted = context.notice(
        "orbit", lambda miss: f"{' and '.join(sheets)}: long {miss:.0f} m from the orbit; starting afresh"
    )
    orbit = OrbitFilter(
        receivers=receivers, acceleration_variance=settings.acceleration_uncertainty_m_s2**2, restarted=restarted
    )
    if degree := context.config.world.gravity_degree:
        model = rest_of_egm96(min(degree, GRAVITY_DEGREE), context.computer.ephemeris.zonal)
        orbit.follow_tesserals = Task(follow_tesserals, Tesserals(model=model, computer=context.computer))
    return orbit


def build_orbit_filter(context: BuildContext, settings: NavigationSettings) -> OrbitFilter:
    orbit = _filter(context, settings, context.config.all_of(datasheets.Gnss))
    if not orbit.receivers:  # then the planned orbit is all there is
        orbit.valid, orbit.position_m, orbit.velocity_m_s = True, *context.config.orbit
        orbit.fixed_s = -context.config.orbit_age_s
    context.publish(context.computer.estimates, "orbit_valid", "position_m", "velocity_m_s")
    return orbit


def build_peer_filters(context: BuildContext, settings: NavigationSettings) -> dict[str, OrbitFilter]:
    """One for each spacecraft that a crosslink tells of."""
    links = context.config.all_of(datasheets.Crosslink)
    peers = dict.fromkeys(sheet.peer for sheet in links.values())
    return {
        peer: _filter(context, settings, {name: sheet for name, sheet in links.items() if sheet.peer == peer})
        for peer in peers
    }


@kernel
def _inertial_fix(ephemeris: Ephemeris, sample: GnssSample) -> tuple[Vec3, Vec3]:
    earth = to_earth_fixed(ephemeris, sample.time_s)
    position = vecmat(sample.position_m, earth)
    return position, add(vecmat(sample.velocity_m_s, earth), ground_velocity(ephemeris, position))


@kernel
def _spread(orbit: OrbitFilter, time_s: float) -> None:
    """Bring the covariance up to now: drift, then the kick of the gravity gradient."""
    step_s, up = time_s - orbit.covariance_s, unit(orbit.position_m)
    kick = EARTH_MU / norm(orbit.position_m) ** 3 * step_s
    integrate(orbit.kalman, step_s)
    swap(orbit.kalman)
    couple(orbit.kalman, add_outer(isotropic(-kick), scale(up, 3.0 * kick), up))
    swap(orbit.kalman)
    # An unknown force is steady, so the variance of the velocity grows as the square of the time without a fix.
    unknown = orbit.acceleration_variance + orbit.push_uncertainty_m_s2**2
    diffuse(orbit.kalman, 0.0, unknown * step_s * (2.0 * (time_s - orbit.fixed_s) - step_s))
    orbit.covariance_s, orbit.push_uncertainty_m_s2 = time_s, 0.0


@kernel
def gate_ratio(miss: Vec3, variance: float, allowance: float) -> float:
    return math.sqrt(dot(miss, miss) / (GATE_SIGMAS**2 * variance + allowance**2))


@kernel
def _take_fix(orbit: OrbitFilter, receiver: Receiver, ephemeris: Ephemeris, now: float) -> None:
    kalman, taken_s = orbit.kalman, receiver.sample.time_s
    position, velocity = _inertial_fix(ephemeris, receiver.sample)
    position, velocity = coast(ephemeris, taken_s, position, velocity, now - taken_s, orbit.push_m_s2)
    miss, drift = sub(position, orbit.position_m), sub(velocity, orbit.velocity_m_s)
    if (not orbit.valid and receiver.device.healthy) or receiver.is_reset_asked:
        if orbit.valid:
            announce(orbit.restarted, now, norm(miss))
        orbit.valid, orbit.position_m, orbit.velocity_m_s = True, position, velocity
        restart(kalman, receiver.position_variance, receiver.velocity_variance)
        orbit.covariance_s, orbit.fixed_s, receiver.is_reset_asked = now, now, False
        return
    if not orbit.valid:
        return
    if now > orbit.covariance_s:
        _spread(orbit, now)
    receiver.time_s, receiver.position_m, receiver.velocity_m_s = now, position, velocity
    receiver.test_ratio = max(
        gate_ratio(miss, trace(kalman.first) + 3.0 * receiver.position_variance, BIAS_M),
        gate_ratio(drift, trace(kalman.second) + 3.0 * receiver.velocity_variance, BIAS_M_S),
    )
    receiver.fused = receiver.test_ratio <= 1.0 and receiver.device.healthy
    if receiver.fused:
        observe_all(kalman, miss, receiver.position_variance)
        swap(kalman)
        observe_all(kalman, drift, receiver.velocity_variance)
        swap(kalman)
        moved, sped = take_corrections(kalman)
        orbit.position_m = add(orbit.position_m, moved)
        orbit.velocity_m_s = add(orbit.velocity_m_s, sped)
        orbit.fixed_s = now


@kernel
def follow_orbit(orbit: OrbitFilter, computer: Computer) -> None:
    ephemeris, now, step_s = computer.ephemeris, computer.time_s, computer.step_s
    keep_current(ephemeris, now)
    if orbit.valid:
        run(orbit.follow_tesserals, orbit)
        orbit.position_m, orbit.velocity_m_s = coast(
            ephemeris,
            now - step_s,
            orbit.position_m,
            orbit.velocity_m_s,
            step_s,
            add(orbit.push_m_s2, orbit.tesseral_m_s2),
        )
        if len(orbit.receivers) > 0 and now - orbit.covariance_s >= COVARIANCE_STEP_S:
            _spread(orbit, now)
    for receiver in orbit.receivers:
        if receiver.device.fresh:
            _take_fix(orbit, receiver, ephemeris, now)


@kernel
def _take_news(orbit: OrbitFilter, computer: Computer) -> None:
    """From the attitude filter, or from the ground. A receiver that is giving fixes knows better than either."""
    news, now = computer.orbit_news, computer.time_s
    span_s, is_uplinked = news.lead_s, news.is_uplinked
    news.lead_s, news.is_uplinked = 0.0, False
    if orbit.valid and len(orbit.receivers) > 0 and now - orbit.fixed_s < OUTAGE_S:
        return
    if is_uplinked:
        orbit.valid, orbit.position_m, orbit.velocity_m_s = True, news.position_m, news.velocity_m_s
        orbit.covariance_s, orbit.fixed_s, span_s = now, news.found_s - OUTAGE_S, now - news.time_s
        restart(orbit.kalman, PLANNED_M**2, PLANNED_M_S**2)
        computer.estimates.lead_sigma_s = 0.0
    if span_s != 0.0:
        orbit.position_m, orbit.velocity_m_s = coast(
            computer.ephemeris, now - span_s, orbit.position_m, orbit.velocity_m_s, span_s, orbit.push_m_s2
        )


@kernel
def navigate_orbit(orbit: OrbitFilter, computer: Computer) -> None:
    """The craft's own."""
    orbit.push_m_s2 = computer.push_m_s2
    orbit.push_uncertainty_m_s2 = max(orbit.push_uncertainty_m_s2, computer.push_uncertainty_m_s2)
    follow_orbit(orbit, computer)
    _take_news(orbit, computer)
    estimates, age_s = computer.estimates, computer.time_s - orbit.fixed_s
    if orbit.valid and (age_s > OUTAGE_S or len(orbit.receivers) == 0):  # a steady drag moves it by 1.5·a·t²
        astray_m = PLANNED_M + 1.5 * math.sqrt(orbit.acceleration_variance) * age_s**2
        estimates.lead_sigma_s = max(estimates.lead_sigma_s, astray_m / norm(orbit.velocity_m_s))
    else:
        estimates.lead_sigma_s = 0.0
    estimates.orbit_valid = orbit.valid
    estimates.position_m = orbit.position_m
    estimates.velocity_m_s = orbit.velocity_m_s
