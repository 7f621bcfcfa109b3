"""Attitudes to point at. Guidance evaluates them on its estimate, and the bench on the truth."""

import math
from enum import IntEnum
from typing import Annotated, Literal, Self

import erfa
from pydantic import Field, model_validator

from spacemath.arc import arc_at
from spacemath.compiled import Record, kernel
from spacemath.ephemeris import Ephemeris, earth_pole, to_earth_fixed
from spacemath.orbits import orbital_frame
from spacemath.rotations import NO_ROTATION, Quat, conjugate, multiply, rotate, shortest_turn, triad
from spacemath.settings import Direction, Number, OneOf, Rotation, SettingError, Settings
from spacemath.vectors import X_AXIS, Z_AXIS, Vec3, cross, sub, vecmat


class Frame(IntEnum):
    ORBITAL = 0
    INERTIAL = 1
    SUN = 2
    GROUND = 3
    ORBIT_NORMAL = 4


class Target(Record):
    frame: Frame
    offset: Quat = NO_ROTATION  # the body's attitude within the frame
    site_m: Vec3  # Earth-fixed
    holds_axis: bool  # and leaves the turn about it free
    axis: Vec3 = Z_AXIS  # in the body
    spin_rad_s: float


class TargetSettings(Settings):
    type: str
    """The frame to hold, or what to point at. "orbital" is LVLH, and the default."""

    hold: Literal["attitude", "axis"] | None = None
    """With "axis", only `axis` is pointed and the turn about it is free. That is the default with a spin."""
    axis: Direction | None = None
    """The body axis that is pointed, z by default. In a frame, it goes where the offset would put it."""
    spin_rad_s: Number | None = None
    """The rate of spin about that axis."""

    @model_validator(mode="after")
    def _spin_leaves_the_turn_free(self) -> Self:
        self.only_with("hold", self.hold != "attitude", "spin_rad_s")
        return self

    @property
    def holds_axis(self) -> bool:
        return self.hold == "axis" or self.spin_rad_s is not None

    def build(self) -> Target:
        return Target(
            frame=Frame[self.type.upper()],
            holds_axis=self.holds_axis,
            axis=self.axis or Z_AXIS,
            spin_rad_s=self.spin_rad_s or 0.0,
        )


class FrameTarget(TargetSettings):
    type: Literal["orbital", "inertial"] = "orbital"
    offset_wxyz: Rotation = NO_ROTATION
    """The body's attitude in that frame."""

    @model_validator(mode="after")
    def _axis_is_held(self) -> Self:
        if self.axis and not self.holds_axis:
            raise SettingError("axis", f'has no effect with type = {self.type!r}, unless hold = "axis"', "type")
        return self

    def build(self) -> Target:
        target = super().build()
        target.offset = self.offset_wxyz
        return target


class DirectionTarget(TargetSettings):
    axis: Direction = Z_AXIS
    secondary_axis: Direction = X_AXIS
    """The body axis that lies as near north as it can, or for a ground site across the orbit normal."""

    def build(self) -> Target:
        target = super().build()
        target.offset = conjugate(triad(self.axis, self.secondary_axis))
        return target


class GroundTarget(DirectionTarget):
    latitude_deg: Annotated[Number, Field(ge=-90.0, le=90.0)]
    """The site's geodetic latitude."""
    longitude_deg: Number
    """Its longitude, east."""
    height_m: Number = 0.0
    """Its height above the WGS-84 ellipsoid."""

    def build(self) -> Target:
        target = super().build()
        longitude, latitude = math.radians(self.longitude_deg), math.radians(self.latitude_deg)
        target.site_m = erfa.gd2gc(erfa.WGS84, longitude, latitude, self.height_m)
        return target


TARGETS = {
    "orbital": FrameTarget,
    "inertial": FrameTarget,
    "sun": DirectionTarget,
    "ground": GroundTarget,
    "orbit_normal": DirectionTarget,
}
AnyTarget = Annotated[TargetSettings, OneOf("type", TARGETS, default="orbital")]


@kernel
def aim(target: Target, ephemeris: Ephemeris, time_s: float, position: Vec3, velocity: Vec3) -> Quat:
    """The attitude that meets the target from this place."""
    if target.frame == Frame.ORBITAL:
        frame = orbital_frame(position, velocity)
    elif target.frame == Frame.SUN:
        frame = triad(sub(arc_at(ephemeris.sun, time_s), position), earth_pole(ephemeris))
    elif target.frame == Frame.GROUND:
        site = vecmat(target.site_m, to_earth_fixed(ephemeris, time_s))
        sight = sub(site, position)
        frame = triad(sight, cross(sight, cross(position, velocity)))
    elif target.frame == Frame.ORBIT_NORMAL:
        frame = triad(cross(position, velocity), earth_pole(ephemeris))
    else:
        frame = NO_ROTATION
    return multiply(frame, target.offset)


@kernel
def nearest_meeting(target: Target, aimed: Quat, attitude: Quat) -> Quat:
    """The attitude nearest to this one that points the target's axis as `aimed` does."""
    return multiply(shortest_turn(rotate(attitude, target.axis), rotate(aimed, target.axis)), attitude)
