"""What a protocol provides: a driver for the host, and an emulator of the device."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from firmware_interfaces.drivers.scanner import Message, Scanner
from firmware_interfaces.links.settings import Baud
from firmware_interfaces.ports import LineSettings, Port
from spacemath.settings import Fraction, NonNegative, Positive, SettingError, Settings, Text, Vector
from spacemath.vectors import clamp

Ports = Text | Annotated[list[Text], Field(min_length=3, max_length=3)]
MOTION_WATCHED_S = 0.1


class DeviceError(Exception):
    """The device is silent, or has refused something. The message says which."""


class Refusal(DeviceError):
    """The device answers, so its wiring is sound, but it does not do what was asked."""


class WrongOutput(Refusal):
    """An actuator puts out what it was never told to. Trying again would only repeat that, so the run must end."""


class Hardware(Settings):
    """A device's `hardware` table. A driver's own keys go in a subclass."""

    driver: str
    """The device's protocol. A plug-in may add others."""
    source: Literal["modelled", "emulated", "real"] = "emulated"
    """What is at the far end of the driver. "modelled" sets the table aside."""
    port: Ports | None = None
    """Any pyserial URL, or `/dev/i2c-N`. Devices with the same port share it. `pololu` and `scpi` also take a list with
    a port for each axis."""
    emulator_port: Ports | None = None
    """With `port`, the two ends of a cable to emulate over."""
    baud: Baud = 115200
    """The line's bits a second. For `nsp` the default follows the model."""
    timeout_s: Annotated[Positive, Field(le=10.0)] = 0.5
    """The wait for an answer. A device that misses three in a row, over at least this long, is lost until it answers
    again."""
    boot_s: Annotated[NonNegative, Field(le=60.0)] = 3.0
    """How long a board may take to wake after its port is opened."""
    serial: LineSettings | None = None
    """A table of line settings, for a line that is not 8N1."""
    joins: Literal["overlay", "direct"] | None = None
    """By default a real sensor's live errors are laid over the simulated truth, for a static bench. "direct" uses its
    reading as it is, for an air bearing or a cage."""
    ambient_T: Vector | None = None
    """The field that an overlaid magnetometer really lies in, which makes its bias live too, as a gyro's always is. By
    default it is the mean of the first 16 readings."""
    limit: Fraction = 1.0
    """The share of an actuator's limits that it may be given."""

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

    @property
    def line_settings(self) -> LineSettings | None:
        """A plug-in may give `serial` a meaning of its own, such as a unit's number."""
        return self.serial if isinstance(self.serial, LineSettings) else None

    def check(self, kind: str) -> None:
        """Raises SettingError if these keys cannot serve a device of this type."""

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
    found: dict[str, Any] = field(default_factory=dict)  # the device's own settings; this outlasts a reconnection


class Driver:
    """Talks to everything on one port. Any method may raise DeviceError."""

    times_coils: ClassVar[bool] = False  # the device ends a command's on-time by itself
    one_per_unit: ClassVar[bool] = False  # units that share a port can each have a driver of their own
    needed_by = math.inf  # by time.monotonic(). A coil that cannot be read by then may be given as NaN
    round_trip_s = math.inf  # the quickest answer so far
    wants_quiet_field = True  # a field that the device knows its coils to have disturbed is then not valid

    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        self.port, self.channels = port, channels
        self.scanner = Scanner()
        self.timeout_s: float = max(channel.settings.timeout_s for channel in channels)
        self.patience_s = 1.0  # for devices that can go safe by themselves when commands stop
        self.pause: Callable[[float], None] = time.sleep
        self.on_warning: Callable[[str], None] = lambda _message: None

    def start(self) -> str:
        """Set the device up with its actuators safe, and say what it is."""
        raise NotImplementedError

    def read(self, channels: Sequence[Channel]) -> None:
        """Fill each reading, with `valid`. For coils, that is the dipole at this moment."""
        raise NotImplementedError

    def command(self, channel: Channel) -> None:
        raise NotImplementedError

    def make_safe(self) -> None:
        actuators, failures = [channel for channel in self.channels if channel.order.words], []
        for channel in actuators:
            channel.order.memory[:] = 0.0
        for channel in actuators:
            try:
                self.command(channel)
            except DeviceError as error:  # the others must still be told
                failures.append(error)
        if failures:
            raise failures[0]

    def confirm_safe(self, channel: Channel) -> None:
        """Read an actuator back after it was made safe. Raises DeviceError unless it is."""
        self.read([channel])
        before, began = channel.reading.memory[2:].copy(), time.monotonic()
        if channel.type in ("wheel", "cmg_cluster"):  # which show their drive only by how they move
            self.pause(MOTION_WATCHED_S)
            self.read([channel])
        if not channel.reading.valid:
            raise Refusal("its reading is not valid")
        if channel.sheet.is_driven(before, channel.reading.memory[2:], time.monotonic() - began):
            raise Refusal("it is still driven")

    def restore_settings(self) -> None:
        """Undo whatever `start` changed. It is called last, with the actuators safe."""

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
                    self._note_round_trip(deadline)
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
        self._note_round_trip(deadline)
        return reply

    def _note_round_trip(self, deadline: float) -> None:
        self.round_trip_s = min(self.round_trip_s, time.monotonic() - (deadline - self.timeout_s))


def start_when_booted(driver: Driver) -> str:
    """Start it, and try again for `boot_s`, since many boards reboot when their port is opened."""
    deadline = time.monotonic() + max(channel.settings.boot_s for channel in driver.channels)
    while True:
        is_last_try = time.monotonic() >= deadline
        try:
            return driver.start()
        except (DeviceError, ValueError, LookupError):  # a boot loader's chatter may not parse
            if is_last_try:
                raise
        driver.pause(0.1)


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

    def next_unasked(self) -> bytes:
        """What a device that is never polled would send next, for a host that is waiting."""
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
    shares_board: bool = False  # with other drivers, on the one serial line of a board that is also an I2C bridge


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
