"""Warnings about scenarios that will run, but perhaps not as their author hopes."""

import math
import time
from collections.abc import Iterator

import numpy as np

from firmware_interfaces.datasheets import Magnetometer
from flightsw.core.onboard_config import OnboardConfig
from flightsw.laws.base import DipoleLaw
from flightsw.sensing.coil_cycle import build_coil_cycle
from flightsw.settings import FlightSettings
from hil.scenario.common import Mission
from hil.scenario.idle import idle_warnings
from hil.scenario.model import CraftTables, ScenarioTables
from hil.scenario.plausibility import mass_warnings
from plant.settings import BURST_SFU
from spacemath.constants import EARTH_RADIUS
from spacemath.geomagnetic import IGRF_YEARS
from spacemath.vectors import norm

RISKY_PHASE_LAG_RAD = math.radians(60.0)
POLAR_FIELD_T = 66e-6  # the strongest on the ground


def scenario_warnings(tables: ScenarioTables, mission: Mission) -> Iterator[str]:
    environment = tables.environment
    if environment.magnetic_field == "igrf" and mission.epoch.decimal_year(tables.run.duration_s) > IGRF_YEARS[1]:
        yield f"The run passes {IGRF_YEARS[1]:.0f}, where IGRF-14 ends. The field is extrapolated from there."
    if (environment.solar_flux_sfu or 0.0) > BURST_SFU:
        yield f"environment.solar_flux_sfu is over {BURST_SFU:g}, where MSIS is not valid."
    if mission.realtime.enabled and time.get_clock_info("monotonic").resolution > 2e-3:
        yield "This Python's clock is too coarse to time short periods. On Windows, Python 3.13 or later has a finer one."
    yield from idle_warnings(tables, mission)
    for prefix, craft in tables.crafts().items():
        path = prefix and f"others.{prefix}"
        yield from (f"{path}spacecraft.{each}" for each in mass_warnings(craft.spacecraft))
        if source := craft.orbit.element_set:
            yield from (f"{path}orbit.elements_file: {each}" for each in source.warnings(mission.epoch.utc))
        if (environment.atmosphere != "none" or environment.solar_pressure) and not craft.spacecraft.has_shape:
            box = " × ".join(f"{side:.3g}" for side in craft.spacecraft.box_m() or ())
            yield f"{path}spacecraft has neither size_m nor plates. Taking the uniform box with its inertia, {box} m."
        if prefix in mission.crafts:
            yield from (path + each for each in _too_fast(craft, *mission.crafts[prefix]))
            yield from (path + each for each in _offsets_beyond_reach(craft, *mission.crafts[prefix]))


def _too_fast(craft: CraftTables, config: OnboardConfig, settings: FlightSettings) -> Iterator[str]:
    rate, spin = (
        norm(craft.spacecraft.rate_rad_s),
        max(abs(target.spin_rad_s or 0.0) for _, target in settings.targets()),
    )
    delay_s = build_coil_cycle(config, settings.period_s, settings.quiet_window_s or 0.0).delay_s
    if isinstance(settings.detumble, DipoleLaw) and rate * delay_s > RISKY_PHASE_LAG_RAD:
        yield (
            f"spacecraft tumbles at {math.degrees(rate):.0f} deg/s, and B-dot's delay of {delay_s:.3g} s makes "
            f"a phase lag of {math.degrees(rate * delay_s):.0f}°. Past the limit of {90.0 / delay_s:.0f} deg/s "
            "(90°) the law spins the craft up. Shorten flightsw.period_s."
        )
    elif settings.navigates and (turn := max(rate, spin) * settings.period_s) > RISKY_PHASE_LAG_RAD:
        yield (
            f"spacecraft tumbles or is to spin at {math.degrees(max(rate, spin)):.0f} deg/s, which is {math.degrees(turn):.0f}° "
            "in each period. Past 90° the attitude cannot be known. Shorten flightsw.period_s."
        )


def _offsets_beyond_reach(craft: CraftTables, config: OnboardConfig, settings: FlightSettings) -> Iterator[str]:
    """A magnetometer's hard iron, which flight software would take for a fault."""
    strongest_T = POLAR_FIELD_T * (EARTH_RADIUS / config.orbit.perigee_m) ** 3 * (config.world.magnetic_field != "none")
    for name, sheet in config.all_of(Magnetometer).items():
        offset_T = np.subtract(craft.devices[name].bias, sheet.calibration.offset_T if sheet.calibration else 0.0)
        size_uT, has = 1e6 * float(np.linalg.norm(offset_T)), f"devices.{name} has an offset of"
        if strongest_T + norm(craft.devices[name].bias) > sheet.plausible_lengths()[1]:
            yield (
                f"{has} {size_uT:.0f} µT, so some of its readings will seem impossible. Raise devices.{name}.plausible_below_uT "
                f"to {1e6 * strongest_T + size_uT + 10.0:.0f}, or give it a calibration."
            )
        if (
            settings.navigates
            and settings.navigation
            and np.abs(offset_T).max() > 3.0 * settings.navigation.field_offset_uncertainty_T > 0.0
        ):
            yield (
                f"{has} {size_uT:.0f} µT, which is more than the filter expects to learn. Raise "
                f"flightsw.navigation.field_offset_uncertainty_uT to {0.6 * size_uT:.0f}, or give it a calibration."
            )
