"""The keys of a device's table that its user would know on the ground, and so all that flight software is told.

The errors of the individual unit, such as its bias, are keys of the plant's models.
"""

import math
from typing import Annotated, ClassVar

from pydantic import ConfigDict, Field

from firmware_interfaces import records
from spacemath.rotations import NO_ROTATION, to_matrix
from spacemath.settings import (
    Direction,
    Matrix,
    NonNegative,
    PerAxis,
    Positive,
    Rotation,
    Settings,
    Vector,
    whole_ticks,
)
from spacemath.vectors import IDENTITY, ZERO, Mat3, Vec3, norm

MAX_LATENCY_S = 10.0
HalfAngle = Annotated[NonNegative, Field(le=math.pi)]


def keys_in(unit: str) -> ConfigDict:
    """Name the shared error terms after the unit of what the device measures."""
    endings = {"noise": unit, "bias": unit, "resolution": unit, "range": unit, "bias_walk": f"{unit}_rts"}
    return ConfigDict(alias_generator=lambda name: f"{name}_{endings[name]}" if name in endings else name)


class Datasheet(Settings):
    sample: ClassVar[type[records.Sample]]
    command: ClassVar[type[records.Command]] = records.Command
    stores_momentum: ClassVar[bool] = False
    may_be_blind: ClassVar[bool] = False  # so that a sample that is not valid is no fault

    type: str
    rate_hz: Positive | None = None
    latency_s: Annotated[NonNegative, Field(le=MAX_LATENCY_S)] = 0.0
    noise: PerAxis = ZERO
    bias_walk: PerAxis = ZERO
    resolution: NonNegative = 0.0

    @property
    def lag_s(self) -> float:
        """How late an actuator's effect is."""
        return self.latency_s

    def divisor(self, period_s: float) -> int:
        """Flight periods between samples."""
        return 1 if self.rate_hz is None else whole_ticks("rate_hz", 1.0 / self.rate_hz, period_s)

    def white_noise(self, interval_s: float) -> Vec3:
        """σ of one sample."""
        return self.noise

    def plausible_lengths(self) -> tuple[float, float]:
        """Bounds on the root sum of squares of a sample's values."""
        return 0.0, math.inf

    def variance(self, period_s: float) -> Vec3:
        """Of one sample, with rounding."""
        x, y, z = (
            sigma**2 + self.resolution**2 / 12.0 for sigma in self.white_noise(self.divisor(period_s) * period_s)
        )
        return x, y, z


class Mounted(Datasheet):
    mounting_wxyz: Rotation = NO_ROTATION

    @property
    def to_body(self) -> Mat3:
        return to_matrix(self.mounting_wxyz)


class MagnetometerCalibration(Settings):
    """field = matrix · (reading − offset)"""

    offset_T: Vector = ZERO
    matrix: Matrix = IDENTITY


class Magnetometer(Mounted):
    model_config = keys_in("T")
    sample = records.MagnetometerSample

    range: Positive | None = None
    plausible_below_T: Positive = 100e-6
    calibration: MagnetometerCalibration | None = None

    def plausible_lengths(self) -> tuple[float, float]:
        return 0.0, self.plausible_below_T + (norm(self.calibration.offset_T) if self.calibration else 0.0)


class Gyro(Mounted):
    model_config = keys_in("rad_s")
    sample = records.GyroSample

    range: Positive | None = None
    angle_random_walk_rad_rts: NonNegative = 0.0

    def white_noise(self, interval_s: float) -> Vec3:
        # The second term is the bias's wander within the interval (Farrenkopf).
        x, y, z = (
            math.sqrt(sigma**2 + self.angle_random_walk_rad_rts**2 / interval_s + walk**2 * interval_s / 12.0)
            for sigma, walk in zip(self.noise, self.bias_walk, strict=True)
        )
        return x, y, z


class StarTracker(Mounted):
    model_config = keys_in("rad")
    sample = records.StarTrackerSample
    may_be_blind = True

    def plausible_lengths(self) -> tuple[float, float]:
        return 0.99, 1.01


class SunSensor(Mounted):
    model_config = keys_in("rad")
    sample = records.SunSensorSample
    may_be_blind = True

    def plausible_lengths(self) -> tuple[float, float]:
        return 0.9, 1.1


class Gnss(Mounted):
    model_config = keys_in("m")
    sample = records.GnssSample
    may_be_blind = True

    velocity_noise_m_s: PerAxis = ZERO

    def plausible_lengths(self) -> tuple[float, float]:
        return 6.3e6, 5e8


class Magnetorquer(Mounted):
    model_config = keys_in("A_m2")
    sample = records.MagnetorquerSample
    command = records.MagnetorquerCommand

    max_dipole_A_m2: PerAxis | None = None
    time_constant_s: NonNegative = 0.0

    @property
    def limits(self) -> Vec3:
        return self.max_dipole_A_m2 or (math.inf, math.inf, math.inf)


class Wheel(Datasheet):
    model_config = keys_in("rad_s")
    sample = records.WheelSample
    command = records.WheelCommand
    stores_momentum = True

    axis: Direction
    spin_inertia_kg_m2: Positive
    max_torque_N_m: Positive | None = None
    max_speed_rad_s: Positive | None = None


DATASHEETS: dict[str, type[Datasheet]] = {
    "magnetometer": Magnetometer,
    "gyro": Gyro,
    "star_tracker": StarTracker,
    "sun_sensor": SunSensor,
    "gnss": Gnss,
    "magnetorquer": Magnetorquer,
    "wheel": Wheel,
}
