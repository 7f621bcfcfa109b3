"""The [link] table."""

import ipaddress
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spacemath.settings import Count, Flag, Positive, SettingError, Settings, Text, Time

DEFAULT_ADDRESS = "tcp://127.0.0.1:5556"
Baud = Annotated[Count, Field(ge=300, le=100_000_000)]


class LinkSettings(Settings):
    type: Literal["zmq", "serial", "inproc"] = "zmq"
    address: Text | None = None
    keys_folder: Text | None = None
    allow_unencrypted: Flag | None = None
    port: Text | None = None
    flightsw_port: Text | None = None
    baud: Baud | None = None
    timeout_s: Positive = 5.0
    connect_timeout_s: Positive = 120.0
    share_core: Flag = True
    hold_s: Time = 1.0
    retry_s: Annotated[Positive, Field(ge=1e-3)] = 0.1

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
