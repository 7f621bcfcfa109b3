"""`hil emulate`: standalone emulation of a device that lies on a desk."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from firmware_interfaces.drivers import Channel
from firmware_interfaces.ports import SerialPort
from firmware_interfaces.terminals import open_terminal
from hil.errors import InputError
from hil.tools.standalone import protocol_named
from spacemath.rotations import from_roll_pitch_yaw, from_rotation_vector, rotate
from spacemath.system import would_block
from spacemath.timescales import GPS_WEEK_S, Epoch
from spacemath.vectors import scale

ROOM_FIELD_T, GYRO_BIAS_RAD_S, SITE_M = (20e-6, -5e-6, 40e-6), (3e-4, -2e-4, 1e-4), (3980600.0, -100.0, 4966800.0)
TUMBLE_RAD_S, HARD_IRON_T, COIL_FIELD_T_PER_A_M2 = (4.1, 2.3, 6.7), (3e-6, -2e-6, 1e-6), 1e-4


class StandaloneEmulation:
    """What still sensors read, with a real VN-100's noise, and how actuators respond."""

    def __init__(self, channels: Sequence[Channel], seed: int, tumbles: bool = False, near: Path | None = None) -> None:
        """`near` is the alias of emulated coils that a magnetometer feels."""
        self.channels, self._draw, self._tumbles, self._near = channels, np.random.default_rng(seed), tumbles, near
        self._gps_start_s, self._last_s = Epoch(datetime.now(UTC)).gps_seconds(), 0.0

    def _field(self, now_s: float) -> Any:
        field = np.array(ROOM_FIELD_T)
        if self._tumbles:
            field = np.add(rotate(from_roll_pitch_yaw(scale(TUMBLE_RAD_S, now_s)), ROOM_FIELD_T), HARD_IRON_T)
        if self._near:
            with suppress(OSError, ValueError):  # those coils are not there just now
                field += COIL_FIELD_T_PER_A_M2 * np.fromfile(_dipole_file(self._near), count=3)
        return field

    def update(self, now_s: float) -> None:
        step_s, self._last_s = now_s - self._last_s, now_s
        for channel in self.channels:
            reading, noise = channel.reading, self._draw.normal(size=3)
            reading.valid, reading.time_s = True, now_s
            match channel.type:
                case "magnetometer":
                    reading.field_T = self._field(now_s) + 200e-9 * noise
                case "gyro":
                    reading.rate_rad_s = GYRO_BIAS_RAD_S + 9e-4 * noise
                case "star_tracker":
                    reading.attitude = from_rotation_vector(tuple(5e-5 * noise))
                case "sun_sensor" | "horizon_sensor":
                    reading.direction = 5e-3 * noise[0], 5e-3 * noise[1], 1.0
                case "photodiodes":
                    lit = np.maximum(0.0, np.array(channel.sheet.normals)[:, 2]) if channel.sheet else 0.0
                    reading.memory[2:] = lit + 5e-3 * self._draw.normal(size=reading.words - 2)
                case "gnss" | "crosslink":
                    reading.position_m, reading.velocity_m_s = SITE_M + 1.5 * noise, 0.03 * self._draw.normal(size=3)
                    reading.gps_week, reading.gps_time_of_week_s = divmod(
                        round(self._gps_start_s + now_s, 1), GPS_WEEK_S
                    )
                case "magnetorquer":
                    reading.dipole_A_m2 = channel.order.dipole_A_m2
                case "cmg_cluster":
                    reading.memory[2:] += channel.order.memory * step_s
                case "wheel":
                    reading.speed_rad_s += channel.order.torque_N_m / channel.sheet.spin_inertia_kg_m2 * step_s


def _dipole_file(alias: Path) -> Path:
    """Where emulated coils keep their dipole, for an emulated magnetometer to feel."""
    return alias.with_name(f".{alias.name}.dipole")


def _target_of(path: Path) -> str:
    with suppress(OSError, ValueError):
        return str(path.readlink()) if path.is_symlink() else path.read_text(encoding="ascii")[:100]
    return ""


@contextmanager
def _alias(path: Path, target: str) -> Iterator[None]:
    """A link to a port, or a file that holds a socket's URL."""
    try:
        if _target_of(path).startswith(
            "/dev/" if path.is_symlink() else "socket://"
        ):  # left by an emulator that was killed
            path.unlink()
        if target.startswith("socket://"):
            with path.open("x", encoding="ascii") as file:
                file.write(target)
        else:
            path.symlink_to(target)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        yield
    finally:
        if _target_of(path) == target:
            path.unlink()


def emulate(
    name: str, emulation: StandaloneEmulation, url: str | None, alias: Path | None, check: Callable[[], None]
) -> None:
    """Serve until `check` raises. Prints the port, then each change of an actuator as a line of JSON."""
    channels, settings = emulation.channels, emulation.channels[0].settings
    emulator, dipole = protocol_named(name).emulator(channels), np.zeros(3)
    with ExitStack() as stack:
        port = SerialPort(url, settings.baud, settings.line_settings) if url else open_terminal(is_private=False)
        stack.callback(port.close)
        place = port.url if isinstance(port, SerialPort) else port.path
        if alias is not None:
            stack.enter_context(_alias(alias, place))
            if any(channel.type == "magnetorquer" for channel in channels):
                dipole = np.memmap(_dipole_file(alias), np.float64, "w+", shape=3)
                stack.enter_context(suppress(PermissionError))  # Windows keeps a file that is mapped
                stack.callback(_dipole_file(alias).unlink, missing_ok=True)
        print(f"Emulating {name} on {alias or place}", flush=True)
        began, shown = time.monotonic(), {channel.name: channel.order.memory.tolist() for channel in channels}
        while True:
            check()
            data = port.read(0.002)
            emulator.now_s = time.monotonic() - began
            emulation.update(emulator.now_s)
            if output := emulator.feed(data) + emulator.advance():
                port.write(output)
            for channel in channels:
                if (words := channel.order.memory.tolist()) != shown[channel.name]:
                    shown[channel.name] = words
                    if channel.type == "magnetorquer":
                        dipole[:] = channel.order.dipole_A_m2
                    order = {key: getattr(channel.order, key) for key in channel.order.layout if key != "on_time_s"}
                    say_if_heard(json.dumps({"t_s": round(emulator.now_s, 4), "type": channel.type} | order))


def say_if_heard(line: str) -> None:
    """A reader that has stopped reading must not stop the device."""
    if not would_block(sys.stdout):
        print(line, flush=True)
