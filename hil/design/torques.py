"""`hil design torques`: each disturbance at its worst attitude, against altitude, and what the actuators have in hand."""

import numpy as np

from firmware_interfaces.datasheets import Magnetorquer
from flightsw.actuators.allocation import rotors_of
from hil.report.plot import Plot
from hil.report.sheet import Sheet
from hil.runs.scenario import Scenario
from plant.aero_table import AeroTable
from plant.atmosphere import exponential_density
from plant.disturbances.air import air_load
from plant.disturbances.sunlight import light_load
from plant.settings import SpacecraftSettings
from spacemath.compiled import Floats
from spacemath.constants import EARTH_MU, EARTH_RADIUS, GEOMAGNETIC_RADIUS, SOLAR_PRESSURE
from spacemath.sphere import directions
from spacemath.vectors import norm

ALTITUDES_KM = (200, 300, 400, 500, 600, 800, 1000, 2000, 5000, 10_000, 20_000, 35_786)
EQUATORIAL_FIELD_T = 2.97e-5  # of the whole dipole, at the surface
GRAVITATIONAL_CONSTANT = 6.6743e-11
NEIGHBOURS = 3
WORTH_MODELLING = 0.01  # of the total


def _equatorial_field(altitude_km: Floats) -> Floats:
    return EQUATORIAL_FIELD_T * (GEOMAGNETIC_RADIUS / (EARTH_RADIUS + 1000.0 * altitude_km)) ** 3


def budget(
    craft: SpacecraftSettings,
    altitude_km: Floats,
    neighbour_distance_m: float,
    table: AeroTable | None = None,
    density: float | None = None,
) -> dict[str, Floats]:
    """In N·m, on circular orbits. The density is by default the exponential model's."""
    hull = craft.hull(table)
    radius, plates, around = EARTH_RADIUS + 1000.0 * altitude_km, craft.surfaces(), directions(600)
    gradient = 1.5 * np.ptp(np.linalg.eigvalsh(craft.inertia))
    air = max(norm(air_load(hull, 1.0, heading)[1]) for heading in around)
    light = max(norm(light_load(plates, SOLAR_PRESSURE, heading)[1]) for heading in around)
    neighbours = NEIGHBOURS * GRAVITATIONAL_CONSTANT * craft.whole.mass_kg / neighbour_distance_m**3
    dipole = norm(craft.residual_dipole_A_m2) + norm(craft.residual_swing_A_m2)
    torques = {
        "gravity gradient": gradient * EARTH_MU / radius**3,
        "air": air * (exponential_density(altitude_km) if density is None else density) * EARTH_MU / radius,
        "sunlight": np.full_like(radius, light),
        "residual dipole": dipole * 2.0 * _equatorial_field(altitude_km),
        "neighbours": np.full_like(radius, gradient * neighbours),
    }
    return {name: np.where(values > 1e-30, values, 0.0) for name, values in torques.items()}


def margins(scenario: Scenario, altitude_km: Floats, total: Floats) -> dict[str, Floats]:
    """What each kind of actuator can do, over what the total disturbance asks of it."""
    found, total = {}, np.maximum(total, 1e-30)
    config = scenario.mission.configs[""]
    if coils := config.all_of(Magnetorquer).values():
        dipole = sum(np.abs(sheet.to_body) @ np.minimum(sheet.limits, 1e15) for sheet in coils)
        found["coil torque"] = np.min(dipole) * _equatorial_field(altitude_km) / total
    if (rotors := rotors_of(config)).torque_N_m > 0.0:
        orbit_rate = np.sqrt(EARTH_MU / (EARTH_RADIUS + 1000.0 * altitude_km) ** 3)
        found["rotor torque"] = rotors.torque_N_m / total
        found["rotor momentum"] = rotors.momentum_N_m_s * orbit_rate / total  # a torque that turns once an orbit
    return found


def design_torques(scenario: Scenario, neighbour_distance_m: float, sheet: Sheet) -> None:
    craft = scenario.tables.spacecraft
    own_km = round((scenario.mission.configs[""].orbit.semi_major_axis_m - EARTH_RADIUS) / 1000.0)
    heights = np.union1d(ALTITUDES_KM, [own_km]).astype(float)
    torques = budget(craft, heights, neighbour_distance_m, scenario.aero_tables.get(""))
    own = int(np.searchsorted(heights, own_km))
    total = np.sum(list(torques.values()), axis=0)
    spare = margins(scenario, heights, total)

    sheet.say(
        f"Torques in N·m at the worst attitude, with exponential air, the polar field, and {NEIGHBOURS} neighbours of the "
        f"same mass at {neighbour_distance_m:g} m. A margin is what the actuators give over what the total asks."
    )
    columns = [*torques.values(), total, *spare.values()]
    rows = [
        [f"{km:.0f}{' (this orbit)' * (at == own)}", *(f"{c[at]:.2g}" for c in columns)]
        for at, km in enumerate(heights)
    ]
    sheet.table(["Altitude, km", *torques, "total", *(f"{name} margin" for name in spare)], rows)
    ranked = sorted(torques, key=lambda name: -torques[name][own])
    sheet.say(f"At {own_km} km, from largest to smallest: {', '.join(ranked)}.")
    if total[own] > 0.0 and torques["sunlight"][own] < 1e-9 * total[own]:
        sheet.say(
            "Air and sunlight give no torque on a box about its own centre: set spacecraft.centre_of_mass_m.",
            alert=True,
        )
    for name in (name for name, margin in spare.items() if margin[own] < 2.0):
        sheet.say(f"The margin of {name} is only {spare[name][own]:.2g}.", alert=True)

    plots = [Plot("Disturbance torques", "altitude, km", "N·m", log_x=True, log_y=True)]
    plots += [Plot("Actuator margins", "altitude, km", "available / needed", log_x=True, log_y=True)] if spare else []
    for plot, lines in zip(plots, (torques, spare), strict=False):
        for name, values in lines.items():
            plot.line(name, heights, np.where(values > 1e-12 * total, values, np.nan))
    sheet.plots(*plots)
    matters = {name: bool(values[own] > WORTH_MODELLING * total[own]) for name, values in torques.items()}
    models = {"gravity_gradient": matters["gravity gradient"], "solar_pressure": matters["sunlight"]}
    sheet.say(f"These are the models that give over {WORTH_MODELLING:.0%} of the total.")
    sheet.paste({"environment": models | {"atmosphere": "msis" if matters["air"] else "none"}})
