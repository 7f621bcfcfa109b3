"""Mass properties that the craft cannot have, as when a figure from CAD is left in millimetres or grams."""

import math
from collections.abc import Iterator

import numpy as np

from plant.settings import SpacecraftSettings
from spacemath.mass_properties import Body, joined

DENSEST_KG_M3 = 22_600.0  # osmium
THINNEST_KG_M3 = 0.01  # a solar sail's mass, spread through the ball that it sweeps, is some fifty times this
LEAST_FILL = 0.02  # the radius of gyration over the longest side, which is 0.29 for a uniform rod
_INERTIA_UNITS = "Figures from CAD can be given as inertia_g_mm2 or inertia_kg_mm2."


def _ball_moment(mass_kg: float, density_kg_m3: float) -> float:
    return 0.4 * mass_kg * math.cbrt(3.0 * mass_kg / (4.0 * math.pi * density_kg_m3)) ** 2


def mass_warnings(craft: SpacecraftSettings) -> Iterator[str]:
    """Each starts with its key."""
    panels = [Body(-each.mass_kg, each.centre_m, -each.inertia) for each in craft.hinged_panels or []]
    mass_kg, centre, inertia = joined([craft.whole, *panels])
    least, _, most = np.linalg.eigvalsh(inertia)
    moment = f"inertia_kg_m2: its greatest moment is {most:.3g} kg·m²"
    is_sized = bool(craft.size_m) or any(any(part.size_m) for part in craft.parts or [])
    corners = np.vstack([*craft.solids(), *(craft.pose_of(part).centre_m for part in craft.parts or [])])
    low, high = corners.min(axis=0), corners.max(axis=0)
    reach_m = float(np.linalg.norm(corners - (low + high) / 2.0, axis=1).max())

    if is_sized and most > mass_kg * reach_m**2:
        yield f"{moment}, but no {mass_kg:g} kg within its size can exceed {mass_kg * reach_m**2:.3g}. {_INERTIA_UNITS}"
    elif least > _ball_moment(mass_kg, THINNEST_KG_M3):
        yield f"{moment}, which would spread its {mass_kg:g} kg over {math.sqrt(most / mass_kg):.0f} m. {_INERTIA_UNITS}"
    elif craft.mass_kg and most < _ball_moment(mass_kg, DENSEST_KG_M3):
        yield f"{moment}, which is less than that of any {mass_kg:g} kg of matter. {_INERTIA_UNITS}"
    elif is_sized and math.sqrt(most / mass_kg) < LEAST_FILL * max(craft.size_m or [0.0]):
        yield f"size_m: is {max(craft.size_m or [0.0]):g} m long, far more than its inertia suggests. Millimetres can be given as size_mm."

    if not is_sized:  # the origin is then only known to be somewhere on the craft
        low, high = np.outer([-1.0, 1.0], [5.0 * math.sqrt(most / mass_kg)] * 3)
    if (outside_m := float(np.linalg.norm(centre - np.clip(centre, low, high)))) > 1e-9:
        yield (
            f"centre_of_mass_m: the centre of mass is {outside_m:.3g} m outside the craft. It is measured from the middle "
            "of the box, and millimetres can be given as centre_of_mass_mm."
        )
