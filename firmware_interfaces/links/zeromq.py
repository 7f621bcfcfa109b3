"""Messages over a ZeroMQ PAIR socket. The plant binds and the flight software connects, in either order."""

import ctypes
import math
import sys
import time
import weakref
from functools import cache
from pathlib import Path
from typing import Any

import zmq

from firmware_interfaces.links.native import NativeSocket
from firmware_interfaces.messages import MAX_MESSAGE_BYTES
from firmware_interfaces.ports import PortError
from spacemath.compiled.task import INTERPRETED

SIDES = ("plant", "flightsw")
LINGER_MS = 200  # long enough for a BYE to leave
_DONT_WAIT = int(zmq.DONTWAIT)


class ZmqLink:
    def __init__(self, address: str, binds: bool, keys_folder: Path | None = None) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PAIR)
        self._sockets = [self._socket]
        # Left to the cycle collector, a context would wait for ever on sockets that it can no longer find.
        self._close = weakref.finalize(self, _destroy, self._context, self._sockets)
        self._close.atexit = False
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._socket.reconnect_ivl = 10
        self._socket.ipv6 = "[" in address
        self._timeout_s = -1.0
        self._authenticator: Any = None
        self._peer_key = b""
        # pyzmq's Python wrapper of send() costs as much as a whole tick of physics.
        self._send = super(zmq.Socket, self._socket).send
        try:
            if keys_folder is not None:
                self._encrypt(keys_folder, binds)
            (self._socket.bind if binds else self._socket.connect)(address.replace("://localhost:", "://127.0.0.1:"))
        except (zmq.ZMQError, OSError, ValueError) as error:
            self.close()
            raise PortError(f"cannot open the link at {address}: {error}") from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def _encrypt(self, folder: Path, is_plant: bool) -> None:
        from zmq.auth import load_certificate
        from zmq.utils import z85

        own, peer = SIDES if is_plant else reversed(SIDES)
        self._socket.curve_publickey, self._socket.curve_secretkey = load_certificate(folder / f"{own}.key_secret")
        peer_key, _ = load_certificate(folder / f"{peer}.key")
        if is_plant:
            self._authenticator, self._peer_key = self._context.socket(zmq.REP), z85.decode(peer_key)
            self._sockets.append(self._authenticator)
            self._authenticator.bind("inproc://zeromq.zap.01")
            self._socket.curve_server = True
        else:
            self._socket.curve_serverkey = peer_key

    def _admit_callers(self, timeout_s: float) -> bool:
        """ZeroMQ asks, by its authentication protocol, whether each caller's key is the one. Returns whether a message has come."""
        deadline = time.monotonic() + timeout_s
        while True:
            ready = zmq.select([self._socket, self._authenticator], [], [], max(0.0, deadline - time.monotonic()))[0]
            if self._authenticator not in ready:
                return bool(ready)
            version, sequence, *_, key = self._authenticator.recv_multipart()
            verdict = b"200" if key == self._peer_key else b"400"
            self._authenticator.send_multipart([version, sequence, verdict, b"", b"", b""])
            if time.monotonic() > deadline:
                return self._socket in ready

    def native(self, timeout_s: float) -> NativeSocket | None:
        """For machine code to use it without Python. None where pyzmq does not let libzmq's own functions be found."""
        if (functions := _libzmq()) is None:
            return None
        self._wait_for(timeout_s)
        return NativeSocket(handle=self._socket.underlying, send=functions[0], receive=functions[1])

    def _wait_for(self, timeout_s: float) -> None:
        if timeout_s != self._timeout_s:
            self._socket.rcvtimeo = math.ceil(timeout_s * 1000)
            self._timeout_s = timeout_s

    def send(self, message: bytes) -> None:
        try:  # noqa: SIM105  # suppress() is too slow for the loop
            self._send(message, _DONT_WAIT)
        except zmq.Again:
            pass  # no peer yet, or any more: the session retries or gives up

    def receive(self, timeout_s: float) -> bytes | None:
        if self._authenticator is not None and not self._admit_callers(timeout_s):
            return None
        self._wait_for(timeout_s)
        try:
            return self._socket.recv()
        except zmq.Again:
            return None

    def close(self) -> None:
        self._close()


def _destroy(context: Any, sockets: list[Any]) -> None:
    for socket in sockets:
        socket.close(LINGER_MS)
    context.term()


@cache
def _libzmq() -> tuple[int, int] | None:
    """The addresses of zmq_send and zmq_recv, in the very library that pyzmq uses."""
    try:
        library = ctypes.CDLL(sys.modules[zmq.backend.Socket.__module__].__file__)
        send, receive = (ctypes.cast(each, ctypes.c_void_p).value or 0 for each in (library.zmq_send, library.zmq_recv))
    except (OSError, AttributeError):
        return None
    return None if INTERPRETED else (send, receive)


def create_keys(folder: Path) -> None:
    """A CURVE key pair for each side, in a new folder that only its owner can read."""
    from zmq.auth import create_certificates

    folder.mkdir(mode=0o700, parents=True)
    for side in SIDES:
        create_certificates(folder, side)
