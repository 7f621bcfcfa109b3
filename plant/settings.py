"""The [spacecraft] and [environment] tables."""

import math
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from plant.aero_table import CORNERS, AeroTable, silhouette, table_of
from plant.exposure import exposed_face
from plant.surfaces import Hull, Panel, Plate
from spacemath.compiled import Floats
from spacemath.ephemeris import WorldModel
from spacemath.hinges import MAX_HINGED_PANELS, HingedPanel
from spacemath.mass_properties import MassProperties, Pose
from spacemath.rotations import NO_ROTATION, to_matrix, triad
from spacemath.settings import (
    Count,
    Direction,
    Flag,
    Fraction,
    NonNegative,
    Number,
    PerAxis,
    Positive,
    Rotation,
    SettingError,
    Settings,
    Text,
    Vector,
)
from spacemath.vectors import ZERO, Vec3, add, add_scaled, cross, dot, scale, sub, transpose

MAX_PLATES = 256
USUAL_AP = 15.0
BURST_SFU = 400.0  # a greater F10.7 is a solar radio burst, which does not heat the air


class Finish(Settings):
    drag_coefficient: NonNegative = 2.2
    """C_d of its surfaces."""
    specular: Fraction = 0.1
    """The share of light that they reflect as a mirror does."""
    diffuse: Fraction = 0.2
    """The share that they scatter."""

    @model_validator(mode="after")
    def _reflects_no_more_than_falls(self) -> Self:
        if self.specular + self.diffuse > 1.0 + 1e-12:
            raise SettingError("specular", f"with diffuse = {self.diffuse:g}, reflects more light than arrives")
        return self

    def plate(self, normal: Vec3, arm_m: Vec3, area_m2: float) -> Plate:
        return Plate(normal=normal, arm_m=arm_m, area_m2=area_m2, **self.model_dump(include=set(Finish.model_fields)))


class PlateSettings(Finish):
    area_m2: Positive
    """The area of one side."""
    normal: Direction
    """The outward normal, in body axes."""
    centre_m: Vector = ZERO
    """Its centre, from the origin."""
    two_sided: Flag = False
    """Whether its back is exposed too."""


class HysteresisRod(Settings):
    axis: Direction
    """Its long axis, in body axes."""
    volume_m3: Positive
    """Of the rod, or of all the like rods along that axis."""
    coercivity_A_m: Positive
    """H_c. Give the rod's apparent loop, which demagnetisation makes far flatter than its material's."""
    remanence_T: Positive
    """B_r."""
    saturation_T: Positive
    """B_s."""

    @model_validator(mode="after")
    def _is_a_loop(self) -> Self:
        if self.remanence_T >= self.saturation_T:
            raise SettingError("remanence_T", "must be less than the saturation")
        return self


class HingedPanelSettings(HingedPanel, Finish):
    angle_rad: Annotated[Number, Field(ge=-math.pi, le=math.pi)] = 0.0
    """Its angle at the start."""
    rate_rad_s: Annotated[Number, Field(ge=-100.0, le=100.0)] = 0.0
    """Its rate at the start."""
    area_m2: NonNegative | None = None
    """Of one side, for air and sunlight. By default it is that of the uniform plate with these moments."""

    def faces(self, centre_m: Floats) -> list[Plate]:
        uniform_m2 = 12.0 * math.sqrt(self.moments_kg_m2[0] * self.moments_kg_m2[1]) / self.mass_kg
        normal, arm = cross(self.hinge_axis, self.outward), tuple((self.centre_m - centre_m).tolist())
        return [
            self.plate(scale(normal, side), arm, uniform_m2 if self.area_m2 is None else self.area_m2)
            for side in (1.0, -1.0)
        ]


class SolarCells(Settings):
    area_m2: Positive
    """Of the cells themselves."""
    normal: Direction
    """Which way they face, in body axes. On a hinged panel it picks the side, at an angle of zero."""
    efficiency: Fraction = 0.3
    """The share of the sunlight on them that becomes power."""
    hinged_panel: Annotated[Count, Field(ge=1)] | None = None
    """The panel that they are on, counted from 1. By default they are on the hub."""


