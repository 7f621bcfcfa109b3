"""The keys of a device's table that its user would know on the ground, and so all that flight software is told.

The errors of the individual unit, such as its bias, are keys of the plant's models.
"""

import math
import re
from collections.abc import Callable
from itertools import zip_longest
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from firmware_interfaces import records
from firmware_interfaces.cmg_layout import MAX_GIMBALS, PYRAMID_SKEW_RAD, SCISSORED, Rotors, cluster_records, pyramid
from firmware_interfaces.parts import PARTS
from spacemath.rotations import NO_ROTATION, to_matrix
from spacemath.settings import (
    Count,
    Direction,
    Matrix,
    NonNegative,
    Number,
    PerAxis,
    Positive,
    Rotation,
    SettingError,
    Settings,
    Text,
    Vector,
    si_key,
    suggestion,
    whole_ticks,
)
from spacemath.vectors import IDENTITY, ZERO, Mat3, Vec3, cross, dot, matvec, norm, reject, unit

MAX_LATENCY_S, MAX_DIODES, MAX_OUTLETS = 10.0, 24, 64
FACES = ((1.0, 0.0, 0.0), (-1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, -1.0, 0.0), (0.0, 0.0, 1.0), (0.0, 0.0, -1.0))
WINDING = "turns", "area_m2", "resistance_ohm", "voltage_V"
MAIN = "main"  # what the others call the first spacecraft
HalfAngle = Annotated[NonNegative, Field(le=math.pi)]


def keys_in(ending: str) -> ConfigDict:
    """Name the shared error terms after the unit of what the device measures."""
    endings = {"noise": ending, "bias": ending, "resolution": ending, "range": ending, "bias_walk": f"{ending}_rts"}
    return ConfigDict(alias_generator=lambda name: f"{name}_{endings[name]}" if name in endings else name)


class Datasheet(Settings):
    sample: ClassVar[type[records.Sample]]
    command: ClassVar[type[records.Command]] = records.Command
    stores_momentum: ClassVar[bool] = False
    may_be_blind: ClassVar[bool] = False  # so that a sample that is not valid is no fault

    type: str
    """The kind of device."""
    rate_hz: Positive | None = None
    """Samples a second. It must divide the flight rate, which is the default."""
    latency_s: Annotated[NonNegative, Field(le=MAX_LATENCY_S)] = 0.0
    """The delay of a sensor's sample, or of an actuator's command, up to 10 s. A sensor's is rounded up to whole flight
    periods."""
    noise: PerAxis = ZERO
    """The σ of each sample, per axis. A star tracker looks along z, so its noise is [cross, cross, boresight]."""
    bias_walk: PerAxis = ZERO
    """The random walk of the bias, per axis."""
    resolution: NonNegative = 0.0
    """The step of quantisation."""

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


Sheet = TypeVar("Sheet", bound=type[Datasheet])
DATASHEETS: dict[str, type[Datasheet]] = {}


def device_type(name: str) -> Callable[[Sheet], Sheet]:
    """Register a `type` for [devices]. Its model is plant/devices/NAME.py."""

    def register(sheet: Sheet) -> Sheet:
        DATASHEETS[name] = sheet
        return sheet

    return register


class Mounted(Datasheet):
    mounting_wxyz: Rotation = NO_ROTATION
    """The rotation from the device's axes to the body's. Trackers, Sun and horizon sensors and antennas look along their z axis."""

    @property
    def to_body(self) -> Mat3:
        return to_matrix(self.mounting_wxyz)


