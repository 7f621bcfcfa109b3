"""Attitudes to point at. Guidance evaluates them on its estimate, and the bench on the truth."""

import math
from enum import IntEnum
from typing import Annotated, Literal

import erfa
from pydantic import Field

from spacemath.almanac import Almanac, earth_pole, to_earth_fixed
from spacemath.arc import arc_at
from spacemath.compiled import Record, kernel
from spacemath.orbits import orbital_frame
from spacemath.rotations import NO_ROTATION, Quat, conjugate, multiply, triad
from spacemath.settings import Direction, Number, Rotation, Settings, one_of
from spacemath.vectors import X_AXIS, Z_AXIS, Vec3, cross, sub, vecmat


class Frame(IntEnum):
    ORBITAL = 0
    INERTIAL = 1
    SUN = 2
    GROUND = 3


class Target(Record):
    frame: Frame
    offset: Quat = NO_ROTATION  # the body's attitude within the frame
    site_m: Vec3  # Earth-fixed


class TargetSettings(Settings):
    type: str

    def build(self) -> Target:
        raise NotImplementedError


class FrameTarget(TargetSettings):
    type: Literal["orbital", "inertial"] = "orbital"
    offset_wxyz: Rotation = NO_ROTATION

    def build(self) -> Target:
        return Target(frame=Frame[self.type.upper()], offset=self.offset_wxyz)


class SunTarget(TargetSettings):
    axis: Direction = Z_AXIS
    secondary_axis: Direction = X_AXIS

    def build(self) -> Target:
        return Target(frame=Frame[self.type.upper()], offset=conjugate(triad(self.axis, self.secondary_axis)))


class GroundTarget(SunTarget):
    latitude_deg: Annotated[Number, Field(ge=-90.0, le=90.0)]
    longitude_deg: Number
    height_m: Number = 0.0

    def build(self) -> Target:
        target = super().build()
        longitude, latitude = math.radians(self.longitude_deg), math.radians(self.latitude_deg)
        target.site_m = erfa.gd2gc(erfa.WGS84, longitude, latitude, self.height_m)
        return target


TARGETS = {"orbital": FrameTarget, "inertial": FrameTarget, "sun": SunTarget, "ground": GroundTarget}
AnyTarget = Annotated[TargetSettings, one_of("type", TARGETS, default="orbital")]


@kernel
def aim(target: Target, almanac: Almanac, time_s: float, position: Vec3, velocity: Vec3) -> Quat:
    """The attitude that meets the target from this place."""
    if target.frame == Frame.ORBITAL:
        frame = orbital_frame(position, velocity)
    elif target.frame == Frame.SUN:
        frame = triad(sub(arc_at(almanac.sun, time_s), position), earth_pole(almanac))
    elif target.frame == Frame.GROUND:
        site = vecmat(target.site_m, to_earth_fixed(almanac, time_s))
        sight = sub(site, position)
        frame = triad(sight, cross(sight, cross(position, velocity)))
    else:
        frame = NO_ROTATION
    return multiply(frame, target.offset)
