"""Opens one end of the link that a scenario describes."""

from pathlib import Path

from firmware_interfaces.links import Link
from firmware_interfaces.links.serial_line import SerialLink
from firmware_interfaces.links.settings import DEFAULT_ADDRESS, LinkSettings
from firmware_interfaces.ports import SerialPort
from firmware_interfaces.terminals import open_terminal


def open_link(settings: LinkSettings, is_plant: bool, is_private: bool = False) -> tuple[Link, str]:
    """The link, and where it is. Raises PortError."""
    if settings.type == "serial":
        url = settings.port if is_plant else settings.flightsw_port or settings.port
        if url is None:
            terminal = open_terminal(is_private)
            return SerialLink(terminal), terminal.path
        return SerialLink(SerialPort(url, settings.baud or 0)), url
    from firmware_interfaces.links.zeromq import ZmqLink

    link = ZmqLink(
        settings.address or DEFAULT_ADDRESS, is_plant, Path(settings.keys_folder) if settings.keys_folder else None
    )
    return link, link.address
