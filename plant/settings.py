"""The [spacecraft] and [environment] tables."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from firmware_interfaces.mass import MassProperties
from plant.surfaces import Plate
from spacemath.almanac import WorldModel
from spacemath.rotations import NO_ROTATION
from spacemath.settings import (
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
from spacemath.vectors import IDENTITY, ZERO, Vec3, add_scaled, scale, sub

MAX_PLATES = 256


class Finish(Settings):
    drag_coefficient: NonNegative = 2.2
    specular: Fraction = 0.1
    diffuse: Fraction = 0.2

    @model_validator(mode="after")
    def _reflects_no_more_than_falls(self) -> Self:
        if self.specular + self.diffuse > 1.0 + 1e-12:
            raise SettingError("specular", f"with diffuse = {self.diffuse:g}, reflects more light than arrives")
        return self

    def plate(self, normal: Vec3, arm_m: Vec3, area_m2: float) -> Plate:
        return Plate(normal=normal, arm_m=arm_m, area_m2=area_m2, **self.model_dump(include=set(Finish.model_fields)))


class PlateSettings(Finish):
    area_m2: Positive
    normal: Direction
    centre_m: Vector = ZERO
    two_sided: Flag = False


class SpacecraftSettings(MassProperties, Finish):
    attitude_wxyz: Rotation = NO_ROTATION
    attitude_frame: Literal["inertial", "orbital"] = "inertial"
    rate_rad_s: Vector = ZERO
    residual_dipole_A_m2: Vector = ZERO
    residual_swing_A_m2: Vector = ZERO
    residual_phase_rad: Number = 0.0
    size_m: PerAxis | None = None
    centre_of_mass_m: Vector = ZERO
    plates: list[PlateSettings] = Field([], max_length=MAX_PLATES)

    @property
    def has_shape(self) -> bool:
        return self.size_m is not None or bool(self.plates)

    def box_m(self) -> Vec3 | None:
        """The box given or, with no shape at all, the uniform box that has this mass and inertia."""
        if self.has_shape:
            return self.size_m
        moments = np.diag(self.inertia)
        x, y, z = np.sqrt(np.maximum(0.0, 6.0 * (moments.sum() - 2.0 * moments) / self.mass_kg)).tolist()
        return x, y, z

    def surfaces(self) -> list[Plate]:
        plates = []
        if size := self.box_m():
            for axis, direction in enumerate(IDENTITY):
                for side in (1.0, -1.0):
                    arm = add_scaled(scale(self.centre_of_mass_m, -1.0), direction, side * size[axis] / 2)
                    plates.append(self.plate(scale(direction, side), arm, size[axis - 1] * size[axis - 2]))
        for plate in self.plates:
            arm = sub(plate.centre_m, self.centre_of_mass_m)
            for side in (1.0, -1.0) if plate.two_sided else (1.0,):
                plates.append(plate.plate(scale(plate.normal, side), arm, plate.area_m2))
        return plates


class EnvironmentSettings(WorldModel):
    atmosphere: Literal["none", "constant", "exponential", "msis"] = "none"
    air_turns_with_earth: Flag | None = None
    density_kg_m3: Positive | None = None
    space_weather_file: Text | None = None
    solar_flux_sfu: Positive | None = None
    ap_index: NonNegative | None = None
    solar_pressure: Flag = False

    @model_validator(mode="after")
    def _air_keys(self) -> Self:
        self.only_with("atmosphere", self.atmosphere != "none", "air_turns_with_earth")
        self.only_with("atmosphere", self.atmosphere == "constant", "density_kg_m3")
        self.only_with("atmosphere", self.atmosphere == "msis", "space_weather_file", "solar_flux_sfu", "ap_index")
        self.only_with("space_weather_file", self.space_weather_file is None, "solar_flux_sfu", "ap_index")
        if self.atmosphere != "none" and self.air_turns_with_earth is None:
            self.air_turns_with_earth = True
        if self.atmosphere == "constant":
            self.need("with a constant atmosphere", "density_kg_m3")
        if self.atmosphere == "msis" and self.space_weather_file is None:
            self.solar_flux_sfu = self.solar_flux_sfu or 150.0
            self.ap_index = 15.0 if self.ap_index is None else self.ap_index
        return self
