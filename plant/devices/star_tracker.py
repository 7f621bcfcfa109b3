"""A star tracker that looks along its z axis, and is blinded by the Sun, the Earth, the Moon and fast turns."""

import math

from firmware_interfaces import datasheets
from firmware_interfaces.records import StarTrackerSample
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.noise import ErrorModel, digitise, random_error
from spacemath.arc import arc_at
from spacemath.compiled import Record, Task, kernel
from spacemath.constants import EARTH_RADIUS
from spacemath.rotations import Quat, multiply, normalised, rotate, short_way, turned
from spacemath.settings import Positive
from spacemath.vectors import Z_AXIS, Vec3, cross, dot, norm, sub, unit


class StarTracker(Record):
    reading: StarTrackerSample
    errors: ErrorModel
    mounting: Quat
    sun_cosine: float
    moon_cosine: float
    avoids_earth: bool
    earth_cosine: float
    earth_sine: float
    max_rate_rad_s: float


@kernel
def _sees_earth(sensor: StarTracker, boresight: Vec3, position: Vec3) -> bool:
    """Whether the angle from nadir is less than the limb's and the exclusion together."""
    radius, (cosine, sine) = norm(position), (sensor.earth_cosine, sensor.earth_sine)
    horizon = math.sqrt(max(0.0, radius * radius - EARTH_RADIUS**2))
    fills_sky = horizon * sine + EARTH_RADIUS * cosine < 0.0
    return fills_sky or -dot(boresight, position) > horizon * cosine - EARTH_RADIUS * sine


@kernel
def _sees_moon(sensor: StarTracker, boresight: Vec3, craft: Craft) -> bool:
    """Unless the Earth hides it."""
    position = craft.truth.position_m
    to_moon = unit(sub(arc_at(craft.ephemeris.moon, craft.time_s), position))
    is_hidden = dot(position, to_moon) < 0.0 and norm(cross(position, to_moon)) < EARTH_RADIUS
    return dot(boresight, to_moon) > sensor.moon_cosine and not is_hidden


@kernel
def measure(sensor: StarTracker, craft: Craft) -> None:
    attitude = multiply(craft.truth.attitude, sensor.mounting)
    boresight = rotate(attitude, Z_AXIS)
    error = random_error(sensor.errors)
    if (
        norm(craft.truth.rate_rad_s) > sensor.max_rate_rad_s
        or (craft.sunlit > 0.0 and dot(boresight, craft.to_sun) > sensor.sun_cosine)
        or (sensor.moon_cosine < 1.0 and _sees_moon(sensor, boresight, craft))
        or (sensor.avoids_earth and _sees_earth(sensor, boresight, craft.truth.position_m))
    ):
        sensor.reading.valid = False
        return
    w, x, y, z = short_way(turned(attitude, error))
    errors = sensor.errors
    sensor.reading.attitude = normalised(
        (digitise(errors, w), digitise(errors, x), digitise(errors, y), digitise(errors, z))
    )


class Model(datasheets.StarTracker, DeviceModel):
    sun_exclusion_rad: datasheets.HalfAngle | None = None
    """It is blind with the Sun this near its boresight."""
    earth_exclusion_rad: datasheets.HalfAngle | None = None
    """It is blind with the Earth's limb this near its boresight."""
    moon_exclusion_rad: datasheets.HalfAngle | None = None
    """It is blind with the Moon this near its boresight."""
    max_rate_rad_s: Positive | None = None
    """It is blind when the craft turns faster."""

    def fault_kinds(self, usual: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(kind for kind in usual if kind != "scale")

    def fault_size(self) -> float:
        return 0.02

    def build(self, context: DeviceContext) -> Behaviour:
        context.craft.needs_sun |= self.sun_exclusion_rad is not None
        sensor = StarTracker(
            reading=context.reading,
            errors=self.errors(context),
            mounting=self.mounting_wxyz,
            sun_cosine=math.inf if self.sun_exclusion_rad is None else math.cos(self.sun_exclusion_rad),
            moon_cosine=math.cos(self.moon_exclusion_rad or 0.0),
            avoids_earth=self.earth_exclusion_rad is not None,
            earth_cosine=math.cos(self.earth_exclusion_rad or 0.0),
            earth_sine=math.sin(self.earth_exclusion_rad or 0.0),
            max_rate_rad_s=self.max_rate_rad_s or math.inf,
        )
        sensor.errors.resolution /= 2.0  # a quaternion holds half angles
        return Behaviour(Task(measure, sensor))
