"""A link to a flight computer that knows nothing of the craft's power switches, which then leave everything on."""

import msgpack
import numpy as np

from firmware_interfaces.bus import Bus
from firmware_interfaces.links import Link
from firmware_interfaces.messages import COMMANDS, SAMPLES, decode


def without_switches(devices: list[list[str]]) -> list[list[str]]:
    return [[name, kind] for name, kind in devices if kind != "power_switch"]


class UnswitchedLink:
    """Takes their records out of the samples, and puts zeros for them among the commands."""

    def __init__(self, link: Link, bus: Bus) -> None:
        self._link = link
        self._sample_bytes = np.repeat(bus.of_switches(bus.samples) == 0.0, bus.sample_words.itemsize)
        self._command_bytes = np.repeat(bus.of_switches(bus.commands) == 0.0, bus.command_words.itemsize)

    def send(self, message: bytes) -> None:
        if (parts := decode(message)) and parts[0] == SAMPLES:
            parts[2] = np.frombuffer(parts[2], np.uint8)[self._sample_bytes].tobytes()
            message = msgpack.packb(parts)
        self._link.send(message)

    def receive(self, timeout_s: float) -> bytes | None:
        message, size = self._link.receive(timeout_s), self._command_bytes.sum()
        if message and (parts := decode(message)) and parts[0] == COMMANDS and len(parts[2]) >= size:
            commands = np.zeros(len(self._command_bytes), np.uint8)
            commands[self._command_bytes] = np.frombuffer(parts[2], np.uint8, size)
            parts[2] = commands.tobytes() + parts[2][size:]
            message = msgpack.packb(parts)
        return message

    def close(self) -> None:
        self._link.close()
