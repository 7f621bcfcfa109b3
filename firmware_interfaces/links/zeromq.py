"""Messages over a ZeroMQ PAIR socket. The plant binds and the flight software connects, in either order."""

import math
from pathlib import Path
from typing import Any

import zmq

from firmware_interfaces.messages import MAX_MESSAGE_BYTES
from firmware_interfaces.ports import PortError

SIDES = ("plant", "flightsw")
_DONT_WAIT = int(zmq.DONTWAIT)


class ZmqLink:
    def __init__(self, address: str, binds: bool, keys_folder: Path | None = None) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PAIR)
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._socket.linger = 200  # long enough for a BYE to leave
        self._socket.reconnect_ivl = 10
        self._socket.ipv6 = "[" in address
        self._timeout_s = -1.0
        self._authenticator: Any = None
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
        from zmq.auth.thread import ThreadAuthenticator

        own, peer = SIDES if is_plant else reversed(SIDES)
        self._socket.curve_publickey, self._socket.curve_secretkey = load_certificate(folder / f"{own}.key_secret")
        peer_key, _ = load_certificate(folder / f"{peer}.key")
        if is_plant:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=_OnlyKey(peer_key))
            self._socket.curve_server = True
        else:
            self._socket.curve_serverkey = peer_key

    def send(self, message: bytes) -> None:
        try:  # noqa: SIM105  # suppress() is too slow for the loop
            self._send(message, _DONT_WAIT)
        except zmq.Again:
            pass  # no peer yet, or any more: the session retries or gives up

    def receive(self, timeout_s: float) -> bytes | None:
        if timeout_s != self._timeout_s:
            self._socket.rcvtimeo = math.ceil(timeout_s * 1000)
            self._timeout_s = timeout_s
        try:
            return self._socket.recv()
        except zmq.Again:
            return None

    def close(self) -> None:
        self._socket.close()
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.term()


class _OnlyKey:
    def __init__(self, key: bytes) -> None:
        self._key = key

    def callback(self, _domain: str, key: bytes) -> bool:
        return key == self._key


def create_keys(folder: Path) -> None:
    """A CURVE key pair for each side, in a new folder that only its owner can read."""
    from zmq.auth import create_certificates

    folder.mkdir(mode=0o700, parents=True)
    for side in SIDES:
        create_certificates(folder, side)
