"""The surfaces that air and sunlight act on."""

from collections.abc import Sequence

from plant.aero_table import Silhouette
from spacemath.compiled import Record
from spacemath.vectors import Vec3


class Panel(Record):
    normal: Vec3
    arm_m: Vec3
    area_m2: float
    specular: float
    thermal: float
    error: float


class Plate(Record):
    normal: Vec3  # outward; the back feels nothing
    arm_m: Vec3  # from the centre of mass
    area_m2: float
    drag_coefficient: float
    specular: float  # shares of light reflected
    diffuse: float


class Hull(Record):
    """Everything that the air meets."""

    plates: Sequence[Plate]
    silhouettes: Sequence[Silhouette]  # in place of the plates, if there is one
    drag_area_m2: float
    panels: Sequence[Panel]
