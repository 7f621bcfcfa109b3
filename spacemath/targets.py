"""Attitudes to point at. Guidance evaluates them on its estimate, and the bench on the truth."""

import math
from enum import IntEnum
from typing import Annotated, Literal

import erfa
from pydantic import Field

from spacemath.arc import arc_at
from spacemath.compiled import Record, kernel
from spacemath.ephemeris import Ephemeris, earth_pole, to_earth_fixed
from spacemath.orbits import orbital_frame
from spacemath.rotations import NO_ROTATION, Quat, conjugate, multiply, triad
from spacemath.settings import Direction, Number, OneOf, Rotation, Settings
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
    """The frame to hold, or what to point at. "orbital" is LVLH, and the default."""

    def build(self) -> Target:
        raise NotImplementedError


class FrameTarget(TargetSettings):
    type: Literal["orbital", "inertial"] = "orbital"
    offset_wxyz: Rotation = NO_ROTATION
    """The body's attitude in that frame."""

    def build(self) -> Target:
        return Target(frame=Frame[self.type.upper()], offset=self.offset_wxyz)


class SunTarget(TargetSettings):
    axis: Direction = Z_AXIS
    """The body axis that points at it."""
    secondary_axis: Direction = X_AXIS
    """The body axis that lies as near north as it can, or for a ground site across the orbit normal."""

    def build(self) -> Target:
        return Target(frame=Frame[self.type.upper()], offset=conjugate(triad(self.axis, self.secondary_axis)))


class GroundTarget(SunTarget):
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


TARGETS = {"orbital": FrameTarget, "inertial": FrameTarget, "sun": SunTarget, "ground": GroundTarget}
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
    else:
        frame = NO_ROTATION
    return multiply(frame, target.offset)
