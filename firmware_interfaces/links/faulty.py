"""A link that misbehaves on purpose."""

import time
from collections import deque
from dataclasses import dataclass

import numpy as np

from firmware_interfaces.framing import Deframer, frame
from firmware_interfaces.links import Link
from firmware_interfaces.links.serial_line import SerialLink


@dataclass
class LinkFault:
    kind: str  # drop, corrupt, duplicate or delay
    probability: float
    delay_s: float


class FaultyLink:
    """Acts on messages both ways, but delays only those that it sends. Its list of faults may change as it runs."""

    def __init__(self, link: Link, link_faults: list[LinkFault], draw: np.random.Generator) -> None:
        self._link, self._link_faults, self._draw = link, link_faults, draw
        self._held: deque[tuple[float, bytes]] = deque()
        self._arrived: deque[bytes] = deque()

    def _damaged(self, message: bytes) -> bytes:
        data = bytearray(frame(message))
        data[self._draw.integers(1, len(data) - 1)] ^= 1 << int(self._draw.integers(8))
        return bytes(data)

    def _survivors(self, message: bytes, outward: bool) -> list[bytes]:
        for each in self._link_faults:
            if self._draw.random() >= each.probability or (each.kind == "delay" and not outward):
                continue
            if each.kind == "delay":
                self._held.append((time.monotonic() + each.delay_s, message))
            elif each.kind == "corrupt" and outward and isinstance(self._link, SerialLink):
                self._link.port.write(self._damaged(message))
            elif each.kind == "corrupt":  # every transport has a check of its own, which the frame's stands in for
                return Deframer().feed(self._damaged(message))
            return [message, message] if each.kind == "duplicate" else []
        return [message]

    def send(self, message: bytes) -> None:
        for each in self._survivors(message, outward=True):
            self._link.send(each)

    def receive(self, timeout_s: float) -> bytes | None:
        deadline = time.monotonic() + timeout_s
        while not self._arrived:
            while self._held and self._held[0][0] <= time.monotonic():
                self._link.send(self._held.popleft()[1])
            until = min(deadline, self._held[0][0]) if self._held else deadline
            if (message := self._link.receive(max(0.0, until - time.monotonic()))) is not None:
                self._arrived.extend(self._survivors(message, outward=False))
            elif not self._held or time.monotonic() >= deadline:
                return None
            else:
                time.sleep(max(0.0, until - time.monotonic()))
        return self._arrived.popleft()

    def close(self) -> None:
        self._link.close()
