"""The power of solar cells, and what is left of it. There is no battery, no shading and no temperature."""

from collections.abc import Sequence

from firmware_interfaces.signals import Cell
from plant.craft import Craft
from plant.settings import SpacecraftSettings
from plant.surfaces import Plate
from spacemath.clock import Clock
from spacemath.compiled import Record, kernel
from spacemath.constants import ASTRONOMICAL_UNIT, SOLAR_IRRADIANCE
from spacemath.rotations import rotate_back
from spacemath.vectors import dot


class Cells(Record):
    face: Plate
    area_m2: float  # times their efficiency


class Power(Record):
    craft: Craft
    cells: Sequence[Cells]
    draws: Sequence[Cell]
    solar_power_W: float
    power_balance_W: float


@kernel
def observe_power(power: Power, clock: Clock) -> None:
    """P = S·(1 AU/d)²·Σ η·A·cos θ, times the share of the Sun's disc that is in sight."""
    craft, facing_m2 = power.craft, 0.0
    to_sun = rotate_back(craft.truth.attitude, craft.to_sun)
    for cells in power.cells:
        facing_m2 += cells.area_m2 * max(0.0, dot(cells.face.normal, to_sun))
    irradiance = craft.sunlit * SOLAR_IRRADIANCE * ASTRONOMICAL_UNIT**2 / craft.squared_sun_distance_m2
    power.solar_power_W = power.power_balance_W = irradiance * facing_m2
    for draw in power.draws:
        power.power_balance_W -= draw.value


def build_power(
    craft: Craft, settings: SpacecraftSettings, hinged_faces: Sequence[Plate], draws: Sequence[Cell]
) -> Power:
    cells, at_rest, craft.needs_sun = [], settings.hinged_faces(), True
    for each in settings.solar_cells or []:
        front = 2 * (each.hinged_panel or 0) - 2
        face = (
            Plate(normal=each.normal)
            if front < 0
            else hinged_faces[front + (dot(each.normal, at_rest[front].normal) < 0.0)]
        )
        cells.append(Cells(face=face, area_m2=each.area_m2 * each.efficiency))
    return Power(craft=craft, cells=cells, draws=[*draws, Cell(value=settings.load_W or 0.0)])
