"""Virtual cables: one end is held here, and the other is a serial port at `path`."""

import hmac
import os
import secrets
import select
import socket
import time
from contextlib import suppress

from firmware_interfaces.ports import CHUNK
from spacemath.system import HAS_PSEUDO_TERMINALS

_PARTING_S = 0.3
_MOST_CALLERS = 16


class PseudoTerminal:
    """One end of a virtual cable. The other end is a serial port at `path`."""

    def __init__(self) -> None:
        import tty

        self._near, self._far = os.openpty()  # the far end stays open, so that its user may come and go
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.path = os.ttyname(self._far)

    def write(self, data: bytes) -> None:
        while data:
            try:
                data = data[os.write(self._near, data) :]
            except BlockingIOError:
                if not select.select([], [self._near], [], 0.05)[1]:
                    return  # nobody is reading: as on a cable, the bytes are lost

    def read(self, timeout_s: float) -> bytes:
        return os.read(self._near, CHUNK) if select.select([self._near], [], [], timeout_s)[0] else b""

    def close(self) -> None:
        """Unlike a cable's, bytes that are still unread go with it, so the far end is given a moment."""
        deadline = time.monotonic() + _PARTING_S
        while select.select([self._far], [], [], 0.0)[0] and time.monotonic() < deadline:
            time.sleep(0.005)
        os.close(self._near)
        os.close(self._far)


class SocketTerminal:
    """The same on a loopback socket. Any local user can reach that, so a private one serves only a caller with its password."""

    def __init__(self, is_private: bool) -> None:
        self._listener, self._password = socket.create_server(("127.0.0.1", 0)), secrets.token_hex(16) * is_private
        self._callers: dict[socket.socket, bytes] = {}  # with what each has said so far
        self._far: socket.socket | None = None
        self._is_early = True
        self.path = f"socket://127.0.0.1:{self._listener.getsockname()[1]}" + f"#{self._password}" * is_private

    def _receive(self, caller: socket.socket, most: int) -> bytes:
        with suppress(OSError):
            if data := caller.recv(most):
                return data
        self._far = None if caller is self._far else self._far
        self._callers.pop(caller, None)
        caller.close()
        return b""

    def _admit(self, ready: socket.socket) -> None:
        if ready is self._listener:
            ready = self._listener.accept()[0]
            ready.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            ready.settimeout(0.05)
            self._callers[ready] = b""
        elif said := self._receive(ready, len(self._password) - len(self._callers[ready])):
            self._callers[ready] += said
        if ready in self._callers and len(self._callers[ready]) == len(self._password):
            if hmac.compare_digest(self._callers.pop(ready), self._password.encode()):
                ready, self._far = self._far or socket.socket(), ready
            ready.close()
        if len(self._callers) > _MOST_CALLERS:
            self._callers.pop(oldest := next(iter(self._callers)))
            oldest.close()

    def write(self, data: bytes) -> None:
        while self._far is None and (
            ready := select.select([self._listener, *self._callers], [], [], 0.05 * self._is_early)[0]
        ):
            self._admit(ready[0])
        self._is_early = False  # the first bytes wait a moment for a caller that is on its way
        with suppress(OSError):  # nobody is reading: as on a cable, the bytes are lost
            if self._far:
                self._far.sendall(data)

    def read(self, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while ready := select.select([*filter(None, [self._far]), self._listener, *self._callers], [], [], timeout_s)[
            0
        ]:
            if ready[0] is self._far:
                return self._receive(ready[0], CHUNK)
            self._admit(ready[0])
            timeout_s = max(0.0, deadline - time.monotonic())
        return b""

    def close(self) -> None:
        for each in filter(None, [self._far, self._listener, *self._callers]):
            each.close()


def open_terminal(is_private: bool) -> PseudoTerminal | SocketTerminal:
    return PseudoTerminal() if HAS_PSEUDO_TERMINALS else SocketTerminal(is_private)
