"""Pololu Simple Motor Controllers as coil drivers: one board for each axis, at full duty for its largest dipole."""

import math
import re
import struct
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from firmware_interfaces.drivers.base import (
    Channel,
    DeviceError,
    Driver,
    Emulator,
    Hardware,
    Protocol,
    Refusal,
    reflected_crc,
    to_counts,
)
from firmware_interfaces.drivers.scanner import INCOMPLETE, Message, Scanner
from firmware_interfaces.ports import Port
from spacemath.settings import Count, Flag, PerAxis

LEAVE_SAFE_START, FORWARD, REVERSE, COARSE_FORWARD, COARSE_REVERSE = 0x83, 0x85, 0x86, 0x89, 0x8A
BRAKE, STOP, VARIABLE, VERSION, ADDRESSED = 0x92, 0xE0, 0xA1, 0xC2, 0xAA
DATA_BYTES = {
    LEAVE_SAFE_START: 0,
    FORWARD: 2,
    REVERSE: 2,
    COARSE_FORWARD: 1,
    COARSE_REVERSE: 1,
    BRAKE: 1,
    STOP: 0,
    VARIABLE: 1,
    VERSION: 0,
}
ERRORS, TARGET, DUTY, SUPPLY, TEMPERATURE, CURRENT = 0, 20, 21, 23, 24, 44
FULL = 3200
UPDATE_S = 0.0015  # a board's duty follows its target once a millisecond, unless it is set up otherwise
_ERROR_NAMES = (
    "safe start", "invalid channel", "serial error", "command time-out", "kill switch", "low supply", "high supply",
    "too hot", "driver fault", "ERR line",
)  # fmt: skip


def crc7(packet: bytes) -> int:
    return reflected_crc(packet, 0x48, 0)


def packet(command: int, *data: int, number: int | None = None, with_crc: bool = False) -> bytes:
    body = bytes([command, *data] if number is None else [ADDRESSED, number, command & 0x7F, *data])
    return body + bytes([crc7(body)]) if with_crc else body


def duty_command(duty: int) -> tuple[int, int, int]:
    return FORWARD if duty >= 0 else REVERSE, abs(duty) % 32, abs(duty) // 32


class Settings(Hardware):
    numbers: Annotated[list[Annotated[Count, Field(le=127)]], Field(min_length=3, max_length=3)] = [13, 14, 15]
    """The device numbers of the boards for x, y and z. Full duty is taken to give `max_dipole_A_m2`."""
    crc: Flag = False
    """Whether the boards check a CRC on commands."""
    area_turns_m2: PerAxis | None = None
    """The dipole for each ampere. With it, the measured current drives the plant; without, the duty or dipole that the
    board reports."""

    def identity(self) -> object:
        return tuple(self.numbers)


def _boards(channel: Channel) -> Iterator[tuple[int, int | None]]:
    """The axis of each, and its device number if it shares the line."""
    for axis in channel.axes:
        if channel.sheet.limits[axis] > 0.0:
            yield axis, channel.settings.numbers[axis] if len(channel.axes) > 1 else None


def _duty(channel: Channel, axis: int) -> int:
    return max(-FULL, min(FULL, to_counts(FULL * channel.order.dipole_A_m2[axis] / channel.sheet.limits[axis], 16)))


