"""Byte streams, and serial ports by pyserial URL."""

import errno
import select
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal, Protocol

import serial

from spacemath.settings import Settings

BITS_PER_BYTE = 10  # 8N1
WAIT_SLICE_S = 0.002
CHUNK = 65536


class PortError(OSError):
    """A port cannot be opened or has gone. The message says what to do about it."""


class Port(Protocol):
    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes:
        """Whatever has arrived, as soon as anything has; empty after the time-out."""

    def close(self) -> None: ...


class LineSettings(Settings):
    """How a serial line frames its bytes."""

    data_bits: Literal[7, 8] = 8
    """The bits in each character."""
    parity: Literal["none", "even", "odd"] = "none"
    """The parity bit."""
    stop_bits: Literal[1, 2] = 1
    """The bits that end each character."""
    flow_control: Literal["none", "rts_cts", "dsr_dtr", "xon_xoff"] = "none"
    """The handshake."""


class SerialPort:
    def __init__(self, url: str, baud: int, line: LineSettings | None = None) -> None:
        self.url, line = url, line or LineSettings()
        url, _, password = _followed(url).partition("#") if "://" in _followed(url) else (url, "", "")
        self.while_waiting: Callable[[], None] | None = None  # may raise, to end a wait early
        try:
            self._serial = serial.serial_for_url(
                url,
                baudrate=baud,
                bytesize=line.data_bits,
                parity=line.parity[0].upper(),
                stopbits=line.stop_bits,
                rtscts=line.flow_control == "rts_cts",
                dsrdtr=line.flow_control == "dsr_dtr",
                xonxoff=line.flow_control == "xon_xoff",
                timeout=WAIT_SLICE_S,  # never changed, since pyserial would set the whole port up again
                write_timeout=None if url.lower().startswith("rfc2217:") else 1.0,
                exclusive=True,
            )
        except (OSError, ValueError, NotImplementedError) as error:
            raise PortError(why_not_opened(url, error)) from None
        try:
            self._descriptor: int | None = self._serial.fileno()
            self._serial.timeout = 0.0  # select() does the waiting
        except OSError:
            self._descriptor = None
        if password:
            self.write(password.encode())

    def write(self, data: bytes) -> None:
        try:
            with suppress(serial.SerialTimeoutException):  # nobody is reading; the protocol above retries or gives up
                self._serial.write(data)
        except OSError as error:
            raise PortError(f"{self.url} has gone ({error})") from None

    def read(self, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while not (data := self._read_within(min(timeout_s, WAIT_SLICE_S) if self.while_waiting else timeout_s)):
            if (timeout_s := deadline - time.monotonic()) <= 0.0:
                break
            if self.while_waiting:
                self.while_waiting()
        return data

    def _read_within(self, wait_s: float) -> bytes:
        try:
            if self._descriptor is None:
                return self._serial.read(self._serial.in_waiting or int(wait_s > 0.0))
            return self._serial.read(CHUNK) if select.select([self._descriptor], [], [], wait_s)[0] else b""
        except OSError as error:
            raise PortError(f"{self.url} has gone ({error})") from None

    def close(self) -> None:
        with suppress(OSError):
            self._serial.close()


def _followed(url: str) -> str:
    """Where there are no pseudo-terminals, `hil emulate --as` leaves a small file that holds its socket's URL."""
    with suppress(OSError, ValueError):
        if Path(url).is_file() and Path(url).stat().st_size < 100 and Path(url).read_bytes().startswith(b"socket://"):
            return Path(url).read_text(encoding="ascii")
    return url


def why_not_opened(url: str, error: Exception) -> str:
    code, on_i2c = getattr(error, "errno", None), url.startswith("/dev/i2c")
    if "could not open port" in str(error) and code is None:  # as on Windows, where access is denied to a port in use
        code = {"FileNotFoundError": errno.ENOENT, "PermissionError": errno.EBUSY}.get(
            str(error).partition(": ")[2].partition("(")[0]
        )
    if code == errno.EACCES:
        return f"no permission to open {url}. Join its group (sudo usermod -aG {'i2c' if on_i2c else 'dialout'} $USER), then log in again"
    if code in (errno.EAGAIN, errno.EBUSY):
        return f"{url} is in use by another program"
    if code == errno.ENOENT:
        present = ""
        with suppress(Exception):  # the listing is only a help, and fails on some systems
            from serial.tools.list_ports import comports

            present = ", ".join(f"{port.device} ({port.description})" for port in sorted(comports()))
        present = ", ".join(map(str, sorted(Path("/dev").glob("i2c-*")))) if on_i2c else present
        return f"there is no port {url}. Ports present: {present or 'none'}"
    return f"cannot open {url}: {error}"