class SpacecraftSettings(MassProperties, Finish):
    attitude_wxyz: Rotation = NO_ROTATION
    """The attitude at the start."""
    attitude_frame: Literal["inertial", "orbital"] = "inertial"
    """The frame that the starting attitude and rate are relative to."""
    rate_rad_s: Vector = ZERO
    """The rate at the start, in body axes."""
    residual_dipole_A_m2: Vector = ZERO
    """The craft's own magnetic dipole, in body axes."""
    residual_swing_A_m2: Vector = ZERO
    """Adds swing · sin(nt + phase) to it, once an orbit."""
    residual_phase_rad: Number = 0.0
    """That phase."""
    size_m: PerAxis | None = None
    """The sides of a box about the origin, for air and sunlight. With no shape given, it is the uniform box that has
    this inertia."""
    shadowing: Flag | None = None
    """Whether the air meets only the silhouette of the boxes, and of the plates taken as squares. By default it does if
    there are several boxes."""
    aero_table_file: Text | None = None
    """A CSV in place of that silhouette, with alpha_deg, phi_deg, area_m2, cp_x_m, cp_y_m and cp_z_m on a full grid.
    The flow in body axes is (cos α, sin α·sin φ, sin α·cos φ)."""
    panel_error: Number | None = None
    """The panel's true ε and η each gain this times sin(π/4 − θ)."""
    plates: list[PlateSettings] = Field([], max_length=MAX_PLATES)
    """A list of flat plates, for air and sunlight."""
    hysteresis_rods: list[HysteresisRod] | None = Field(None, max_length=MAX_PLATES)
    """A list of rods that damp the craft's turning in the field."""
    hinged_panels: list[HingedPanelSettings] | None = Field(None, max_length=MAX_HINGED_PANELS)  # type: ignore[assignment]
    solar_cells: list[SolarCells] | None = Field(None, max_length=MAX_PLATES)
    """A list of cells, which give `truth.solar_power_W`."""
    load_W: NonNegative | None = None
    """What all but the coils and wheels draw. `truth.power_balance_W` is the cells' power less all three."""

    @model_validator(mode="after")
    def _cells_have_a_place(self) -> Self:
        self.only_with("solar_cells", bool(self.solar_cells), "load_W")
        panels = self.hinged_panels or []
        for index, cells in enumerate(self.solar_cells or []):
            if (cells.hinged_panel or 0) > len(panels):
                raise SettingError(f"solar_cells.{index}.hinged_panel", f"is beyond the {len(panels)} that there are")
            panel = panels[cells.hinged_panel - 1] if cells.hinged_panel else None
            if panel and abs(dot(cells.normal, cross(panel.hinge_axis, panel.outward))) < 0.99:
                raise SettingError(f"solar_cells.{index}.normal", "should be at right angles to its panel")
        return self

    @model_validator(mode="after")
    def _air_keys(self) -> Self:
        self.only_with("panel", self.panel is not None, "panel_error")
        self.only_with("aero_table_file", self.aero_table_file is None, "shadowing")
        return self

    @property
    def has_shape(self) -> bool:
        sized_parts = [part for part in self.parts or [] if any(part.size_m)]
        return bool(
            self.size_m or self.plates or sized_parts or self.panel or self.drag_area_m2 or self.aero_table_file
        )

    def box_m(self) -> Vec3 | None:
        """The box given or, with no shape at all, the uniform box that has this mass and inertia."""
        if self.has_shape:
            return self.size_m
        moments = np.diag(self.inertia)
        x, y, z = np.sqrt(np.maximum(0.0, 6.0 * (moments.sum() - 2.0 * moments) / self.whole.mass_kg)).tolist()
        return x, y, z

    def _boxes(self) -> list[tuple[Vec3, Pose]]:
        boxes = [(part.size_m, self.pose_of(part)) for part in self.parts or [] if any(part.size_m)]
        return [(size, Pose()), *boxes] if (size := self.box_m()) else boxes

    def solids(self) -> list[Floats]:
        """The corners of each box, and of each plate taken as a square."""
        shapes: list[Any] = [(size, pose.attitude_wxyz, pose.centre_m) for size, pose in self._boxes()]
        shapes += [
            ((0.0, *[plate.area_m2**0.5] * 2), triad(plate.normal, ZERO), plate.centre_m) for plate in self.plates
        ]
        return [(CORNERS * size) @ np.transpose(to_matrix(attitude)) + centre for size, attitude, centre in shapes] or [
            0.0 * CORNERS
        ]

    def surfaces(self) -> list[Plate]:
        """The faces of the boxes, less what is buried between them, and the plates."""
        plates, centre = [], tuple(self.whole.centre_m.tolist())
        boxes = [
            (np.array(size), np.transpose(to_matrix(pose.attitude_wxyz)), np.array(pose.centre_m))
            for size, pose in self._boxes()
        ]
        for which, (size, pose) in enumerate(self._boxes()):
            for axis, direction in enumerate(transpose(to_matrix(pose.attitude_wxyz))):
                for side in (1.0, -1.0):
                    area_m2, shift = exposed_face(boxes, which, axis, side)
                    arm = add_scaled(sub(pose.centre_m, centre), direction, side * size[axis] / 2)
                    plates.append(self.plate(scale(direction, side), add(arm, tuple(shift.tolist())), area_m2))
        for plate in self.plates:
            for side in (1.0, -1.0) if plate.two_sided else (1.0,):
                plates.append(plate.plate(scale(plate.normal, side), sub(plate.centre_m, centre), plate.area_m2))
        return plates

    def hinged_faces(self) -> list[Plate]:
        return [face for panel in self.hinged_panels or [] for face in panel.faces(self.whole.centre_m)]

    def lit_surfaces(self, hinged: list[Plate] | None = None) -> list[Plate]:
        """Those, the hinged panels' faces, and both sides of the formation's panel."""
        plates = [*self.surfaces(), *(hinged or self.hinged_faces())]
        if self.panel is None:
            return plates
        arm, area_m2 = tuple((self.panel.centre_m - self.whole.centre_m).tolist()), self.panel.area_m2
        return [*plates, *(self.plate(scale(self.panel.normal, side), arm, area_m2) for side in (1.0, -1.0))]

    @property
    def is_shadowed(self) -> bool:
        return self.aero_table_file is None and (len(self._boxes()) > 1 if self.shadowing is None else self.shadowing)

    def hull(self, table: AeroTable | None, hinged: list[Plate] | None = None) -> Hull:
        """`table` is that of aero_table_file."""
        centre, coefficient = self.whole.centre_m, self.drag_coefficient
        if table is None and self.is_shadowed:
            each = (*[coefficient] * len(self._boxes()), *(plate.drag_coefficient for plate in self.plates))
            each, coefficient = (each, 1.0) if set(each) - {coefficient} else ((), coefficient)
            table = _shadowed(np.array(self.solids()).tobytes(), each)
        hull = Hull(drag_area_m2=self.drag_area_m2 or 0.0)
        hull.plates = [*(self.surfaces() if table is None else []), *(hinged or self.hinged_faces())]
        if table is not None:
            hull.silhouettes = [silhouette(table, centre, coefficient)]
        if self.panel:
            keys = self.panel.model_dump(exclude={"centre_m"})
            hull.panels = [Panel(arm_m=self.panel.centre_m - centre, error=self.panel_error or 0.0, **keys)]
        return hull


