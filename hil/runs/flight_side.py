"""`hil flightsw`: the flight software as a process of its own. Nothing here may import the plant."""

import logging
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from firmware_interfaces.events import RunAborted
from firmware_interfaces.flight_session import serve
from firmware_interfaces.links.opening import open_link
from firmware_interfaces.ports import PortError
from firmware_interfaces.user_code.last_resort import recorded_by
from firmware_interfaces.user_code.watchdog import Watchdog
from flightsw.assembly import FlightSoftware
from hil.errors import InputError
from hil.loop.interrupts import deferred_interrupts
from hil.runs.flight_child import await_scenario
from hil.scenario.bundled import locate
from hil.scenario.common import Mission, read_mission
from hil.scenario.document import Document
from hil.scenario.seeding import seeded_for
from hil.scenario.validation import settle
from spacemath.constants import NS_PER_S
from spacemath.settings import SettingError
from spacemath.system import parent_watch

log = logging.getLogger("hil")


def fly_alone(scenario: str, overrides: Mapping[str, Any], parent: int | None) -> None:
    """Serve one run. `parent` is the plant's process, if that started this one."""
    if parent is not None:
        log.setLevel(logging.WARNING)
        import spacemath.compiled.loader  # noqa: F401  while the plant is still reading the scenario

        if not (scenario := await_scenario()):
            return
    document = Document()
    document.add_file(locate(scenario, Path()))
    document.override(overrides)
    mission = settle(document, _read)
    with seeded_for(document), recorded_by():
        _serve(mission, settle(document, lambda _: mission.flight_software()), parent)


def _serve(mission: Mission, software: FlightSoftware, parent: int | None) -> None:
    # Just before the plant would give up, Python that is stuck can still say where. A plant elsewhere may wait longer.
    Watchdog.default_s = 0.95 * mission.link.timeout_s if parent else max(Watchdog.default_s, mission.link.timeout_s)
    try:
        link, place = open_link(mission.link, is_plant=False)
    except PortError as error:
        raise InputError(str(error)) from None

    is_orphaned = parent and parent_watch(parent)
    with closing(link), deferred_interrupts() as check_interrupts:

        def watch() -> None:
            check_interrupts()
            if is_orphaned and is_orphaned():
                raise RunAborted("the plant has gone")

        log.info("Flight software is waiting for the plant at %s", place)
        serve(link, software, mission.link, watch, mission.period_ns / NS_PER_S / mission.realtime.speed)


def _read(document: Document) -> Mission:
    mission = read_mission(document)
    if mission.link.type == "inproc":
        raise SettingError("link.type", "one side alone needs zmq or serial")
    return mission
