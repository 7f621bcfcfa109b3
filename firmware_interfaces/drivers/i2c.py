"""An I2C bus: Linux's, or one carried over a serial line, which is how the emulators serve theirs."""

import typing
from collections.abc import Sequence

from firmware_interfaces.drivers.base import Channel, DeviceError, Driver, Emulator
from firmware_interfaces.framing import Deframer, frame
from firmware_interfaces.links.serial_line import SerialLink
from firmware_interfaces.ports import Port, PortError, why_not_opened

WRITE, READ, WRITE_THEN_READ = b"W", b"R", b"X"
ACKNOWLEDGED, NOT_ACKNOWLEDGED = b"A", b"N"


@typing.runtime_checkable
class I2cBus(typing.Protocol):
    """Each call is one transfer, from start to stop. Raises DeviceError if nothing acknowledges."""

    def write_to(self, address: int, data: bytes) -> None: ...

    def read_from(self, address: int, count: int) -> bytes: ...

    def write_then_read(self, address: int, data: bytes, count: int) -> bytes:
        """With a repeated START between the two, and no STOP."""


def is_linux_bus(url: str) -> bool:
    return url.startswith("/dev/i2c")


class LinuxBus:
    """Stands where a port would."""

    def __init__(self, path: str) -> None:
        import smbus2

        self._path, self._messages = path, smbus2.i2c_msg
        try:
            self._bus = smbus2.SMBus(path)
        except OSError as error:
            raise PortError(why_not_opened(path, error)) from None

    def _transfer(self, address: int, *messages: typing.Any) -> bytes:
        try:
            self._bus.i2c_rdwr(*messages)
        except OSError as error:
            raise DeviceError(f"no answer at I2C address 0x{address:02X} ({error.strerror})") from None
        return bytes(messages[-1])

    def write_to(self, address: int, data: bytes) -> None:
        self._transfer(address, self._messages.write(address, data))

    def read_from(self, address: int, count: int) -> bytes:
        return self._transfer(address, self._messages.read(address, count))

    def write_then_read(self, address: int, data: bytes, count: int) -> bytes:
        return self._transfer(address, self._messages.write(address, data), self._messages.read(address, count))

    def write(self, data: bytes) -> None:
        raise PortError(f"{self._path} is an I2C bus, and this driver needs a serial port")

    def read(self, timeout_s: float) -> bytes:
        return b""

    def close(self) -> None:
        self._bus.close()


class BridgedBus:
    def __init__(self, port: Port, timeout_s: float) -> None:
        self._link, self._timeout_s = SerialLink(port), timeout_s

    def _transfer(self, address: int, request: bytes) -> bytes:
        while self._link.receive(0.0) is not None:
            pass  # late answers to earlier transfers
        self._link.send(bytes([address]) + request)
        reply = self._link.receive(self._timeout_s)
        while reply and reply[:1] not in (ACKNOWLEDGED, NOT_ACKNOWLEDGED):  # a late answer of the board's own devices
            reply = self._link.receive(self._timeout_s)
        if reply is None or reply[:1] != ACKNOWLEDGED:
            raise DeviceError(f"no answer at I2C address 0x{address:02X}")
        return reply[1:]

    def write_to(self, address: int, data: bytes) -> None:
        self._transfer(address, WRITE + data)

    def read_from(self, address: int, count: int) -> bytes:
        return self._transfer(address, READ + bytes([count])).ljust(count, b"\xff")

    def write_then_read(self, address: int, data: bytes, count: int) -> bytes:
        return self._transfer(address, WRITE_THEN_READ + bytes([count]) + data).ljust(count, b"\xff")


class I2cDriver(Driver):
    one_per_unit = True

    def __init__(self, port: Port, channels: Sequence[Channel]) -> None:
        super().__init__(port, channels)
        self.bus: I2cBus = port if isinstance(port, I2cBus) else BridgedBus(port, self.timeout_s)


class I2cEmulator(Emulator):
    """Answers at the `address` of each channel."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        self._deframer = Deframer()

    def written(self, address: int, data: bytes) -> None:
        raise NotImplementedError

    def offered(self, address: int, count: int) -> bytes:
        raise NotImplementedError

    def acknowledges(self, address: int, data: bytes) -> bool:
        return bool(data) and any(channel.settings.address == address for channel in self.channels)

    def at(self, address: int, kind: str) -> Channel | None:
        return next((each for each in self.channels if each.settings.address == address and each.type == kind), None)

    def feed(self, data: bytes) -> bytes:
        return b"".join(
            frame(self._transfer(request[0], request[1:2], request[2:])) for request in self._deframer.feed(data)
        )

    def _transfer(self, address: int, action: bytes, data: bytes) -> bytes:
        if not self.acknowledges(address, data) or (action != WRITE and not data):
            return NOT_ACKNOWLEDGED
        if action == WRITE_THEN_READ and len(data) > 1:
            self.written(address, data[1:])
        if action in (READ, WRITE_THEN_READ):
            return ACKNOWLEDGED + self.offered(address, data[0]).ljust(data[0], b"\xff")[: data[0]]
        self.written(address, data)
        return ACKNOWLEDGED
