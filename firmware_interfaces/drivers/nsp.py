"""Sinclair (Rocket Lab) reaction wheels, which speak NSP. The numbers differ between models, dangerously so."""

import re
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_interfaces.drivers.base import Channel, DeviceError, Hardware, Protocol, Refusal, reflected_crc
from firmware_interfaces.drivers.i2c import I2cDriver, I2cEmulator
from firmware_interfaces.drivers.scanner import INCOMPLETE, Message, Scanner
from firmware_interfaces.links.settings import Baud
from firmware_interfaces.ports import Port
from spacemath.settings import Count, Positive

END, HOST = b"\xc0", 0x11
POLL, ACK = 0x80, 0x20
PING, INIT, READ_FILE, WRITE_FILE = 0x00, 0x01, 0x07, 0x08
IDLE, MODE_FILE = 0x00, b"\0"
INIT_S = 3.0  # that an RW4 may take to leave its boot loader
I2C_REPLY_S = 0.002
SPEED_LOOP_PER_S = 2.0  # of the emulator


@dataclass(frozen=True)
class Numbers:
    baud: int  # 0 on I2C
    start_address: int
    speed_mode: int
    torque_mode: int
    speed_file: int


MODELS = {
    "rw4": Numbers(115200, 0x20050000, 0x03, 0x12, 0x15),
    "rw-0.003": Numbers(0, 0x1000, 0x03, 0x12, 0x15),
    "older": Numbers(57600, 0x1000, 0x05, 0x16, 0x05),
}


def encode(destination: int, source: int, control: int, data: bytes = b"", unsent: int = 0) -> bytes:
    """On I2C the first `unsent` addresses are left out, as is the leading END, though the CRC covers them."""
    body = bytes([destination, source, control]) + data
    body += reflected_crc(body, 0x8408, 0xFFFF).to_bytes(2, "little")
    return END * (not unsent) + body[unsent:].replace(b"\xdb", b"\xdb\xdd").replace(END, b"\xdb\xdc") + END


def decode(escaped: bytes, unsent: bytes = b"") -> Message:
    body = unsent + escaped.replace(b"\xdb\xdc", END).replace(b"\xdb\xdd", b"\xdb")
    if len(body) < 5 or reflected_crc(body, 0x8408, 0xFFFF):
        raise ValueError("bad CRC")
    message = {
        "destination": body[0],
        "source": body[1],
        "command": body[2] & 0x1F,
        "acknowledged": bool(body[2] & ACK),
    }
    return {"type": "NSP", **message, "polls": bool(body[2] & POLL), "data": body[3:-2]}


class Decoder(Scanner):
    start = re.compile(END)

    def parse(self, data: bytes) -> tuple[int, Message | None]:
        end = data.find(END, 1)
        return INCOMPLETE if end < 0 else (end, decode(data[1:end]) if end > 1 else None)


class Settings(Hardware):
    model: Literal["rw4", "rw-0.003", "older"]
    """**The mode that sets speed on one model sets power on another**, so check yours against its own document. The
    rw-0.003 is on I2C. Safe is idle, which coasts."""
    address: Annotated[Count, Field(le=0xFF)] = 0x20
    """The unit's address on its bus."""
    baud: Baud | None = None  # type: ignore[assignment]
    timeout_s: Positive = 1.0

    @model_validator(mode="after")
    def _baud_of_the_model(self) -> Self:
        self.baud = self.baud or MODELS[self.model].baud or 115200
        return self

    def identity(self) -> object:
        return self.address


