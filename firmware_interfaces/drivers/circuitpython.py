"""Chip sensors through Adafruit's CircuitPython drivers, or through any class like them."""

import importlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, model_validator

from firmware_interfaces.chips import CHIPS, Chip
from firmware_interfaces.drivers.base import Channel, DeviceError, Protocol, Refusal
from firmware_interfaces.drivers.i2c import I2cBus, I2cDriver, I2cEmulator
from firmware_interfaces.drivers.sensor_settings import SensorSettings
from firmware_interfaces.ports import Port, PortError
from firmware_interfaces.user_code.modules import UserPackage
from spacemath.settings import Count, SettingError, Text, suggestion

LONGEST_START_S, LONGEST_READ_S = 4.0, 1.0  # some drivers would poll a silent chip for ever
INSTALL = "install adcs-hil with its [chips] extra, as in pip install '.[chips]'"
_ATTRIBUTES, _UNITS = {"gyro": "gyro", "magnetometer": "magnetic"}, {"gyro": "rad/s", "magnetometer": "uT"}


class Known(NamedTuple):
    module: str
    name: str
    types: tuple[str, ...]
    options: dict[str, Any] = {}  # the fastest field, so that a reading is of the moment when the coils rest
    units: dict[str, str] = {}


_BOTH = "gyro", "magnetometer"
KNOWN = {
    "lsm6dsox": Known("adafruit_lsm6ds.lsm6dsox", "LSM6DSOX", ("gyro",)),
    "lis2mdl": Known("adafruit_lis2mdl", "LIS2MDL", ("magnetometer",), {"data_rate": 3}),
    "lis3mdl": Known("adafruit_lis3mdl", "LIS3MDL", ("magnetometer",)),
    "lsm9ds1": Known("adafruit_lsm9ds1", "LSM9DS1_I2C", _BOTH, units={"magnetometer": "gauss"}),
    "mpu6050": Known("adafruit_mpu6050", "MPU6050", ("gyro",)),
    "icm20948": Known("adafruit_icm20x", "ICM20948", _BOTH),
    "bno055": Known("adafruit_bno055", "BNO055_I2C", _BOTH, {"mode": 0x07}),  # raw, with none of its own calibration
}
LSM9DS1_FASTEST_FIELD = bytes([0x20, 0x7C])  # its driver has no setting for that


class ChipSettings(SensorSettings):
    address: Annotated[Count, Field(ge=0x08, le=0x77)] | None = None
    """The chip's address, if it is not the usual one. For an LSM9DS1 it is the gyro's, 0x6B or 0x6A."""
    options: dict[str, bool | int | float | str] | None = None
    """Attributes to set on the driver once it has started, such as `{ gyro_range = 2 }`."""

    def check(self, kind: str) -> None:
        super().check(kind)
        if self.source == "emulated" and not self.emulates():
            raise SettingError(
                "source", f'{self.driver} has no emulator. Use source = "real", or "modelled" with a `part`'
            )
        if (
            self.address
            and self.emulates()
            and self.address not in next(iter(self.emulates().values())).addresses
            and self.driver in KNOWN
        ):
            known = " or ".join(f"0x{each:02X}" for each in next(iter(self.emulates().values())).addresses)
            raise SettingError("address", f"should be {known} for this chip")

    def emulates(self) -> dict[str, type[Chip]]:
        return CHIPS.get(self.driver, {})

    def identity(self) -> object:
        return self.driver, self.address


class OwnSettings(ChipSettings):
    file: Text | None = None
    """A Python file with a driver in CircuitPython's style, whose class takes an I2C bus."""
    module: Text | None = None
    """In its place, the name of an installed module."""
    class_name: Text = Field(alias="class")
    """That class."""
    attribute: Text | None = None
    """Its property or method that gives three numbers. By default it is `gyro` or `magnetic`."""
    emulator: Text | None = None
    """The part whose emulator it talks to, while it is not real."""

    @model_validator(mode="after")
    def _names_its_code(self) -> Self:
        if bool(self.file) == bool(self.module):
            raise SettingError("file", "give exactly one of file and module")
        if self.emulator and self.emulator not in CHIPS:
            raise SettingError("emulator", f"is no chip that we emulate{suggestion(self.emulator, CHIPS)}")
        return self

    def check(self, kind: str) -> None:
        self.need("since drivers differ in it", "unit")
        if self.source == "emulated" and kind not in self.emulates():
            raise SettingError("emulator", f'should name a {kind} that we emulate, unless source = "real"')
        super().check(kind)

    def emulates(self) -> dict[str, type[Chip]]:
        return CHIPS.get(self.emulator or "", {})

    def identity(self) -> object:
        return self.file, self.module, self.class_name, self.address


