"""The PNI RM3100 magnetometer, on I2C."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from firmware_interfaces.drivers.base import Channel, DeviceError, Hardware, Protocol, to_counts
from firmware_interfaces.drivers.i2c import I2cDriver, I2cEmulator
from spacemath.settings import Count

POLL, CONTINUOUS, CYCLE_COUNTS, RATE, RESULT, STATUS, REVISION = 0x00, 0x01, 0x04, 0x0B, 0x24, 0x34, 0x36
ALL_AXES, READY = 0x70, 0x80
SECONDS_PER_CYCLE = 36e-6  # for three axes


def tesla_per_count(cycle_count: int) -> float:
    return 1e-6 / (0.3671 * cycle_count + 1.5)


def decode_field(result: bytes, cycle_count: int) -> list[float]:
    return [int.from_bytes(result[at : at + 3], "big", signed=True) * tesla_per_count(cycle_count) for at in (0, 3, 6)]


class Settings(Hardware):
    address: Annotated[Count, Field(ge=0x20, le=0x23)] = 0x20
    """The unit's address on its bus."""
    cycle_count: Annotated[Count, Field(ge=30, le=1000)] = 200
    """More cycles give a finer, slower reading."""

    def identity(self) -> object:
        return self.address


class Rm3100Driver(I2cDriver):
    def _registers(self, address: int, first: int, count: int) -> bytes:
        self.bus.write_to(address, bytes([first]))
        return self.bus.read_from(address, count)

    def start(self) -> str:
        for settings in (channel.settings for channel in self.channels):
            self.bus.write_to(settings.address, bytes([CONTINUOUS, 0]))
            self.bus.write_to(settings.address, bytes([CYCLE_COUNTS]) + settings.cycle_count.to_bytes(2, "big") * 3)
        return f"PNI RM3100, revision {self._registers(settings.address, REVISION, 1).hex()}"

    def read(self, channels: Sequence[Channel]) -> None:
        for channel in channels:
            address, cycles = channel.settings.address, channel.settings.cycle_count
            if self._registers(address, CYCLE_COUNTS, 2) != cycles.to_bytes(2, "big"):
                raise DeviceError("it has lost its cycle count, and so its scale")
            self.bus.write_to(address, bytes([POLL, ALL_AXES]))
            for attempt in range(20):
                self.pause(0.001 if attempt else SECONDS_PER_CYCLE * cycles)
                if self._registers(address, STATUS, 1)[0] & READY:
                    break
            else:
                raise DeviceError("its measurement never finished")
            channel.reading.field_T = decode_field(self._registers(address, RESULT, 9), cycles)
            channel.reading.valid = True


class Rm3100Emulator(I2cEmulator):
    def __init__(self, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        blank = bytearray(256)
        blank[CYCLE_COUNTS : CYCLE_COUNTS + 6], blank[RATE], blank[REVISION] = b"\x00\xc8" * 3, 0x96, 0x22
        self._registers = {channel.settings.address: bytearray(blank) for channel in channels}
        self._pointer = dict.fromkeys(self._registers, 0)

    def _measure(self, address: int) -> None:
        registers, channel = self._registers[address], self.at(address, "magnetometer")
        assert channel is not None
        for axis, field in enumerate(channel.reading.field_T):
            cycles = int.from_bytes(registers[CYCLE_COUNTS + 2 * axis :][:2], "big")
            counts = to_counts(field / tesla_per_count(cycles), 24)
            registers[RESULT + 3 * axis : RESULT + 3 * axis + 3] = counts.to_bytes(3, "big", signed=True)
        registers[STATUS] = READY

    def written(self, address: int, data: bytes) -> None:
        registers, self._pointer[address] = self._registers[address], data[0]
        for register, value in enumerate(data[1:], data[0]):
            registers[STATUS] = 0
            if register <= RATE:
                registers[register] = value
        if data[0] == POLL and len(data) > 1 and data[1] & ALL_AXES:
            self._measure(address)

    def offered(self, address: int, count: int) -> bytes:
        registers, first = self._registers[address], self._pointer[address]
        if registers[CONTINUOUS] & 1:
            self._measure(address)
        data, self._pointer[address] = bytes(registers[first : first + count]), first + count
        if RESULT <= first < RESULT + 9:
            registers[STATUS] = 0
        return data


PROTOCOL = Protocol(("magnetometer",), Rm3100Driver, Rm3100Emulator, Settings, shares_board=True)
