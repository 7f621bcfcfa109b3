"""The ISIS iMTQ board, on I2C: three coils and a magnetometer."""

import math
import struct
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from firmware_interfaces.drivers.base import Channel, DeviceError, Hardware, Protocol, Refusal, to_counts
from firmware_interfaces.drivers.i2c import I2cDriver, I2cEmulator
from spacemath.settings import Count, PerAxis
from spacemath.vectors import ZERO, Vec3

NO_OP, CANCEL, MEASURE, BY_CURRENT, BY_DIPOLE, BY_DUTY, RESET = 0x02, 0x03, 0x04, 0x05, 0x06, 0x07, 0xAA
STATE, RAW_FIELD, FIELD, CURRENTS, TEMPERATURES, DIPOLE = range(0x41, 0x47)
REPLIES = {STATE: "<3BI", RAW_FIELD: "<3iB", FIELD: "<3iB", CURRENTS: "<3h", TEMPERATURES: "<3h", DIPOLE: "<3h"}
DRIVE = struct.Struct("<3hH")
FRESH, SUSPECT = 0x80, 0x70
UNKNOWN_COMMAND, PARAMETER_MISSING = 2, 3
COUNTS = 1e4  # in an A·m², and in an ampere
TRANSFER_GAP_S, MEASURING_S = 0.002, 0.03
NOMINAL_A_M2, NOMINAL_AREA_M2 = 0.2, 2.0


def drive_command(dipole: Vec3, on_time_s: float) -> bytes:
    milliseconds = min(65535, round(on_time_s * 1000.0))
    if milliseconds <= 0:  # a duration of 0 would mean for ever
        return bytes([CANCEL])
    return bytes([BY_DIPOLE]) + DRIVE.pack(*(to_counts(each * COUNTS, 16) for each in dipole), milliseconds)


class Settings(Hardware):
    address: Annotated[Count, Field(ge=0x08, le=0x77)] = 0x10
    """The unit's address on its bus."""
    area_turns_m2: PerAxis | None = None
    """The dipole for each ampere. With it, the measured current drives the plant; without, the duty or dipole that the
    board reports."""

    def identity(self) -> object:
        return self.address


class ImtqDriver(I2cDriver):
    times_coils = True

    def _request(self, channel: Channel, command: bytes) -> tuple[int, ...]:
        """The status byte, then the data."""
        layout = struct.Struct("<2B" + REPLIES.get(command[0], "<")[1:])
        self.bus.write_to(channel.settings.address, command)
        for _ in range(10):
            self.pause(TRANSFER_GAP_S)
            code, status, *values = layout.unpack(self.bus.read_from(channel.settings.address, layout.size))
            if code == command[0] and status & 0x0F:
                raise Refusal(f"command 0x{code:02X} was refused with status {status & 0x0F}")
            if code == command[0]:
                return status, *values
        raise DeviceError(f"no reply to command 0x{command[0]:02X}")

    def start(self) -> str:
        for channel in self.channels:
            self._request(channel, bytes([CANCEL]))
        return f"ISIS iMTQ, up for {self._request(channel, bytes([STATE]))[-1]} s"

    def command(self, channel: Channel) -> None:
        self._request(channel, drive_command(channel.order.dipole_A_m2, channel.order.on_time_s))

    def read(self, channels: Sequence[Channel]) -> None:
        for channel in channels:
            if channel.type == "magnetometer":
                self._request(channel, bytes([MEASURE]))
                self.pause(MEASURING_S)
                status, *counts, coils_were_on = self._request(channel, bytes([FIELD]))
                status |= SUSPECT if coils_were_on and self.wants_quiet_field else 0
                channel.reading.field_T = [count * 1e-9 for count in counts]
            else:
                areas = channel.settings.area_turns_m2
                status, *counts = self._request(channel, bytes([CURRENTS if areas else DIPOLE]))
                channel.reading.dipole_A_m2 = [
                    n * area / COUNTS for n, area in zip(counts, areas or (1, 1, 1), strict=True)
                ]
            channel.reading.valid = not status & SUSPECT


class ImtqEmulator(I2cEmulator):
    """Without its built-in B-dot and self-test."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        self._replies: dict[int, bytearray] = {}
        self._measured: dict[int, tuple[Vec3, bool]] = {}
        self._off_at_s: dict[int, float] = {}

    def written(self, address: int, data: bytes) -> None:
        code, coils, sensor = data[0], self.at(address, "magnetorquer"), self.at(address, "magnetometer")
        dipole = coils.order.dipole_A_m2 if coils else ZERO
        areas = (coils and coils.settings.area_turns_m2) or (NOMINAL_AREA_M2,) * 3
        field, coils_on = self._measured.get(address, (ZERO, False))
        values = {
            STATE: [0, 0, 0, int(self.now_s)],
            RAW_FIELD: [*(to_counts(each / 7.5e-9, 32) for each in field), coils_on],
            FIELD: [*(to_counts(each / 1e-9, 32) for each in field), coils_on],
            CURRENTS: [to_counts(each / (area or 1.0) * COUNTS, 16) for each, area in zip(dipole, areas, strict=True)],
            TEMPERATURES: [20, 20, 20],
            DIPOLE: [to_counts(each * COUNTS, 16) for each in dipole],
        }
        status = 0
        if code in (BY_CURRENT, BY_DIPOLE, BY_DUTY):
            status = 0 if len(data) > DRIVE.size else PARAMETER_MISSING
            if coils and not status:
                self._drive(coils, code, DRIVE.unpack_from(data, 1), areas)
        elif code in (CANCEL, RESET) and coils:
            coils.order.dipole_A_m2 = ZERO
        elif code == MEASURE:
            self._measured[address] = sensor.reading.field_T if sensor else ZERO, any(dipole)
        elif code not in (NO_OP, CANCEL, RESET, *values):
            status = UNKNOWN_COMMAND
        reply = bytes([code, FRESH | status]) + (struct.pack(REPLIES[code], *values[code]) if code in values else b"")
        self._replies[address] = bytearray(b"" if code == RESET else reply)

    def _drive(self, coils: Channel, code: int, numbers: Sequence[int], areas: Sequence[float]) -> None:
        limits = coils.sheet.max_dipole_A_m2 or (NOMINAL_A_M2,) * 3
        units = {
            BY_DIPOLE: [1.0 / COUNTS] * 3,
            BY_CURRENT: [a / COUNTS for a in areas],
            BY_DUTY: [m / 1e3 for m in limits],
        }
        wanted = [number * unit for number, unit in zip(numbers, units[code], strict=False)]
        excess = max(1.0, *(abs(each) / limit for each, limit in zip(wanted, limits, strict=True) if limit))
        coils.order.dipole_A_m2 = [each / excess for each in wanted]
        coils.order.on_time_s = numbers[3] / 1000.0 or math.inf
        self._off_at_s[coils.settings.address] = self.now_s + coils.order.on_time_s

    def offered(self, address: int, count: int) -> bytes:
        reply = self._replies.get(address, bytearray())
        offered = bytes(reply)
        if reply:
            reply[1] &= ~FRESH
        return offered

    def advance(self) -> bytes:
        for address, off_at_s in self._off_at_s.items():
            if self.now_s >= off_at_s and (coils := self.at(address, "magnetorquer")):
                coils.order.dipole_A_m2 = ZERO
        return b""


PROTOCOL = Protocol(("magnetorquer", "magnetometer"), ImtqDriver, ImtqEmulator, Settings, shares_board=True)
