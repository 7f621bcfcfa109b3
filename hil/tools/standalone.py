"""Channels for a device on its own, with no scenario, as `hil emulate` and `hil probe` need."""

from collections.abc import Mapping, Sequence
from typing import Any

from firmware_interfaces.datasheets import DATASHEETS
from firmware_interfaces.drivers import Channel, Protocol, find_protocol, protocol_names
from firmware_interfaces.records import CageCommand, CageSample
from hil.errors import InputError
from hil.scenario.document import Document
from hil.scenario.validation import settle, validate
from spacemath.settings import SettingError, suggestion

_SHEETS: dict[str, dict[str, Any]] = {
    "magnetorquer": {"max_dipole_A_m2": 0.2},
    "wheel": {"axis": [0, 0, 1], "spin_inertia_kg_m2": 2e-5},
    "cmg_cluster": {"layout": "scissored", "momentum_N_m_s": 1.0},
    "thruster": {"axis": [0, 0, 1], "thrust_N": 1.0, "exhaust_speed_m_s": 1e3},
    "crosslink": {"peer": "main"},
    "gnss": {"noise_m": 1.5, "velocity_noise_m_s": 0.03},
}


def protocol_named(name: str) -> Protocol:
    if name not in protocol_names():
        raise InputError(f"{name}: is no protocol{suggestion(name, protocol_names())}")
    try:
        return find_protocol(name)
    except ValueError as error:
        raise InputError(str(error)) from None


def standalone_channels(
    name: str, types: Sequence[str], keys: Mapping[str, Any], source: str = "real"
) -> list[Channel]:
    """`keys` are those of a hardware table, or of the devices' data sheets."""
    protocol, channels = protocol_named(name), []
    if stray := set(types) - set(protocol.types):
        raise InputError(f"--type {min(stray)}: {name} serves only {', '.join(protocol.types)}")
    usual = [kind for kind in protocol.types if len(protocol.types) < 4 or kind in ("magnetometer", "magnetorquer")]
    for kind in types or (["magnetometer"] if name in ("text", "circuitpython") else usual):
        sheet = DATASHEETS.get(kind)
        own = {key: value for key, value in keys.items() if sheet and key in sheet.spellings()}
        others = {key for each in protocol.types if each in DATASHEETS for key in DATASHEETS[each].spellings()}
        others -= protocol.settings.spellings().keys()
        settings = _checked(protocol.settings, {"driver": name} | {k: v for k, v in keys.items() if k not in others})
        try:
            type(settings).check(settings.changed(source=source), kind)
        except SettingError as error:
            raise InputError(f"--set {error}") from None
        if sheet is None:
            channels.append(Channel(kind, kind, settings, None, CageSample(), CageCommand()))
        else:
            values = _checked(sheet, {"type": kind} | _SHEETS.get(kind, {}) | own)
            channels.append(Channel(kind, kind, settings, values, values.sample(), values.command()))
    return channels


def _checked(model: Any, keys: Mapping[str, Any]) -> Any:
    document = Document()
    document.sources.append("--set KEY=VALUE")  # blamed for a key that is missing
    document.override(keys)
    return settle(document, lambda settled: validate(model, settled.tables))
