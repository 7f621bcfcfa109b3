"""Vendor protocols. Each has a module with a codec, a driver and an emulator, and a word in BUILT_IN.

The names here are the public interface for drivers of your own; see docs/drivers.md.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from firmware_interfaces.drivers.base import Channel, DeviceError, Driver, Emulator, Hardware, Protocol, Refusal
from firmware_interfaces.drivers.scanner import INCOMPLETE, Message, Scanner

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

__all__ = [
    "INCOMPLETE",
    "Channel",
    "DeviceError",
    "Driver",
    "Emulator",
    "Hardware",
    "Message",
    "Protocol",
    "Refusal",
    "Scanner",
]

CHIP_DRIVERS = ("lsm6dsox", "lis2mdl", "lis3mdl", "lsm9ds1", "mpu6050", "icm20948", "bno055", "circuitpython")
RESERVED = ("vn100", "novatel", "ubx", "nsp", "pololu", "imtq", "rm3100", "scpi", "hil")
BUILT_IN = (*RESERVED, "arduino", "text", *CHIP_DRIVERS)  # a plug-in may have had any other name first, and keeps it
ENTRY_POINT_GROUP = "adcs_hil.drivers"


@cache
def _plug_ins() -> "EntryPoints":
    from importlib.metadata import entry_points

    return entry_points(group=ENTRY_POINT_GROUP)


def protocol_names() -> tuple[str, ...]:
    return tuple(dict.fromkeys([*BUILT_IN, *sorted(_plug_ins().names)]))


def is_built_in(name: str) -> bool:
    return name in RESERVED or (name in BUILT_IN and name not in _plug_ins().names)


@cache
def find_protocol(name: str) -> Protocol:
    """Raises KeyError for an unknown name, and ValueError for a plug-in that is broken."""
    if is_built_in(name):
        module = import_module(f"{__name__}.{'circuitpython' if name in CHIP_DRIVERS else name}")
        return module.PROTOCOLS[name] if name in CHIP_DRIVERS else module.PROTOCOL  # type: ignore[no-any-return]
    entry = _plug_ins()[name]
    try:
        found = entry.load()
    except (Exception, SystemExit) as error:
        raise ValueError(f"the driver {name} ({entry.value}) cannot be loaded: {error!r}") from None
    if not isinstance(found, Protocol):
        raise ValueError(f"the driver {name} ({entry.value}) is not a Protocol")
    return found


class HardwareTables(Mapping[str, type[Hardware]]):
    """The settings class of each driver, imported when it is asked for."""

    def __getitem__(self, name: str) -> type[Hardware]:
        return find_protocol(name).settings

    def __iter__(self) -> Iterator[str]:
        return iter(protocol_names())

    def __len__(self) -> int:
        return len(protocol_names())
