"""The safe mode must be safe. B-dot only takes energy, so if the rate grows under it, what it goes by is wrong.

The magnetometer in use is then isolated. The next takes over or, with none, the coils stop.
"""

import math
from collections.abc import Sequence

import numpy as np

from firmware_interfaces.datasheets import Magnetometer
from firmware_interfaces.events import Notice, announce
from flightsw.actuators.axes import AxisArray
from flightsw.core.computer import Computer
from flightsw.fdir.margins import INERTIA_DOUBT
from flightsw.fdir.responses import Fdir
from flightsw.fdir.symptoms import Health, Symptom, is_checked, is_on_trial, raise_symptom
from flightsw.navigation.innovation import GATE_SIGMAS
from flightsw.sensing.vectors import Sensing
from spacemath.compiled import Record, kernel
from spacemath.vectors import ZERO, Vec3, add, add_scaled, dot, matvec, norm, sub, trace

SMOOTHING_S = 50.0  # several turns of a tumble
RETRY_SHARE = (
    0.1  # of that patience, for a magnetometer that has just been out for a false field; each trial adds to the rate
)


class SpinUp(Record):
    sensing: Sensing
    magnetometers: Sequence[Health]
    fastest_rad_s: (
        float  # at which B-dot's delay is nearly a quarter of a turn, so that it feeds the spin with no fault
    )
    is_too_fast: bool
    coils: AxisArray
    too_fast: Notice
    allowed_rad_s: float
    moment: float  # a change in the rotors' momentum can raise the speed by at most itself over this
    watched_s: float = -math.inf
    bias_rad_s: Vec3  # as it was when the watch began, since a filter that is misled changes it
    speed: float  # smoothed: the rate that would hold its energy about an average axis
    least_speed: float
    turning: float  # smoothed: the field's rate in body axes, which no gyro's bias can raise
    least_turning: float
    field_rate_T_s: Vec3  # smoothed briefly
    stored: Vec3  # smoothed: the rotors' momentum
    least_stored: Vec3  # as it was at the least speed


def build_spin_up(fdir: Fdir, sensing: Sensing, coils: AxisArray, spin_rad_s: float) -> SpinUp:
    context, moments = fdir.context, np.linalg.eigvalsh(fdir.context.config.mass.inertia)
    news = "B-dot raises a rate of {:.0f}°/s, which is too fast for its period; stopping the coils"
    return SpinUp(
        sensing=sensing,
        coils=coils,
        magnetometers=[fdir.health[name] for name in context.config.all_of(Magnetometer)],
        fastest_rad_s=math.radians(80.0) / sensing.cycle.delay_s,
        too_fast=context.notice("warning", lambda rate: news.format(math.degrees(rate))),
        allowed_rad_s=fdir.settings.spin_up_rad_s + 2.0 * spin_rad_s,
        moment=math.sqrt(moments[0] * moments.mean()),
    )


@kernel
def _isolated_gyro(sensing: Sensing, now: float) -> int:
    """With none in use, one that still reads, or −1. A false field may have got it blamed, and the field's own turning checks it."""
    for index in range(len(sensing.gyros) if sensing.gyro < 0 else 0):
        if now - sensing.gyros[index].time_s <= sensing.gyros[index].lifetime_s:
            return index
    return -1


@kernel
def _by_rotors(watch: SpinUp) -> float:
    return norm(sub(watch.stored, watch.least_stored)) / watch.moment


@kernel
def _has_spun_up(watch: SpinUp, computer: Computer) -> bool:
    estimates, now = computer.estimates, computer.time_s
    isolated = _isolated_gyro(watch.sensing, now)
    if not ((estimates.rate_valid or isolated >= 0) and estimates.field_rate_valid and norm(estimates.field_T) > 0.0):
        return False
    has_other_cause = computer.stray_dipole_A_m2 != ZERO or now <= computer.rotors.unmeasured_s
    if has_other_cause or trace(watch.coils.blind) > 2.5:  # or no coil is left to be that cause
        watch.watched_s = -math.inf
        return False
    if now - watch.watched_s > SMOOTHING_S:
        watch.bias_rad_s = estimates.gyro_bias_rad_s
    rate = estimates.rate_rad_s
    if watch.sensing.gyro >= 0:
        rate = add(rate, sub(estimates.gyro_bias_rad_s, watch.bias_rad_s))
    elif isolated >= 0:
        rate = sub(watch.sensing.gyros[isolated].value, watch.bias_rad_s)
    strength_T, noise_T = (
        norm(estimates.field_T),
        math.sqrt(watch.sensing.magnetometers[watch.sensing.magnetometer].variance),
    )
    quieting_s = (
        GATE_SIGMAS * noise_T / (strength_T * watch.allowed_rad_s)
    )  # for its noise to fall well under the limit
    change = sub(estimates.field_rate_T_s, watch.field_rate_T_s)
    watch.field_rate_T_s = add_scaled(
        watch.field_rate_T_s, change, computer.period_s / max(computer.period_s, quieting_s)
    )
    turning = norm(watch.field_rate_T_s) / strength_T
    speed = math.sqrt(3.0 * dot(rate, matvec(computer.inertia, rate)) / trace(computer.inertia))
    health = watch.magnetometers[watch.sensing.magnetometer]
    is_suspect = is_on_trial(health, Symptom.SPINS_UP, now) or is_on_trial(health, Symptom.DISAGREES, now)
    patience = RETRY_SHARE if is_suspect else 1.0
    if now - watch.watched_s > patience * SMOOTHING_S:
        watch.speed, watch.turning, watch.least_speed = speed, turning, math.inf
        watch.stored = estimates.stored_momentum_N_m_s
    weight, watch.watched_s = min(1.0, computer.period_s / (patience * SMOOTHING_S)), now
    watch.speed += weight * (speed - watch.speed)
    watch.turning += weight * (turning - watch.turning)
    watch.stored = add_scaled(watch.stored, sub(estimates.stored_momentum_N_m_s, watch.stored), weight)
    # What the rotors did excuses one rise, and no later one.
    if watch.speed < watch.least_speed or _by_rotors(watch) > watch.allowed_rad_s:
        watch.least_speed, watch.least_turning, watch.least_stored = watch.speed, watch.turning, watch.stored
    watch.least_turning = min(watch.least_turning, watch.turning)
    allowed = patience * max(0.5 * INERTIA_DOUBT * watch.least_speed, watch.allowed_rad_s)
    is_faster = watch.speed > watch.least_speed + allowed + _by_rotors(watch)
    return is_faster and watch.turning > watch.least_turning + 0.5 * allowed


@kernel
def watch_spin_up(watch: SpinUp, computer: Computer) -> None:
    """It comes between the law and the coils."""
    rate_rad_s = norm(computer.estimates.rate_rad_s)
    is_beyond_reach = computer.estimates.rate_valid and rate_rad_s > watch.fastest_rad_s
    watch.is_too_fast &= is_beyond_reach
    if watch.is_too_fast:
        computer.demand.dipole_A_m2 = ZERO
    elif _has_spun_up(watch, computer):
        health, watch.watched_s = watch.magnetometers[watch.sensing.magnetometer], -math.inf
        if not is_beyond_reach:
            raise_symptom(health, Symptom.SPINS_UP)
        elif is_checked(health, Symptom.SPINS_UP):
            watch.is_too_fast = True
            announce(watch.too_fast, computer.time_s, rate_rad_s)