class _BusioI2c:
    """Our bus, as CircuitPython's busio.I2C."""

    def __init__(self, bus: I2cBus) -> None:
        self._bus, self.deadline = bus, math.inf

    def _checked(self, transfer: Callable[..., Any], *arguments: Any) -> Any:
        if time.monotonic() > self.deadline:
            raise DeviceError("its driver kept on waiting for the chip")
        return transfer(*arguments)

    def try_lock(self) -> bool:
        return True

    def unlock(self) -> None:
        pass

    def writeto(self, address: int, buffer: Any, *, start: int = 0, end: int | None = None, stop: bool = True) -> None:
        try:
            self._checked(self._bus.write_to, address, bytes(buffer[start:end]))
        except DeviceError as error:
            if buffer[start:end]:
                raise
            raise OSError(str(error)) from None  # a probe, which the driver then tries as a read

    def readfrom_into(self, address: int, buffer: Any, *, start: int = 0, end: int | None = None) -> None:
        buffer[start:end] = self._checked(self._bus.read_from, address, len(buffer[start:end]))

    def writeto_then_readfrom(
        self,
        address: int,
        buffer_out: Any,
        buffer_in: Any,
        *,
        out_start: int = 0,
        out_end: int | None = None,
        in_start: int = 0,
        in_end: int | None = None,
        stop: bool = False,
    ) -> None:
        sent, count = bytes(buffer_out[out_start:out_end]), len(buffer_in[in_start:in_end])
        buffer_in[in_start:in_end] = self._checked(self._bus.write_then_read, address, sent, count)


def _addresses(settings: ChipSettings) -> dict[str, int]:
    """Of an emulated chip's sensors. One pin moves both of an LSM9DS1's."""
    chips = settings.emulates()
    usual = next(iter(chips.values())).addresses
    if settings.address and settings.address not in usual:
        return {
            kind: settings.address if at == 0 else chip.addresses[0] for at, (kind, chip) in enumerate(chips.items())
        }
    return {kind: chip.addresses[usual.index(settings.address or usual[0])] for kind, chip in chips.items()}


class ChipDriver(I2cDriver):
    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self._settings, self._i2c = channels[0].settings, _BusioI2c(self.bus)
        self._known = KNOWN.get(self._settings.driver) or Known(self._settings.module, self._settings.class_name, _BOTH)
        self._sensor: Any = None

    def _class(self) -> Any:
        try:
            if file := getattr(self._settings, "file", None):
                self._package = UserPackage(Path(file).parent)
                return getattr(self._package.load(Path(file)), self._known.name)
            return getattr(importlib.import_module(self._known.module), self._known.name)
        except ModuleNotFoundError as error:
            raise Refusal(f"its driver needs the module {error.name}: {INSTALL}") from None
        except Exception as error:
            raise Refusal(f"its driver cannot be loaded: {error!r}") from None

    @contextmanager
    def _within(self, limit_s: float) -> Iterator[None]:
        self._i2c.deadline = time.monotonic() + max(limit_s, 2.0 * self.timeout_s)
        try:
            yield
        except (DeviceError, PortError):
            raise
        except Exception as error:  # such as a wrong identity, for which each driver has an exception of its own
            raise Refusal(f"its driver says: {error}") from None

    def start(self) -> str:
        kind, settings = self._class(), self._settings
        arguments = {"address": settings.address} if settings.address and settings.driver != "lis2mdl" else {}
        if settings.driver == "lsm9ds1":
            arguments = {
                "xg_address": _addresses(settings)["gyro"],
                "mag_address": _addresses(settings)["magnetometer"],
            }
        with self._within(LONGEST_START_S):
            self._sensor = kind(self._i2c, **arguments)
            if settings.driver == "lsm9ds1":
                self.bus.write_to(arguments["mag_address"], LSM9DS1_FASTEST_FIELD)
            chosen = {name: value for each in self.channels for name, value in (each.settings.options or {}).items()}
            for name, value in (self._known.options | chosen).items():
                if name not in (known := [each for each in dir(self._sensor) if not each.startswith("_")]):
                    raise Refusal(f"its driver has no option {name}{suggestion(name, known)}")
                setattr(self._sensor, name, value)
        return f"{self._known.name}, through {kind.__module__.partition('.')[0] if self._known.module else 'your own driver'}"

    def read(self, channels: Sequence[Channel]) -> None:
        for channel in channels:
            settings, kind = channel.settings, channel.type
            factor = settings.factor(kind, self._known.units.get(kind, _UNITS[kind]))
            with self._within(LONGEST_READ_S):
                found = getattr(self._sensor, getattr(settings, "attribute", None) or _ATTRIBUTES[kind])
                x, y, z = found() if callable(found) else found
                channel.reading.valid = None not in (x, y, z)
                if channel.reading.valid:
                    channel.reading.memory[2:] = settings.to_device([factor * x, factor * y, factor * z])


class ChipEmulator(I2cEmulator):
    def __init__(self, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        self._chips: dict[int, Chip] = {}
        for channel in channels:  # a sensor of the part that the scenario leaves out must still answer
            for kind, address in _addresses(channel.settings).items():
                if kind == channel.type or address not in self._chips:
                    source = self._source(channel) if kind == channel.type else lambda: (0.0, 0.0, 0.0)
                    self._chips[address] = channel.settings.emulates()[kind](source)

    @staticmethod
    def _source(channel: Channel) -> Callable[[], Sequence[float]]:
        return lambda: channel.settings.to_outputs(channel.reading.memory[2:].tolist())

    def acknowledges(self, address: int, data: bytes) -> bool:
        return address in self._chips

    def written(self, address: int, data: bytes) -> None:
        self._chips[address].write(data)

    def offered(self, address: int, count: int) -> bytes:
        return self._chips[address].read(count, self.now_s)


PROTOCOLS = {
    name: Protocol(known.types, ChipDriver, ChipEmulator, ChipSettings, shares_board=True)
    for name, known in KNOWN.items()
} | {"circuitpython": Protocol(_BOTH, ChipDriver, ChipEmulator, OwnSettings, shares_board=True)}
