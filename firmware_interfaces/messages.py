"""The messages of the link protocol, without any I/O. docs/protocol.md is the specification."""

from typing import Any

import msgpack

from firmware_interfaces.bus import Bus

VERSION = 1
MAX_MESSAGE_BYTES = 1 << 20
HELLO, WELCOME, SAMPLES, COMMANDS, BYE = 1, 2, 3, 4, 5
DESCRIBE, DESCRIPTION, ORDER, READING = 6, 7, 8, 9  # between the bench and a board of devices
PREPARING = 10

# Every message is [kind, sequence number, body, ...], and this is the type of each kind's body.
_BODIES = {HELLO: dict, WELCOME: dict, SAMPLES: bytes, COMMANDS: bytes, BYE: str, PREPARING: str}
_BODIES |= {DESCRIBE: dict, DESCRIPTION: dict, ORDER: bytes, READING: bytes}

Message = list[Any]


def decode(data: bytes) -> Message | None:
    """The message, or None for anything that is not one."""
    try:
        message = msgpack.unpackb(data)
        kind, sequence, body = message[:3]
        if type(message) is list and type(body) is _BODIES[kind] and type(sequence) is int and sequence >= 0:
            return message
    except (ValueError, TypeError, KeyError):
        pass
    return None


def describe_side(bus: Bus, period_ns: int, gps_epoch_s: float) -> dict[str, Any]:
    """The body of a HELLO, and the start of a WELCOME."""
    return {"version": VERSION, "period_ns": period_ns, "devices": bus.devices, "gps_epoch_s": gps_epoch_s}


def disagreement(plant: dict[str, Any], flightsw: dict[str, Any]) -> str | None:
    """Why two sides cannot work together, if they cannot."""
    for key, meaning in (("version", "protocol version"), ("period_ns", "period (ns)"), ("devices", "device list")):
        if plant.get(key) != flightsw.get(key):
            return f"the {meaning} differs: the plant has {plant.get(key)!s:.500}, the flight software {flightsw.get(key)!s:.500}"
    if "gps_epoch_s" in flightsw and plant.get("gps_epoch_s") != flightsw["gps_epoch_s"]:
        return "run.epoch differs between the plant and the flight software"
    return None
