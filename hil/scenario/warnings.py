"""Warnings about scenarios that will run, but perhaps not as their author hopes."""

import math
import time
from collections.abc import Iterator

from flightsw.laws.base import DipoleLaw
from flightsw.sensing.coil_cycle import build_coil_cycle
from hil.scenario.common import Mission
from hil.scenario.idle import idle_warnings
from hil.scenario.model import ScenarioTables
from hil.scenario.plausibility import mass_warnings
from plant.settings import BURST_SFU
from spacemath.geomagnetic import IGRF_YEARS
from spacemath.vectors import norm

RISKY_PHASE_LAG_RAD = math.radians(60.0)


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
        if prefix in mission.crafts and isinstance(mission.crafts[prefix][1].detumble, DipoleLaw):
            config, settings = mission.crafts[prefix]
            delay_s = build_coil_cycle(config, settings.period_s, settings.quiet_window_s or 0.0).delay_s
            rate = norm(craft.spacecraft.rate_rad_s)
            if rate * delay_s > RISKY_PHASE_LAG_RAD:
                yield (
                    f"{path}spacecraft tumbles at {math.degrees(rate):.0f} deg/s, and B-dot's delay of {delay_s:.3g} s makes "
                    f"a phase lag of {math.degrees(rate * delay_s):.0f}°. Past the limit of {90.0 / delay_s:.0f} deg/s "
                    "(90°) the law spins the craft up. Shorten flightsw.period_s."
                )