class NspDriver(I2cDriver):
    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self.scanner = Decoder()
        self._repeats_start = True

    def _request(self, channel: Channel, command: int, data: bytes = b"") -> bytes:
        address, what = channel.settings.address, f"command {command} of wheel 0x{channel.settings.address:02X}"
        if MODELS[channel.settings.model].baud:
            request = encode(address, HOST, POLL | command, data)
            reply = self.ask(request, lambda each: (each["source"], each["command"]) == (address, command), what)
        else:
            try:
                reply = self._over_i2c(address, command, data, what)
            except DeviceError:  # not every adapter or bridge can do both kinds of transfer, so try the other
                self._repeats_start = not self._repeats_start
                reply = self._over_i2c(address, command, data, what)
        if not reply["acknowledged"]:
            raise Refusal(f"{what} was refused")
        return bytes(reply["data"])

    def _over_i2c(self, address: int, command: int, data: bytes, what: str) -> Message:
        """A flown driver reads the reply with no STOP after the request, so that is tried first."""
        request, count = encode(address, HOST, POLL | command, data, unsent=1), 96 if command == PING else 24
        if self._repeats_start:
            reply = self.bus.write_then_read(address, request, count)
        else:
            self.bus.write_to(address, request)
            self.pause(I2C_REPLY_S)
            reply = self.bus.read_from(address, count)
        try:
            return decode(reply.split(END)[0], bytes([HOST, address]))
        except ValueError:
            raise DeviceError(f"a damaged reply to {what}") from None

    def start(self) -> str:
        for channel in self.channels:
            channel.order.memory[:] = 0.0
            try:
                self.command(channel)  # first, since a wheel that is past its boot loader may still be driven
            except DeviceError:
                self._leave_boot_loader(channel)
        return ", ".join(self._request(channel, PING).decode(errors="replace").strip("\0") for channel in self.channels)

    def _leave_boot_loader(self, channel: Channel) -> None:
        """The wheel may take its time before it acknowledges INIT, or after."""
        usual_s, deadline = self.timeout_s, time.monotonic() + INIT_S
        try:
            self.timeout_s += INIT_S
            with suppress(Refusal):
                self._request(channel, INIT, MODELS[channel.settings.model].start_address.to_bytes(4, "little"))
        finally:
            self.timeout_s = usual_s
        while time.monotonic() < deadline:
            self.pause(0.05)
            with suppress(DeviceError):
                return self.command(channel)
        return self.command(channel)

    def confirm_safe(self, channel: Channel) -> None:
        try:
            mode = self._request(channel, READ_FILE, MODE_FILE)[1:2]
        except Refusal:  # only one source says that the mode can be read
            return super().confirm_safe(channel)
        if mode != bytes([IDLE]):
            raise Refusal(f"it is in mode 0x{mode.hex()}, not idle")
        return None

    def _set_mode(self, channel: Channel, mode: int, value: float) -> None:
        self._request(channel, WRITE_FILE, struct.pack("<BBf", 0, mode, value))

    def command(self, channel: Channel) -> None:
        torque = channel.order.torque_N_m
        self._set_mode(channel, MODELS[channel.settings.model].torque_mode if torque else IDLE, torque)

    def read(self, channels: Sequence[Channel]) -> None:
        for channel in channels:
            file = bytes([MODELS[channel.settings.model].speed_file])
            reply = self._request(channel, READ_FILE, file)
            if len(reply) != 5 or reply[:1] != file:
                raise Refusal(f"wheel 0x{channel.settings.address:02X} did not give its speed; is its model right?")
            channel.reading.valid, (channel.reading.speed_rad_s,) = True, struct.unpack("<f", reply[1:])


class NspEmulator(I2cEmulator):
    """Idle, speed and torque modes."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        self.scanner = Decoder()
        self._modes: dict[int, tuple[int, float]] = {}  # of the wheels that have left their bootloader
        self._replies: dict[int, bytes] = {}

    def feed(self, data: bytes) -> bytes:
        if not MODELS[self.channels[0].settings.model].baud:
            return super().feed(data)
        return b"".join(self._reply(message, 0) for message in self.scanner.feed(data))

    def written(self, address: int, data: bytes) -> None:
        try:
            self._replies[address] = self._reply(decode(data.rstrip(END), bytes([address])), 2)
        except ValueError:
            self._replies[address] = b""

    def offered(self, address: int, count: int) -> bytes:
        return self._replies.pop(address, b"")

    def _reply(self, message: Message, unsent: int) -> bytes:
        address, command = message["destination"], message["command"]
        if (wheel := self.at(address, "wheel")) is None:
            return b""
        data = self._obey(wheel, command, message["data"])
        control, data = (POLL | command, message["data"]) if data is None else (POLL | ACK | command, data)
        return encode(message["source"], address, control, data, unsent) if message["polls"] else b""

    def _obey(self, wheel: Channel, command: int, data: bytes) -> bytes | None:
        address, numbers = wheel.settings.address, MODELS[wheel.settings.model]
        if command == PING:
            return f"Emulated Sinclair {wheel.settings.model} wheel".encode()
        if command == INIT and data == numbers.start_address.to_bytes(4, "little"):
            self._modes.setdefault(address, (IDLE, 0.0))
            return data
        if address not in self._modes:
            return None
        if command == READ_FILE and data == bytes([numbers.speed_file]):
            return data + struct.pack("<f", wheel.reading.speed_rad_s)
        if command == READ_FILE and data == MODE_FILE:
            return data + struct.pack("<Bf", *self._modes[address])
        if (
            command == WRITE_FILE
            and len(data) == 6
            and data[0] == 0
            and data[1] in (IDLE, numbers.speed_mode, numbers.torque_mode)
        ):
            self._modes[address] = struct.unpack("<Bf", data[1:])
            self.advance()
            return data
        return None

    def advance(self) -> bytes:
        for wheel in self.channels:
            (mode, value), numbers = self._modes.get(wheel.settings.address, (IDLE, 0.0)), MODELS[wheel.settings.model]
            chasing = SPEED_LOOP_PER_S * wheel.sheet.spin_inertia_kg_m2 * (value - wheel.reading.speed_rad_s)
            wheel.order.torque_N_m = {numbers.torque_mode: value, numbers.speed_mode: chasing}.get(mode, 0.0)
        return b""


PROTOCOL = Protocol(("wheel",), NspDriver, NspEmulator, Settings, Decoder)
