"""Which flag says that a signal has been given a value. Until then it holds a zero, which is no evidence."""

import re
from collections.abc import Mapping

from firmware_interfaces.signals import Cell, Signal
from flightsw.core.computer import Estimates, flag_of

_FROM_FLIGHT_SOFTWARE = {
    "truth.knowledge_error_deg": "attitude_valid",
    "truth.position_error_m": "orbit_valid",
    "truth.arrival_error_m": "tour.arrivals",
    "truth.arrival_speed_m_s": "tour.arrivals",
}
_SIGNAL = re.compile(r"(|[\w-]+\.)(truth|sample|command|flightsw)\.([\w-]+)(.*)")


def flag_for(signal: str, known: Mapping[str, Signal], answered: Cell) -> Cell:
    """`answered` is whether the flight software has answered any tick."""
    always, parts = Cell(value=1.0), _SIGNAL.fullmatch(signal)
    if parts is None or signal.endswith("valid"):
        return answered if parts and parts[2] == "flightsw" else always
    craft, side, name, _ = parts.groups()
    if side == "sample":
        flag = f"sample.{name}.valid"
    elif side == "flightsw":
        flag = f"flightsw.{flag_of(name) if name in Estimates.layout else f'{name}.valid'}"
    else:
        flag = f"flightsw.{_FROM_FLIGHT_SOFTWARE.get(f'{side}.{name}')}"
    if name != "user" and (found := known.get(craft + flag)):
        return found.cell
    return answered if side in ("command", "flightsw") else always
