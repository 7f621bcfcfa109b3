"""Which signals are plotted together, and in what units."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from spacemath.units import unit_of

DEGREES = 180.0 / math.pi


class Panel(NamedTuple):
    title: str
    unit: str
    pattern: str  # of columns; its groups name the line
    factor: float = 1.0
    log: bool = False
    if_varies: bool = False
    always: bool = False  # even if it is zero throughout
    valid: str | None = None  # the flag without which it means nothing
    limit: float | None = None


GROUPS = {
    "Attitude": [
        Panel("Body rate", "deg/s", r"truth\.rate_rad_s\.(.)", DEGREES),
        Panel("Rate magnitude", "deg/s", r"truth\.rate_norm_deg_s", log=True),
        Panel("Pointing error", "deg", r"truth\.pointing_error_deg", log=True),
        Panel("Attitude error by axis", "deg", r"truth\.attitude_error_deg\.(.)"),
        Panel("Angle from the magnet to the field", "deg", r"truth\.field_angle_deg"),
        Panel("Angles to the flow", "deg", r"truth\.(attack|precession|proper_rotation)_deg"),
        Panel("Panel angles", "deg", r"truth\.(panel\d+)\.angle_rad", DEGREES),
        Panel("Total angular momentum", "N·m·s", r"truth\.momentum_norm_N_m_s"),
    ],
    "Modes and health": [
        Panel("Mode", "", r"flightsw\.mode", if_varies=True),
        Panel("Devices trusted", "flag", r"flightsw\.([\w-]+)\.healthy", if_varies=True),
        Panel("Outlets switched off", "flag", r"command\.([\w-]+)\.off(\d+)"),
        Panel("Actuators saturated", "flag", r"flightsw\.saturated"),
    ],
    "Estimates": [
        Panel(
            "Test ratios: a filter refuses a sample above 1", "", r"flightsw\.([\w-]+)\.test_ratio", log=True, limit=1.0
        ),
        Panel("Innovations of the attitude sensors", "deg", r"flightsw\.([\w-]+)\.innovation_rad", DEGREES, log=True),
        Panel("Gyro bias", "deg/h", r"(?:(flightsw)\.gyro_|truth\.([\w-]+)\.)bias_rad_s\.(.)", DEGREES * 3600.0),
        Panel("Magnetometer offset, as learned", "µT", r"flightsw\.([\w-]+)\.offset_T\.(.)", 1e6),
        Panel("Error of the on-board orbit", "m", r"truth\.position_error_m", log=True, valid="flightsw.orbit_valid"),
        Panel("Residual dipole", "A·m²", r"(flightsw|truth)\.residual_dipole_A_m2\.(.)"),
    ],
    "Sensors": [
        Panel("Magnetometer readings", "µT", r"sample\.([\w-]+)\.field_T\.(.)", 1e6),
        Panel("Photodiodes", "share of full Sun", r"sample\.([\w-]+)\.diode(\d+)"),
        Panel("Field in the cage", "µT", r"truth\.cage\.field_T\.(.)", 1e6),
    ],
    "Actuators": [
        Panel("Demanded torque", "N·m", r"flightsw\.demand\.torque_N_m\.(.)"),
        Panel("Coil commands", "A·m²", r"command\.([\w-]+)\.dipole_A_m2\.(.)"),
        Panel("Wheel speeds", "rpm", r"truth\.([\w-]+)\.speed_rad_s", 30.0 / math.pi),
        Panel("Wheel torque commands", "N·m", r"command\.([\w-]+)\.torque_N_m"),
        Panel("Gimbal angles", "deg", r"truth\.([\w-]+)\.gimbal(\d+)\.angle_rad", DEGREES),
        Panel("Gimbal rates", "deg/s", r"truth\.([\w-]+)\.gimbal(\d+)\.rate_rad_s", DEGREES),
        Panel("Singularity measure, det AAᵀ", "", r"flightsw\.cmg\.singularity"),
        Panel("Torque error of the steering", "N·m", r"flightsw\.cmg\.torque_error_N_m"),
    ],
    "Power": [
        Panel("Power drawn", "W", r"truth\.([\w-]+)\.power_W"),
        Panel("Power of the cells, and what is left", "W", r"truth\.(solar_power|power_balance)_W"),
    ],
    "Mission": [
        Panel("Stage of the tour", "", r"flightsw\.tour\.stage", if_varies=True),
        Panel("Propellant used", "kg", r"truth\.([\w-]+)\.propellant_kg"),
        Panel("Range to the nearest craft", "m", r"truth\.range_m", log=True),
        Panel("Node difference", "deg", r"truth\.node_difference_deg"),
        Panel("Formation error", "m", r"truth\.formation_error_m", log=True),
        Panel("Difference in acceleration from the panels", "m/s²", r"flightsw\.formation\.acceleration_m_s2\.(.)"),
    ],
    "Surroundings": [
        Panel("Magnetic field in body axes", "µT", r"truth\.field_T\.(.)", 1e6),
        Panel("Disturbance torques", "N·m", r"truth\.(\w+)_torque_N_m", log=True),
        Panel("Altitude", "km", r"truth\.altitude_m", 1e-3),
        Panel("Sunlight", "share of the disc", r"truth\.sunlit"),
        Panel("Air density", "kg/m³", r"(truth|flightsw)\.(?:formation\.)?density_kg_m3", log=True),
    ],
}
PANELS = [panel for panels in GROUPS.values() for panel in panels]


def lines_of(panel: Panel, prefix: str, columns: Iterable[str]) -> dict[str, str]:
    """The panel's columns for one spacecraft, with the name of each line."""
    pattern = re.compile(re.escape(prefix) + f"(?:{panel.pattern})")
    matches = filter(None, map(pattern.fullmatch, columns))
    return {match[0]: " ".join(filter(None, match.groups())) or match[0] for match in matches}


def craft_prefixes(columns: Iterable[str]) -> list[str]:
    return [name.removesuffix("truth.mass_kg") for name in columns if name.endswith("truth.mass_kg")]


def user_panels(prefix: str, columns: Iterable[str]) -> list[Panel]:
    """One for each signal that a user's code logs."""
    found = (re.fullmatch(rf"{re.escape(prefix)}flightsw\.user\.(.*?)(\.[wxyz])?", name) for name in columns)
    names = dict.fromkeys(match[1] for match in found if match)
    return [
        Panel(name, unit_of(name), rf"flightsw\.user\.{re.escape(name)}(?:\.([wxyz]))?", always=True) for name in names
    ]
