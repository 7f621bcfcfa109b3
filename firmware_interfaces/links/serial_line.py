"""Messages over a byte stream."""

import time
from collections import deque

from firmware_interfaces.framing import Deframer, frame
from firmware_interfaces.ports import Port


class SerialLink:
    def __init__(self, port: Port) -> None:
        self.port = port
        self._deframer = Deframer()
        self._arrived: deque[bytes] = deque()

    def send(self, message: bytes) -> None:
        self.port.write(frame(message))

    def receive(self, timeout_s: float) -> bytes | None:
        deadline = time.monotonic() + timeout_s
        while not self._arrived:
            self._arrived.extend(self._deframer.feed(self.port.read(timeout_s)))
            timeout_s = deadline - time.monotonic()
            if timeout_s <= 0.0:
                break
        return self._arrived.popleft() if self._arrived else None

    def close(self) -> None:
        self.port.close()
