"""The safe mode must be safe. B-dot only takes energy, so if the rate grows under it, what it goes by is wrong.

The magnetometer in use is then isolated. The next takes over or, with none, the coils stop.
"""

import math

import numpy as np

from flightsw.core.build_context import BuildContext
from flightsw.core.computer import Computer
from flightsw.core.device_state import Magnetometers
from flightsw.fdir.health import RELAPSE_S, Symptom, isolate
from spacemath.compiled import Record, kernel
from spacemath.vectors import ZERO, Vec3, add, add_scaled, dot, matvec, norm, sub, trace

SMOOTHING_S, LEEWAY = 50.0, 0.03
RETRY_SHARE = 0.1  # of that patience, for a magnetometer that has just been out; each try adds to the rate


class SpinUp(Record):
    sensing: Magnetometers
    allowed_rad_s: float
    moment: float  # a change in the rotors' momentum can raise the speed by at most itself over this
    watched_s: float = -math.inf
    bias_rad_s: Vec3  # as it was when the watch began, since a filter that is misled changes it
    speed: float  # smoothed: the rate that would hold its energy about an average axis
    least_speed: float
    turning: float  # smoothed: the field's rate in body axes, which no gyro's bias can raise
    least_turning: float
    stored: Vec3  # smoothed: the rotors' momentum
    least_stored: Vec3  # as it was at the least speed


def build_spin_up(context: BuildContext, sensing: Magnetometers, spin_rad_s: float) -> SpinUp:
    moments = np.linalg.eigvalsh(context.config.mass.inertia)
    allowed_rad_s = context.fdir.spin_up_rad_s + 2.0 * spin_rad_s
    return SpinUp(sensing=sensing, allowed_rad_s=allowed_rad_s, moment=math.sqrt(moments[0] * moments.mean()))


@kernel
def _isolated_gyro(sensing: Magnetometers, now: float) -> int:
    """With none in use, one that still reads, or −1. A false field may have got it blamed, and the field's own turning checks it."""
    for index in range(len(sensing.gyros) if sensing.gyro < 0 else 0):
        if now - sensing.gyros[index].time_s <= sensing.gyros[index].lifetime_s:
            return index
    return -1


@kernel
def _by_rotors(watch: SpinUp) -> float:
    return norm(sub(watch.stored, watch.least_stored)) / watch.moment


@kernel
def watch_spin_up(watch: SpinUp, computer: Computer) -> None:
    estimates, now = computer.estimates, computer.time_s
    isolated = _isolated_gyro(watch.sensing, now)
    if not ((estimates.rate_valid or isolated >= 0) and estimates.field_rate_valid and norm(estimates.field_T) > 0.0):
        return
    if computer.stray_dipole_A_m2 != ZERO:  # which is cause enough
        watch.watched_s = -math.inf
        return
    if now - watch.watched_s > SMOOTHING_S:
        watch.bias_rad_s = estimates.gyro_bias_rad_s
    rate = estimates.rate_rad_s
    if watch.sensing.gyro >= 0:
        rate = add(rate, sub(estimates.gyro_bias_rad_s, watch.bias_rad_s))
    elif isolated >= 0:
        rate = sub(watch.sensing.gyros[isolated].value, watch.bias_rad_s)
    turning = norm(estimates.field_rate_T_s) / norm(estimates.field_T)
    speed = math.sqrt(3.0 * dot(rate, matvec(computer.inertia, rate)) / trace(computer.inertia))
    monitor = watch.sensing.magnetometers[watch.sensing.magnetometer].monitor
    patience = RETRY_SHARE if now - monitor.suspect_until_s < RELAPSE_S else 1.0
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
    allowed = patience * (LEEWAY * watch.least_speed + watch.allowed_rad_s)
    is_faster = watch.speed > watch.least_speed + allowed + _by_rotors(watch)
    if is_faster and watch.turning > watch.least_turning + 0.5 * allowed:
        isolate(monitor, now, Symptom.SPINS_UP)
        watch.watched_s = -math.inf
