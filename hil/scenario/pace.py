"""Whether a scenario runs in real time, and whether it can."""

import math

from firmware_interfaces.bus import Bus
from firmware_interfaces.links.settings import stays_on_this_computer
from firmware_interfaces.ports import BITS_PER_BYTE
from hil.scenario.common import Mission
from hil.scenario.model import ScenarioTables
from spacemath.constants import NS_PER_S
from spacemath.settings import SettingError

FRAME_BYTES = 18  # round the body of a message
LINE_SHARE = 0.8  # of a period; the rest is for computing
USUAL_BAUDS = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 2_000_000, 3_000_000)


def settle_pace(tables: ScenarioTables, mission: Mission) -> None:
    """A real device cannot wait, so it brings real time with it; nor can it be repeated, so its samples are recorded."""
    realtime, real = mission.realtime, tables.real_types()
    realtime.enabled |= bool(real)
    tables.run.record_inputs |= bool(real)
    if not realtime.enabled and (idle := realtime.model_dump(exclude_defaults=True)):
        raise SettingError(f"realtime.{min(idle)}", "has no effect without --realtime", idle_by="realtime.enabled")
    if realtime.speed != 1.0 and real & {"wheel", "cmg_cluster"}:
        raise SettingError("realtime.speed", "must be 1 with a real rotor, which spins up by the real clock")
    address = realtime.publish_address
    if address and not (stays_on_this_computer(address, "realtime.publish_address") or mission.link.allow_unencrypted):
        raise SettingError(
            "realtime.publish_address", "reaches beyond this computer, which needs link.allow_unencrypted = true"
        )
    tables.realtime = realtime if realtime.enabled else None


def bits_per_tick(bus: Bus, telemetry_words: int) -> float:
    body = 8 * (len(bus.sample_words) + len(bus.command_words) + telemetry_words)
    return BITS_PER_BYTE * (body * 255 / 254 + 2 * FRAME_BYTES)


def check_serial_speed(mission: Mission, telemetry_words: int) -> None:
    if not (mission.realtime.enabled and mission.link.baud):
        return
    period_s = mission.period_ns / NS_PER_S / mission.realtime.speed
    needed = math.ceil(bits_per_tick(Bus(mission.devices), telemetry_words) / (LINE_SHARE * period_s))
    if mission.link.baud < needed:
        usual = next((f", such as {baud}" for baud in USUAL_BAUDS if baud >= needed), "")
        cause = (
            f"{mission.link.baud} is too slow for a tick every {period_s:g} s, which needs {needed} baud or more{usual}"
        )
        raise SettingError("link.baud", cause)
