"""`hil design transfer`: the time and propellant of a plane change under each thrust law, without flying it."""

import math
from typing import NamedTuple, get_args

import numpy as np

from firmware_interfaces.datasheets import Thruster
from flightsw.core.onboard_config import OnboardConfig
from flightsw.missions.tour.plane_change import half_burn_s, node_turns
from flightsw.missions.tour.settings import ThrustLaw
from hil.errors import InputError
from hil.report.plot import Plot
from hil.report.sheet import Sheet
from hil.runs.scenario import Scenario
from spacemath.relative import mean_node, wrapped
from spacemath.vectors import IDENTITY

LAWS: tuple[ThrustLaw, ...] = get_args(ThrustLaw)


class Estimate(NamedTuple):
    half_burn_s: float
    propellant_kg: float
    shortest_s: float


def estimate(config: OnboardConfig, law: ThrustLaw, turn_rad: float, duration_s: float) -> Estimate:
    """Averaged over the orbit. With too little time, the first two are NaN."""
    thruster, orbit = next(iter(config.all_of(Thruster).values())), config.orbit
    burns, propellant_kg = duration_s / (orbit.period_s / 2.0), 0.0
    for _ in range(3):  # at the mean mass
        acceleration = thruster.thrust_N / max(
            config.mass.whole.mass_kg - propellant_kg / 2.0, config.mass.whole.mass_kg / 2.0
        )
        half_s = half_burn_s(law, orbit, acceleration, turn_rad / burns)
        propellant_kg = 2.0 * half_s * burns * thruster.thrust_N / thruster.exhaust_speed_m_s
    shortest_s = abs(turn_rad) / max(node_turns(law, orbit, acceleration)[1][-1], 1e-30) * orbit.period_s / 2.0
    return (
        Estimate(half_s, propellant_kg, shortest_s)
        if shortest_s <= duration_s
        else Estimate(math.nan, math.nan, shortest_s)
    )


def design_transfer(scenario: Scenario, node_change_deg: float | None, duration_s: float | None, sheet: Sheet) -> None:
    configs, tour = scenario.mission.configs, scenario.tables.flightsw and scenario.tables.flightsw.tour
    if not configs[""].has(Thruster):
        raise InputError(f"{scenario.name}: devices: a transfer needs a thruster")
    if node_change_deg is None and not tour:
        raise InputError(f"{scenario.name}: has no [flightsw.tour], so give --node-change-deg")
    nodes = [
        mean_node(IDENTITY, 0.0, *configs[prefix].orbit)
        for prefix in ["", *(f"{name}." for name in (tour.clients if tour else []))]
    ]
    turns = [math.radians(node_change_deg)] if node_change_deg else [wrapped(gap) for gap in np.diff(nodes)]
    duration_s = duration_s or (tour.plane_change_s if tour else scenario.tables.run.duration_s)
    config = configs[""]
    thruster, orbit, largest = next(iter(config.all_of(Thruster).values())), config.orbit, max(turns, key=abs)

    rows: list[list[object]] = []
    for turn in turns:
        for law in LAWS:
            found = estimate(config, law, turn, duration_s)
            figures = ["too little time"] * 2 if math.isnan(found.propellant_kg) else found[:2]
            rows.append([math.degrees(turn), law, *figures, found.shortest_s])
        change = orbit.mean_motion_rad_s * orbit.semi_major_axis_m * math.sin(orbit.inclination_rad) * abs(turn)
        rows.append(
            [
                math.degrees(turn),
                "one impulse",
                None,
                -config.mass.whole.mass_kg * math.expm1(-change / thruster.exhaust_speed_m_s),
                None,
            ]
        )
    sheet.say(
        f"Each plane change in {duration_s:.10g} s, with a burn of ±T_d about each apex. Phasing and approach come on top."
    )
    sheet.table(["Node change, deg", "Thrust", "T_d, s", "Propellant, kg", "Shortest time, s"], rows)
    plot = Plot(f"Propellant for {math.degrees(largest):.3g}°", "time allowed, h", "kg", log_x=True)
    times = duration_s * np.geomspace(0.2, 5.0, 120)
    for law in LAWS:
        plot.line(law, times / 3600.0, [estimate(config, law, largest, each).propellant_kg for each in times])
    sheet.plots(plot)
    enough_s = max(duration_s, math.ceil(1.1 * estimate(config, "normal", largest, duration_s).shortest_s))
    sheet.paste({"flightsw": {"tour": {"thrust_law": "normal", "plane_change_s": round(enough_s)}}})