class PololuDriver(Driver):
    one_per_unit = True

    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self._crc, self._running = channels[0].settings.crc, set[str]()
        self._turns = {channel.name: deque(_boards(channel)) for channel in channels}

    def _to_all(self, channel: Channel, *command: int) -> bytes:
        return b"".join(packet(*command, number=number, with_crc=self._crc) for _, number in _boards(channel))

    def _query(self, number: int | None, count: int, *commands: tuple[int, ...]) -> bytes:
        # One board at a time, since those that share a line would answer over each other.
        request = b"".join(packet(*command, number=number, with_crc=self._crc) for command in commands)
        return self.ask_bytes(request, count, f"a query of {'the board' if number is None else f'board {number}'}")

    def _variables(self, number: int | None, *variables: int) -> tuple[int, ...]:
        """In one round trip, which takes 16 ms through many USB adapters."""
        reply = self._query(number, 2 * len(variables), *((VARIABLE, variable) for variable in variables))
        return struct.unpack("<" + "".join("h" if each in (TARGET, DUTY) else "H" for each in variables), reply)

    def start(self) -> str:
        self.port.write(bytes([ADDRESSED]))  # from which a board finds the baud rate
        self.pause(0.01)
        self.make_safe()
        versions = {self._query(number, 4, (VERSION,)) for channel in self.channels for _, number in _boards(channel)}
        return "Pololu " + ", ".join(
            f"product 0x{v[1]:02X}{v[0]:02X} firmware {v[3]:x}.{v[2]:02x}" for v in sorted(versions)
        )

    def make_safe(self) -> None:
        self._running.clear()
        self.port.write(b"".join(self._to_all(channel, STOP) for channel in self.channels))

    def confirm_safe(self, channel: Channel) -> None:
        for axis, number in _boards(channel):
            if duty := self._settled(number, 0)[0]:
                raise Refusal(f"the {'xyz'[axis]} board still gives {duty / FULL:.0%} duty")

    def command(self, channel: Channel) -> None:
        request = b""
        if channel.name not in self._running and any(channel.order.dipole_A_m2):
            request = self._to_all(channel, LEAVE_SAFE_START)
            self._running.add(channel.name)
        for axis, number in _boards(channel):
            request += packet(*duty_command(_duty(channel, axis)), number=number, with_crc=self._crc)
        self.port.write(request)

    def read(self, channels: Sequence[Channel]) -> None:
        """The boards take turns, for as long as there is time."""
        for channel in channels:
            turns, dipole = self._turns[channel.name], [0.0] * 3
            for axis, _ in turns:
                dipole[axis] = math.nan
            for _ in range(len(turns)):
                began, (axis, number) = time.monotonic(), turns[0]
                dipole[axis] = self._dipole(channel, axis, number)
                turns.rotate(-1)
                if time.monotonic() + 1.2 * (time.monotonic() - began) > self.needed_by:
                    break
            channel.reading.dipole_A_m2, channel.reading.valid = dipole, True

    def _settled(self, number: int | None, ordered: int, *others: int) -> tuple[int, ...]:
        """The duty, then other variables. Straight after a command the duty is still the old one, so it is read again."""
        values = self._variables(number, DUTY, *others)
        if values[0] != ordered:
            self.pause(UPDATE_S)
            values = self._variables(number, DUTY, *others)
        if abs(values[0]) > FULL:
            raise DeviceError("a reply was damaged")
        return values

    def _dipole(self, channel: Channel, axis: int, number: int | None) -> float:
        areas, ordered = channel.settings.area_turns_m2, _duty(channel, axis) if channel.name in self._running else 0
        duty, *milliamps = self._settled(number, ordered, *([CURRENT] if areas else []))
        if ordered and not duty and (errors := self._variables(number, ERRORS)[0]):
            names = [name for bit, name in enumerate(_ERROR_NAMES) if errors >> bit & 1]
            raise Refusal(f"the {'xyz'[axis]} board has stopped: {', '.join(names)}")
        if areas and duty:
            return math.copysign(milliamps[0] / 1000.0 * areas[axis], duty)
        return float(duty / FULL * channel.sheet.limits[axis])


class Commands(Scanner):
    start = re.compile(rb"[\x80-\xff]")
    longest = 8

    def __init__(self, with_crc: bool = False) -> None:
        super().__init__()
        self._with_crc = with_crc

    def parse(self, data: bytes) -> tuple[int, Message | None]:
        at = 2 if data[0] == ADDRESSED else 0
        if len(data) <= at:
            return INCOMPLETE
        command = data[at] | 0x80
        end = at + 1 + DATA_BYTES[command]
        if max(data[1 : end + self._with_crc], default=0) > 0x7F:
            raise ValueError("cut short by the next command")
        if len(data) < end + self._with_crc:
            return INCOMPLETE
        if self._with_crc and crc7(data[:end]) != data[end]:
            raise ValueError("bad CRC")
        return end + self._with_crc, {"type": command, "number": data[1] if at else None, "data": data[at + 1 : end]}


@dataclass
class _Board:
    channel: Channel
    axis: int
    number: int
    duty: int = 0
    in_safe_start: bool = True

    def obey(self, command: int, data: bytes) -> bytes:
        limit, areas = self.channel.sheet.limits[self.axis], self.channel.settings.area_turns_m2
        if command == VERSION:
            return b"\xa3\x00\x04\x01"
        if command == VARIABLE:
            milliamps = (
                abs(self.duty) / FULL * (1000.0 * limit / areas[self.axis] if areas and areas[self.axis] else 100.0)
            )
            values = {ERRORS: self.in_safe_start, TARGET: self.duty, DUTY: self.duty, SUPPLY: 12000, TEMPERATURE: 250}
            return (to_counts((values | {CURRENT: milliamps}).get(data[0], 0), 16) % 65536).to_bytes(2, "little")
        if command == LEAVE_SAFE_START:
            self.in_safe_start = False
        elif command in (STOP, BRAKE):
            self.duty, self.in_safe_start = 0, self.in_safe_start or command == STOP
        elif not self.in_safe_start:
            size = min(FULL, data[0] + 32 * data[1]) if len(data) == 2 else round(data[0] * FULL / 127)
            self.duty = size if command in (FORWARD, COARSE_FORWARD) else -size
        self.channel.order.view("dipole_A_m2")[self.axis] = self.duty / FULL * limit
        return b""


class PololuEmulator(Emulator):
    """Every board obeys a compact command, and the first answers it."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        self.scanner = Commands(channels[0].settings.crc)
        self._boards = [
            _Board(each, axis, each.settings.numbers[axis]) for each in channels for axis, _ in _boards(each)
        ]

    def answer(self, message: Message) -> bytes:
        boards = [board for board in self._boards if message["number"] in (None, board.number)]
        replies = [board.obey(message["type"], message["data"]) for board in boards]
        return replies[0] if replies else b""


PROTOCOL = Protocol(("magnetorquer",), PololuDriver, PololuEmulator, Settings, port_per_axis=True)
