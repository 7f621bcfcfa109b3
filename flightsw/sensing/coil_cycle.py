"""Time-sharing between coils and magnetometer: the coils rest before every sample that is used."""

import math

from firmware_interfaces.datasheets import Magnetometer, Magnetorquer
from flightsw.core.onboard_config import OnboardConfig
from spacemath.compiled import Record, kernel
from spacemath.settings import SettingError
from spacemath.vectors import clamp

TIME_CONSTANTS = 7.0  # the default rest, which leaves a thousandth of the coils' field
LEAST_DUTY = 0.4


class CoilCycle(Record):
    period_s: float
    ticks: int  # a cycle starts with a quiet sample and ends with the rest
    quiet_s: float
    duty: float
    delay_s: float  # from the middle of a field difference to the middle of the dipole it causes
    noisy_until_s: float = -1.0  # a command that overran the cycle spoils samples until then


def default_quiet_window(config: OnboardConfig) -> float:
    lags = [sheet.time_constant_s for sheet in config.all_of(Magnetorquer).values()]
    return TIME_CONSTANTS * max(lags, default=0.0) if config.all_of(Magnetometer) else 0.0


def build_coil_cycle(config: OnboardConfig, period_s: float, quiet_s: float) -> CoilCycle:
    sensors, coils = config.all_of(Magnetometer).values(), config.all_of(Magnetorquer).values()
    if quiet_s > 100.0:
        raise SettingError("quiet_window_s", "is over the limit of 100 s")
    sampled_every = math.lcm(*(sheet.divisor(period_s) for sheet in sensors))
    latency_s = max((sheet.latency_s for sheet in coils), default=0.0)
    dead_s = quiet_s and quiet_s + latency_s % period_s
    ticks = sampled_every * max(1, math.ceil(dead_s / (1.0 - LEAST_DUTY) / (sampled_every * period_s)))
    cycle_s = ticks * period_s
    sensor_lag_s = max((math.ceil(sheet.latency_s / period_s - 1e-9) * period_s for sheet in sensors), default=0.0)
    coil_lag_s = latency_s + max((sheet.time_constant_s for sheet in coils), default=0.0)
    delay_s = cycle_s - dead_s / 2.0 + sensor_lag_s + coil_lag_s
    return CoilCycle(period_s=period_s, ticks=ticks, quiet_s=quiet_s, duty=1.0 - dead_s / cycle_s, delay_s=delay_s)


@kernel
def on_time(cycle: CoilCycle, tick: int, latency_s: float) -> float:
    """How long a command sent now may keep its coils on."""
    if cycle.quiet_s == 0.0:
        return cycle.period_s
    cycle_s = cycle.ticks * cycle.period_s
    into_cycle_s = (tick % cycle.ticks) * cycle.period_s + latency_s
    into_cycle_s -= cycle_s * math.floor(into_cycle_s / cycle_s + 1e-9)
    return clamp(cycle_s - cycle.quiet_s - into_cycle_s, 0.0, cycle.period_s)


@kernel
def is_quiet(cycle: CoilCycle, sample_time_s: float) -> bool:
    if cycle.quiet_s == 0.0:
        return True
    return sample_time_s >= cycle.noisy_until_s and int(sample_time_s / cycle.period_s + 0.5) % cycle.ticks == 0