class ChipSensor(Mounted):
    part: Text | None = None
    """A chip, whose data sheet gives the noise, resolution and range that you leave out. C code finds it on its I2C bus."""
    i2c_address: Annotated[Count, Field(ge=0x08, le=0x77)] | None = None
    """Its address there, if that is not the usual one."""

    @model_validator(mode="before")
    @classmethod
    def _with_the_parts_figures(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not isinstance(table.get("part"), str):
            return table
        parts, part = PARTS.get(str(table.get("type")), {}), re.sub("[- ]", "", table["part"].lower())
        if part not in parts:
            raise SettingError("part", f"is no {table.get('type')} that we know{suggestion(part, parts)}")
        given = set(map(si_key, table))
        return {each.key: each.value for each in parts[part] if si_key(each.key) not in given} | table | {"part": part}

    @model_validator(mode="after")
    def _has_a_part_to_address(self) -> Self:
        self.only_with("part", self.part is not None, "i2c_address")
        return self


class MagnetometerCalibration(Settings):
    """field = matrix · (reading − offset)"""

    offset_T: Vector = ZERO
    """The hard iron, in field = matrix · (reading − offset)."""
    matrix: Matrix = IDENTITY
    """The 3×3 correction for soft iron and scale."""


@device_type("magnetometer")
class Magnetometer(ChipSensor):
    model_config = keys_in("T")
    sample = records.MagnetometerSample

    range: Positive | None = None
    """Where each axis clips."""
    plausible_below_T: Positive = 100e-6
    """Flight software takes a stronger field for a fault."""
    calibration: MagnetometerCalibration | None = None
    """A table that flight software corrects each reading with."""

    def plausible_lengths(self) -> tuple[float, float]:
        return 0.0, self.plausible_below_T + (norm(self.calibration.offset_T) if self.calibration else 0.0)


@device_type("gyro")
class Gyro(ChipSensor):
    model_config = keys_in("rad_s")
    sample = records.GyroSample

    range: Positive | None = None
    """Where each axis clips."""
    angle_random_walk_rad_rts: NonNegative = 0.0
    """The density of the rate's white noise. A data sheet's °/s/√Hz is `_deg_s_rthz`."""
    bias_instability_rad_s: NonNegative = 0.0
    """The floor of the Allan deviation, which data sheets call the in-run bias stability. It is flicker noise."""

    def white_noise(self, interval_s: float) -> Vec3:
        # The second term is the bias's wander within the interval (Farrenkopf).
        x, y, z = (
            math.sqrt(sigma**2 + self.angle_random_walk_rad_rts**2 / interval_s + walk**2 * interval_s / 12.0)
            for sigma, walk in zip(self.noise, self.bias_walk, strict=True)
        )
        return x, y, z


@device_type("star_tracker")
class StarTracker(Mounted):
    model_config = keys_in("rad")
    sample = records.StarTrackerSample
    may_be_blind = True

    def plausible_lengths(self) -> tuple[float, float]:
        return 0.99, 1.01


@device_type("sun_sensor")
class SunSensor(Mounted):
    model_config = keys_in("rad")
    sample = records.SunSensorSample
    may_be_blind = True

    def plausible_lengths(self) -> tuple[float, float]:
        return 0.9, 1.1


@device_type("horizon_sensor")
class HorizonSensor(Mounted):
    """It gives the direction of the Earth's centre."""

    model_config = keys_in("rad")
    sample = records.SunSensorSample
    may_be_blind = True

    def plausible_lengths(self) -> tuple[float, float]:
        return 0.9, 1.1


@device_type("photodiodes")
class Photodiodes(Mounted):
    """Each gives the light that falls on it, as a share of full Sun."""

    normals: Annotated[list[Direction], Field(min_length=1, max_length=MAX_DIODES)] = list(FACES)
    """Where each of up to 24 diodes faces. By default they are +x, −x, +y, −y, +z and −z."""
    half_angle_rad: Annotated[Positive, Field(le=math.pi / 2.0)] = math.pi / 2.0
    """Half of each one's field of view."""

    @property
    def sample(self) -> Any:  # type: ignore[override]
        return records.numbered(records.Sample, "diode{}", len(self.normals))

    @property
    def body_normals(self) -> list[Vec3]:
        return [matvec(self.to_body, normal) for normal in self.normals]

    def plausible_lengths(self) -> tuple[float, float]:
        return 0.0, 2.0 * math.sqrt(len(self.normals))


class Fixes(Mounted):
    """Whatever tells where a spacecraft is."""

    model_config = keys_in("m")
    sample = records.GnssSample
    may_be_blind = True

    velocity_noise_m_s: PerAxis = ZERO
    """The σ of each velocity, per Earth-fixed axis."""

    def plausible_lengths(self) -> tuple[float, float]:
        return 6.3e6, 5e8


@device_type("gnss")
class Gnss(Fixes):
    pass


@device_type("crosslink")
class Crosslink(Fixes):
    peer: Text
    """The craft whose fixes it brings, "main" being the first. If that has a receiver, its fixes are relayed with no
    more noise."""


@device_type("magnetorquer")
class Magnetorquer(Mounted):
    model_config = keys_in("A_m2")
    sample = records.MagnetorquerSample
    command = records.MagnetorquerCommand

    max_dipole_A_m2: PerAxis | None = None
    """The largest dipole of each of its three coils, with 0 for one that is missing."""
    time_constant_s: NonNegative = 0.0
    """The lag of the coils' current, L/R."""
    turns: PerAxis | None = None
    """In place of the largest dipole, each coil's turns, with the next three keys."""
    area_m2: PerAxis | None = None
    """The area inside one turn. For a torque rod, multiply it by the core's effective permeability."""
    resistance_ohm: PerAxis | None = None
    """Of the coil and its bridge."""
    voltage_V: PerAxis | None = None
    """Across them at full duty. These four also give `full_power_W`."""

    @model_validator(mode="after")
    def _from_the_winding(self) -> Self:
        """m = N·A·V/R. Like a key in degrees, the winding is gone once it has been converted."""
        if not any(getattr(self, key) for key in WINDING):
            return self
        self.need("to describe the coils by their winding", *WINDING)
        if self.max_dipole_A_m2:
            raise SettingError(
                "max_dipole_A_m2", "follows from turns, area_m2, resistance_ohm and voltage_V; keep one form"
            )
        turns, area, resistance, voltage = (np.array(getattr(self, key)) for key in WINDING)
        if not resistance[turns > 0.0].all():
            raise SettingError("resistance_ohm", "should be above zero")
        current = np.divide(voltage, resistance, out=np.zeros(3), where=turns > 0.0)
        self.max_dipole_A_m2 = tuple((turns * area * current).tolist())
        if not any(getattr(self, "full_power_W", [True])):
            setattr(self, "full_power_W", tuple((voltage * current).tolist()))  # noqa: B010  # a key of the plant's model
        self.turns = self.area_m2 = self.resistance_ohm = self.voltage_V = None
        return self

    @property
    def limits(self) -> Vec3:
        return self.max_dipole_A_m2 or (math.inf, math.inf, math.inf)


@device_type("wheel")
class Wheel(Datasheet):
    model_config = keys_in("rad_s")
    sample = records.WheelSample
    command = records.WheelCommand
    stores_momentum = True

    axis: Direction
    """The spin axis, in body axes."""
    spin_inertia_kg_m2: Positive
    """The rotor's moment of inertia about that axis."""
    max_torque_N_m: Positive | None = None
    """The motor's largest torque."""
    max_speed_rad_s: Positive | None = None
    """The highest speed."""
    nominal_speed_rad_s: Number | None = None
    """Flight software holds the wheel about this speed, as for a momentum bias. By default it unloads it to zero."""

    @model_validator(mode="after")
    def _has_room_about_its_nominal_speed(self) -> Self:
        if abs(self.nominal_speed_rad_s or 0.0) >= (self.max_speed_rad_s or math.inf):
            raise SettingError("nominal_speed_rad_s", "leaves no room under the wheel's maximum speed")
        return self


@device_type("cmg_cluster")
class CmgCluster(Mounted):
    model_config = keys_in("rad")
    stores_momentum = True

    layout: Literal["scissored", "pyramid", "axes"]
    """Two scissored pairs, a pyramid of four, or the axes that you give."""
    momentum_N_m_s: Positive
    """The momentum of each rotor."""
    skew_rad: HalfAngle | None = None
    """The pyramid's skew angle, 54.74° by default."""
    gimbal_axes: Annotated[list[Direction], Field(min_length=1, max_length=MAX_GIMBALS)] | None = None
    """With layout "axes", up to 12 gimbal axes."""
    spin_axes: list[Direction] | None = None
    """With layout "axes", where each rotor's momentum lies at a gimbal angle of zero."""
    max_rate_rad_s: Positive | None = None
    """The fastest that a gimbal turns."""
    max_acceleration_rad_s2: Positive | None = None
    """The fastest that a gimbal's rate changes."""
    time_constant_s: NonNegative = 0.0
    """The lag of a gimbal's rate servo."""

    @model_validator(mode="after")
    def _keys_fit_the_layout(self) -> Self:
        self.only_with("layout", self.layout == "pyramid", "skew_rad")
        self.only_with("layout", self.layout == "axes", "gimbal_axes", "spin_axes")
        if self.layout == "axes":
            self.need("for this layout", "gimbal_axes", "spin_axes")
            pairs = zip_longest(self.gimbal_axes or [], self.spin_axes or [])
            if any(gimbal is None or spin is None or abs(dot(gimbal, spin)) > 0.01 for gimbal, spin in pairs):
                raise SettingError("spin_axes", "should hold one axis for each gimbal, at right angles to it")
        return self

    def rotors(self) -> Rotors:
        """In body axes."""
        own = (
            SCISSORED
            if self.layout == "scissored"
            else pyramid(PYRAMID_SKEW_RAD if self.skew_rad is None else self.skew_rad)
        )
        if self.gimbal_axes and self.spin_axes:
            own = [
                (unit(reject(spin, axis)), unit(cross(axis, spin)))
                for axis, spin in zip(self.gimbal_axes, self.spin_axes, strict=True)
            ]
        return [(matvec(self.to_body, at_zero), matvec(self.to_body, at_quarter)) for at_zero, at_quarter in own]

    @property
    def sample(self) -> Any:  # type: ignore[override]
        return cluster_records(len(self.gimbal_axes or SCISSORED))[0]

    @property
    def command(self) -> Any:  # type: ignore[override]
        return cluster_records(len(self.gimbal_axes or SCISSORED))[1]

    @property
    def lag_s(self) -> float:
        return self.latency_s + self.time_constant_s


@device_type("thruster")
class Thruster(Datasheet):
    model_config = keys_in("s")
    sample = records.ThrusterSample
    command = records.ThrusterCommand

    axis: Direction
    """The direction of the force, in body axes."""
    position_m: Vector = ZERO
    """Where the force acts, from the centre of mass."""
    thrust_N: Positive
    """The force while it is on."""
    exhaust_speed_m_s: Positive
    """The specific impulse times standard gravity."""


@device_type("power_switch")
class PowerSwitch(Datasheet):
    feeds: Annotated[list[Text], Field(max_length=MAX_OUTLETS)]
    """The devices that it can switch off, up to 64. FDIR cuts an actuator that is stuck on, and cycles a frozen sensor."""

    @property
    def sample(self) -> Any:  # type: ignore[override]
        return records.numbered(records.Sample, "off{}", len(self.feeds))

    @property
    def command(self) -> Any:  # type: ignore[override]
        return records.numbered(records.Command, "off{}", len(self.feeds))


@device_type("custom")
class Custom(Datasheet):
    """A sensor or actuator whose model is a user's class."""

    may_be_blind = True

    measures: Annotated[dict[str, Literal[1, 3, 4]], Field(max_length=32)] = {}
    """The fields of its sample, each with its count of numbers, such as `{ nadir = 3 }`."""
    accepts: Annotated[dict[str, Literal[1, 3, 4]], Field(max_length=32)] = {}
    """The same for its command. All zeros must be safe."""

    @model_validator(mode="after")
    def _has_fields(self) -> Self:
        if not (self.measures or self.accepts):
            raise SettingError("measures", "is needed (or accepts)")
        for key in ("measures", "accepts"):
            for name in (name for name in getattr(self, key) if not records.is_field_name(name)):
                raise SettingError(f"{key}.{name}", "should be letters, digits and _, and not valid, time_s or address")
        return self

    @property
    def sample(self) -> Any:  # type: ignore[override]
        return records.with_fields(records.Sample, tuple(self.measures.items()))

    @property
    def command(self) -> Any:  # type: ignore[override]
        return records.with_fields(records.Command, tuple(self.accepts.items()))
