"""The [link] table."""

import ipaddress
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spacemath.settings import Count, Flag, Positive, SettingError, Settings, Text, Time

DEFAULT_ADDRESS = "tcp://127.0.0.1:5556"
Baud = Annotated[Count, Field(ge=300, le=100_000_000)]


class LinkSettings(Settings):
    type: Literal["zmq", "serial", "inproc"] = "zmq"
    """How plant and flight software talk. `--link` sets it."""
    address: Text | None = None
    """Where the plant listens for ZeroMQ. By default it is a private socket, or tcp://127.0.0.1:5556 for a side that
    runs alone."""
    keys_folder: Text | None = None
    """The CURVE keys from `hil keys FOLDER`, which an address beyond this computer needs."""
    allow_unencrypted: Flag | None = None
    """Allows such an address without keys."""
    port: Text | None = None
    """The plant's serial port, as any pyserial URL. By default it is a pseudo-terminal."""
    flightsw_port: Text | None = None
    """The cable's other end, if both are on this computer."""
    baud: Baud | None = None
    """The serial line's bits a second, 115200 by default."""
    timeout_s: Positive = 5.0
    """The silence after which a run aborts."""
    connect_timeout_s: Positive = 120.0
    """The same, before the run has started. The time that a side spends compiling does not count."""
    share_core: Flag = True
    """In lockstep, holds both sides on one core, which is quicker. Turn it off for a controller that uses several."""
    hold_s: Time = 1.0
    """How long the last command is held when answers are late or cut off. Actuators then go safe."""
    retry_s: Annotated[Positive, Field(ge=1e-3)] = 0.1
    """The wait before an unanswered message is sent again."""

    @model_validator(mode="after")
    def _keys_fit_the_type(self) -> Self:
        self.only_with("type", self.type == "zmq", "address", "keys_folder", "allow_unencrypted")
        self.only_with("type", self.type == "serial", "port", "flightsw_port", "baud")
        if self.type == "serial":
            self.baud = self.baud or 115200
        if self.flightsw_port:
            self.need("as the other end of flightsw_port", "port")
        if self.address and not (stays_on_this_computer(self.address) or self.keys_folder or self.allow_unencrypted):
            raise SettingError(
                "address",
                "reaches beyond this computer, where anyone could command the actuators. "
                "Set link.keys_folder (make it with `hil keys FOLDER`), or link.allow_unencrypted = true",
            )
        return self

    @property
    def silence_hint(self) -> str:
        """CURVE drops a peer with other keys without a word."""
        hint = ". A likely cause is a wrong CURVE key: both sides need link.keys_folder from the same `hil keys`"
        return hint if self.keys_folder else ""


def stays_on_this_computer(address: str, key: str = "address") -> bool:
    scheme, _, place = address.partition("://")
    if scheme == "ipc" and place:
        return True
    host, _, port = place.rpartition(":")
    if scheme != "tcp" or not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise SettingError(key, f"should look like {DEFAULT_ADDRESS} or ipc://PATH")
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