@lru_cache(maxsize=8)
def _shadowed(corners: bytes, coefficients: tuple[float, ...]) -> AeroTable:
    return table_of(list(np.frombuffer(corners).reshape(-1, *CORNERS.shape)), coefficients)


class EnvironmentSettings(WorldModel):
    atmosphere: Literal["none", "constant", "exponential", "msis"] = "none"
    """The model of the air's density. "msis" is NRLMSISE-00."""
    air_turns_with_earth: Flag | None = None
    """Whether the air turns with the Earth, as it does by default."""
    density_kg_m3: Positive | None = None
    """The density of a constant atmosphere."""
    space_weather_file: Text | None = None
    """For MSIS, CelesTrak's space weather as CSV or text, which must cover the run and the day before."""
    solar_flux_sfu: Positive | None = None
    """For MSIS without that file, the F10.7 flux, 150 by default."""
    ap_index: NonNegative | None = None
    """The daily Ap, 15 by default. With a file, it serves where that has only monthly predictions."""
    solar_pressure: Flag = False
    """Whether sunlight pushes the craft."""
    albedo: Fraction | None = None
    """The share of sunlight that the Earth throws back at photodiodes. It is about 0.3, and none by default."""

    @model_validator(mode="after")
    def _air_keys(self) -> Self:
        self.only_with("atmosphere", self.atmosphere != "none", "air_turns_with_earth")
        self.only_with("atmosphere", self.atmosphere == "constant", "density_kg_m3")
        self.only_with("atmosphere", self.atmosphere == "msis", "space_weather_file", "solar_flux_sfu", "ap_index")
        self.only_with("space_weather_file", self.space_weather_file is None, "solar_flux_sfu")
        if self.atmosphere != "none" and self.air_turns_with_earth is None:
            self.air_turns_with_earth = True
        if self.atmosphere == "constant":
            self.need("with a constant atmosphere", "density_kg_m3")
        if self.atmosphere == "msis" and self.space_weather_file is None:
            self.solar_flux_sfu = self.solar_flux_sfu or 150.0
            self.ap_index = USUAL_AP if self.ap_index is None else self.ap_index
        return self
