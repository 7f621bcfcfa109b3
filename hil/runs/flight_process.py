"""The link as the plant holds it, with the flight software at its far end started if need be."""

import logging
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import tomli_w

from firmware_interfaces.events import FlightSoftwareFailed
from firmware_interfaces.links import Link
from firmware_interfaces.links.opening import open_link
from firmware_interfaces.links.settings import LinkSettings
from firmware_interfaces.ports import PortError
from hil.errors import InputError
from hil.loop.one_core import current_core, sharing
from hil.runs.flight_child import FlightChild
from hil.runs.scenario import Scenario
from hil.scenario.common import public_tables
from spacemath.system import HAS_LOCAL_SOCKETS

log = logging.getLogger("hil")
LONGEST_SOCKET_PATH = 100


class FarEnd(NamedTuple):
    link: Link
    check: Callable[[], None] = lambda: None  # raises RunAborted if the flight software is known to be dead
    share_core: Callable[[], None] = lambda: None


def connect(scenario: Scenario, plant_alone: bool, stack: ExitStack, child: FlightChild | None) -> FarEnd:
    settings = scenario.mission.link
    if plant_alone:
        link, place = _open(settings, stack)
        log.info("The plant is waiting for flight software at %s", place)
        return FarEnd(link)
    if settings.port and not settings.flightsw_port:
        raise InputError(
            "link.port: leads to another computer, so start this side with `hil plant`. "
            "To run both sides here, name the other end of the cable in link.flightsw_port"
        )

    private = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hil-")))
    if settings.type == "zmq" and settings.address is None:
        settings = _private_zeromq(settings, private)
    link, place = _open(settings, stack, is_private=True)
    far_end = settings.changed(address=place) if settings.type == "zmq" else settings.changed(port=place)
    tables = public_tables(scenario.resolved()) | {"link": far_end.model_dump(exclude_none=True)}
    tables["run"]["seed"] = scenario.tables.run.seed  # for the generators that users' Python draws from
    (private / "flightsw.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")

    core = current_core()  # this process has been busy, so other runs are unlikely to be on it
    child = child or FlightChild()
    stack.callback(child.close)
    child.fly(private / "flightsw.toml")
    process = child.process

    def check() -> None:
        if (status := process.poll()) is not None:
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            raise FlightSoftwareFailed(f"the flight software {how}")

    def share_core() -> None:
        if core is not None and settings.share_core:
            stack.enter_context(sharing(core, process.pid))

    return FarEnd(link, check, share_core)


def _private_zeromq(settings: LinkSettings, folder: Path) -> LinkSettings:
    """So that runs side by side never meet. Any local user could reach a TCP port, so that has keys of its own."""
    if HAS_LOCAL_SOCKETS and len(os.fsencode(folder / "link")) < LONGEST_SOCKET_PATH:
        return settings.changed(address=f"ipc://{folder / 'link'}")
    from firmware_interfaces.links.zeromq import create_keys

    create_keys(folder / "keys")
    return settings.changed(address="tcp://127.0.0.1:*", keys_folder=str(folder / "keys"))


def _open(settings: LinkSettings, stack: ExitStack, is_private: bool = False) -> tuple[Link, str]:
    try:
        link, place = open_link(settings, is_plant=True, is_private=is_private)
    except PortError as error:
        raise InputError(str(error)) from None
    return stack.enter_context(closing(link)), place
