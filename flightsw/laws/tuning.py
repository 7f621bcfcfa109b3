"""Gains for a torque law that was given none, from the on-board configuration alone."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_interfaces.datasheets import Wheel
from flightsw.actuators.allocation import rotors_of
from flightsw.core.computer import spans_space
from flightsw.core.onboard_config import OnboardConfig
from flightsw.laws.base import TorqueLaw
from flightsw.laws.linear import LinearLoop
from spacemath.compiled import Floats
from spacemath.settings import SettingError
from spacemath.targets import Target
from spacemath.vectors import clamp

DAMPING_RATIO = 0.9
GENTLE_RATE_RAD_S = math.radians(1.5)
PHASE_OF_DELAY_RAD = 0.075  # at the natural frequency
MODE_RATIO, WIDEST_MODE_RATIO, MODE_GAIN_MARGIN = 10.0, 200.0, 2.0

# The grid searched for coils, in units of the orbit rate.
ATTITUDE_RATES = 0.1 * 1.4 ** np.arange(11)
DAMPING_RATES = 0.5 * 1.5 ** np.arange(9)

_searched: dict[str, "CoilSearch"] = {}


def loop_delay_s(config: OnboardConfig, period_s: float) -> float:
    """From a change of rate to the torque that answers it."""
    sheets = config.devices.values()
    gyros = [sheet.latency_s + sheet.divisor(period_s) * period_s for sheet in sheets if sheet.type == "gyro"]
    rotors = [sheet.lag_s for sheet in sheets if sheet.stores_momentum]
    return max(gyros, default=4.0 * period_s) + max(rotors, default=0.0)


def fastest_frequency(config: OnboardConfig, period_s: float) -> Floats:
    """On each axis, in rad/s: what the delay allows, and what the torque does for an error of a radian."""
    by_torque = np.sqrt(rotors_of(config).torque_N_m / np.diag(config.mass.inertia))
    by_delay = PHASE_OF_DELAY_RAD / loop_delay_s(config, period_s)
    return np.asarray(np.minimum(by_torque, min(by_delay, flexible_limit_rad_s(config, period_s))))


def flexible_limit_rad_s(config: OnboardConfig, period_s: float) -> float:
    """Well under the first mode. Rate feedback that comes late feeds a mode, so it must also stay under each one's own damping."""
    if (modes := config.mass.modes()) is None:
        return math.inf
    is_late = modes.frequency_rad_s * loop_delay_s(config, period_s) > 1.0
    fed = MODE_GAIN_MARGIN * 2.0 * DAMPING_RATIO * (modes.hub_turn**2 @ np.diag(config.mass.inertia))
    by_damping = float((modes.damping_per_s / (fed + 1e-30))[is_late].min(initial=math.inf))
    return clamp(by_damping, modes.clamped_rad_s / WIDEST_MODE_RATIO, modes.clamped_rad_s / MODE_RATIO)


def bias_wheel_frequency(config: OnboardConfig, period_s: float) -> Floats:
    """No slew is planned for it, so the loop itself must turn gently, and within the wheel's torque."""
    torque = min(sheet.max_torque_N_m or math.inf for sheet in config.all_of(Wheel).values())
    fastest = min(GENTLE_RATE_RAD_S * DAMPING_RATIO, PHASE_OF_DELAY_RAD / loop_delay_s(config, period_s))
    fastest = min(fastest, flexible_limit_rad_s(config, period_s))
    return np.asarray(np.minimum(np.sqrt(torque / np.diag(config.mass.inertia)), fastest))


def placed(
    law: TorqueLaw, frequency: Floats, inertia: Floats, damping_ratio: Floats | float = DAMPING_RATIO
) -> TorqueLaw:
    return law.filled(law.gains_for(frequency / (2.0 * damping_ratio), 2.0 * damping_ratio * frequency, inertia))


@dataclass
class CoilSearch:
    laws: list[TorqueLaw]
    multipliers: Floats  # a row for each attitude rate

    def ranked(self) -> list[TorqueLaw]:
        """Best first, judged together with their neighbours on the grid, so that the choice has a margin."""
        logarithms = np.pad(np.log(self.multipliers), 1, constant_values=1.0)
        around = sum(np.roll(logarithms, side, axis) for side in (-1, 1) for axis in (0, 1)) + logarithms
        return [self.laws[at] for at in np.argsort(around[1:-1, 1:-1], axis=None)]


def search_coil_gains(law: TorqueLaw, config: OnboardConfig, target: Target, period_s: float) -> CoilSearch:
    """The same gain goes on every axis: only then does the part of the damping that coils can give always take energy."""
    orbit, world = config.orbit, config.world
    key = repr((law, config.mass.inertia.tolist(), orbit, world.gravity_gradient, target.memory.tolist()))
    if (search := _searched.get(key)) is None:
        n, inertia = np.full(3, orbit.mean_motion_rad_s), np.full(3, np.trace(config.mass.inertia) / 3.0)
        laws = [law.filled(law.gains_for(a * n, b * n, inertia)) for a in ATTITUDE_RATES for b in DAMPING_RATES]
        multipliers = LinearLoop(config, target, period_s).multipliers(laws)
        _searched.clear()
        search = _searched[key] = CoilSearch(laws, multipliers.reshape(len(ATTITUDE_RATES), -1))
    return search


def tuned(law: TorqueLaw, config: OnboardConfig, target: Target, period_s: float) -> TorqueLaw:
    if not law.lacks_gains:
        return law
    if spans_space(rotors_of(config)):
        return placed(law, fastest_frequency(config, period_s), np.diag(config.mass.inertia))
    if any(rotors_of(config).bias_N_m_s):
        return placed(law, bias_wheel_frequency(config, period_s), np.diag(config.mass.inertia))
    search = search_coil_gains(law, config, target, period_s)
    if not math.isfinite(search.multipliers.min()):
        raise SettingError("law", "no gains could be designed for this craft; give them")
    return search.ranked()[0]
