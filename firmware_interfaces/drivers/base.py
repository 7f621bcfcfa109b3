"""What a protocol provides: a driver for the host, and an emulator of the device."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from firmware_interfaces.drivers.scanner import Message, Scanner
from firmware_interfaces.links.settings import Baud
from firmware_interfaces.ports import Port
from spacemath.settings import Fraction, Positive, SettingError, Settings, Text, Vector
from spacemath.vectors import clamp

Ports = Text | Annotated[list[Text], Field(min_length=3, max_length=3)]


class DeviceError(Exception):
    """The device is silent, or has refused something. The message says which."""


class Hardware(Settings):
    """A device's `hardware` table. A driver's own keys go in a subclass."""

    driver: str
    source: Literal["modelled", "emulated", "real"] = "emulated"
    port: Ports | None = None
    emulator_port: Ports | None = None
    baud: Baud = 115200
    timeout_s: Annotated[Positive, Field(le=10.0)] = 0.5
    joins: Literal["overlay", "direct"] | None = None
    ambient_T: Vector | None = None
    limit: Fraction = 1.0

    @model_validator(mode="after")
    def _ports_fit_the_source(self) -> Self:
        self.only_with("source", self.source == "emulated", "emulator_port")
        if self.source == "real":
            self.need("for a real device", "port")
        elif self.source == "emulated" and self.emulator_port:
            self.need("as the other end of emulator_port", "port")
        elif self.source == "emulated" and self.port:
            cause = 'is for a device with source = "real". To emulate over a cable, name its other end in emulator_port'
            raise SettingError("port", cause, idle_by="source")
        if self.emulator_port and type(self.emulator_port) is not type(self.port):
            raise SettingError("emulator_port", "should name as many ports as port does")
        self.only_with("joins", self.joins != "direct", "ambient_T")
        return self

    def identity(self) -> object:
        """What tells two devices of one type apart on a shared port."""
        return None


@dataclass
class Channel:
    """One of the scenario's devices, as a driver or an emulator sees it.

    A driver fills `reading` and obeys `order`; an emulator reports `reading` and sets `order`.
    """

    name: str
    type: str
    settings: Any  # the protocol's Hardware
    sheet: Any  # its data sheet
    reading: Any
    order: Any
    axes: tuple[int, ...] = (0, 1, 2)  # those that are on this port


class Driver:
    """Talks to everything on one port. Any method may raise DeviceError."""

    times_coils: ClassVar[bool] = False  # the device ends a command's on-time by itself

    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        self.port, self.channels = port, channels
        self.scanner = Scanner()
        self.timeout_s: float = max(channel.settings.timeout_s for channel in channels)
        self.patience_s = 1.0  # for devices that can go safe by themselves when commands stop
        self.pause: Callable[[float], None] = time.sleep

    def start(self) -> str:
        """Set the device up with its actuators safe, and say what it is."""
        raise NotImplementedError

    def read(self, channels: Sequence[Channel]) -> None:
        """Fill each reading, with `valid`. For coils, that is the dipole at this moment."""
        raise NotImplementedError

    def command(self, channel: Channel) -> None:
        raise NotImplementedError

    def make_safe(self) -> None:
        for channel in self.channels:
            if channel.order.words:
                channel.order.memory[:] = 0.0
                self.command(channel)

    def flush(self) -> list[Message]:
        """Take whatever has already arrived, so that it cannot pass for an answer."""
        messages = []
        for _ in range(20):
            if not (data := self.port.read(0.0)):
                break
            messages += self.scanner.feed(data)
        return messages

    def ask(self, request: bytes, answers: Callable[[Message], bool], what: str) -> Message:
        """Send a request, and wait for the first message that answers it."""
        self.flush()
        self.port.write(request)
        deadline = time.monotonic() + self.timeout_s
        while True:
            left_s = deadline - time.monotonic()
            for message in self.scanner.feed(self.port.read(left_s)) if left_s > 0.0 else self.scanner.finish():
                if answers(message):
                    return message
            if left_s <= 0.0:
                raise DeviceError(f"no answer to {what} within {self.timeout_s:g} s")

    def ask_bytes(self, request: bytes, count: int, what: str) -> bytes:
        """For replies that have no framing."""
        self.flush()
        self.port.write(request)
        deadline, reply = time.monotonic() + self.timeout_s, b""
        while len(reply) < count and (left_s := deadline - time.monotonic()) > 0.0:
            reply += self.port.read(left_s)
        if len(reply) != count:
            raise DeviceError(f"{len(reply)} bytes in answer to {what} within {self.timeout_s:g} s, not {count}")
        return reply


class Emulator:
    """The device's end of the cable, with no I/O."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels, self.scanner, self.now_s = channels, Scanner(), 0.0
        self._due_s: dict[object, float] = {}

    def feed(self, data: bytes) -> bytes:
        """Take bytes from the host, and return the reply."""
        return b"".join(self.answer(message) for message in self.scanner.feed(data))

    def answer(self, message: Message) -> bytes:
        raise NotImplementedError

    def advance(self) -> bytes:
        """`now_s` has moved on: return whatever the device sends unasked."""
        return b""

    def is_due(self, stream: object, interval_s: float) -> bool:
        due_s = self._due_s.setdefault(stream, self.now_s)
        if self.now_s >= due_s:
            self._due_s[stream] = max(due_s + interval_s, self.now_s)
        return self.now_s >= due_s

    def reading_of(self, kind: str) -> Any:
        return next((channel.reading for channel in self.channels if channel.type == kind), None)


@dataclass(frozen=True)
class Protocol:
    types: tuple[str, ...]  # of the devices that it can serve
    driver: type[Driver]
    emulator: type[Emulator]
    settings: type[Hardware] = Hardware
    decoder: type[Scanner] | None = None  # for recordings of what the device sends
    port_per_axis: bool = False


def to_counts(value: float, bits: int) -> int:
    """The nearest signed integer that fits."""
    most = 2 ** (bits - 1) - 1
    return 0 if math.isnan(value) else round(clamp(value, -most, most))


def reflected_crc(data: bytes, polynomial: int, start: int) -> int:
    crc = start
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ polynomial if crc & 1 else crc >> 1
    return crc
