"""The part of a scenario that both sides read, and the on-board configuration that flight software gets from it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from firmware_interfaces.bus import Bus
from firmware_interfaces.datasheets import DATASHEETS, MAIN, Datasheet, PowerSwitch
from firmware_interfaces.links.settings import LinkSettings
from flightsw.assembly import FlightSoftware
from flightsw.core.computer import Mode
from flightsw.core.onboard_config import OnboardConfig, Uplink
from flightsw.sensing.coil_cycle import default_quiet_window
from flightsw.settings import DEFAULT_PERIOD_S, FlightSettings
from hil.files.tables import parse_moment
from hil.scenario.document import Document, Table, walk
from hil.scenario.orbit import OrbitSettings
from hil.scenario.validation import Model, validate
from spacemath.ephemeris import WorldModel
from spacemath.hinges import HingedPanel
from spacemath.mass_properties import MassProperties
from spacemath.settings import Count, Flag, Positive, SettingError, Settings, Text, errors_under, suggestion, to_ns
from spacemath.timescales import Epoch

DEFAULT_EPOCH = datetime(2026, 3, 20, 12, tzinfo=UTC)
YEARS = (1960, 2200)
MAX_DURATION_S = 1e8
REAL_READING_S = 0.05  # to switch coils off and read a sensor, each through a USB adapter
_PUBLIC_MODELS: dict[str, type[Settings]] = {
    "spacecraft": MassProperties,
    "environment": WorldModel,
    "orbit": OrbitSettings,
}


def _moment(value: Any) -> datetime:
    if not isinstance(value, str | date):
        raise ValueError("should be a date and time, such as 2026-03-20T12:00:00Z")
    moment = parse_moment(value if isinstance(value, str) else value.isoformat())
    if not YEARS[0] <= moment.year < YEARS[1]:
        raise ValueError(f"should be between {YEARS[0]} and {YEARS[1]}")
    return moment


class RunSettings(Settings):
    epoch: Annotated[datetime, BeforeValidator(_moment, json_schema_input_type=str)] | None = None
    """The start, in UTC from 1960 to 2199. By default it is the element set's, or 2026-03-20T12:00:00Z."""
    duration_s: Annotated[Positive, Field(le=MAX_DURATION_S)]
    """It is rounded up to a whole period."""
    seed: Count = 1
    """Each device draws from its own stream, keyed by this and its name."""
    log_period_s: Positive | None = None
    """The time between rows of telemetry. By default it is 1 s, rounded up to whole periods. The last tick is always
    logged."""
    record_inputs: Flag = False
    """Whether to keep every tick's samples and commands, for `hil replay`. With a real device they always are kept."""


class RealtimeSettings(Settings):
    enabled: Flag = False
    """Whether ticks keep to the clock. `--realtime` and any real device set it."""
    speed: Annotated[Positive, Field(ge=1e-3, le=1e6)] = 1.0
    """How many times as fast as real time."""
    publish_address: Text | None = None
    """A ZeroMQ PUB socket that sends every signal as one flat msgpack map, up to 50 times a second."""


@dataclass
class Mission:
    """All that a flight computer needs from a scenario. Nothing of the truth is in it."""

    epoch: Epoch
    period_ns: int
    link: LinkSettings
    realtime: RealtimeSettings
    devices: dict[str, Datasheet]  # of every spacecraft, under their prefixed names
    configs: dict[str, OnboardConfig]  # of every spacecraft, by prefix
    crafts: dict[str, tuple[OnboardConfig, FlightSettings]]  # the active ones, by prefix

    def flight_software(self) -> FlightSoftware:
        return FlightSoftware(self.crafts, Bus(self.devices), self.period_ns, self.epoch.gps_seconds())


def craft_tables(tables: Table) -> Iterator[tuple[str, str, Table]]:
    """For each spacecraft: the prefix of its signals, the path of its tables, and the tables."""
    yield "", "", tables
    for name in _table(tables, "others"):
        with errors_under("others."):
            own = _table(tables["others"], name)
        yield f"{name}.", f"others.{name}.", own


def read_mission(document: Document) -> Mission:
    tables = document.tables
    run, link = _part(RunSettings, tables, "run"), _part(LinkSettings, tables, "link")
    orbit = _part(OrbitSettings, tables, "orbit")
    with errors_under("orbit."):
        epoch = Epoch(run.epoch or (orbit.element_set.epoch if orbit.element_set else DEFAULT_EPOCH))
    period_s = _part(FlightSettings, tables, "flightsw").period_s if "flightsw" in tables else DEFAULT_PERIOD_S
    mission = Mission(epoch, to_ns(period_s), link, _part(RealtimeSettings, tables, "realtime"), {}, {}, {})
    for prefix, path, own in craft_tables(tables):
        with errors_under(path):
            config = _onboard_config({**own, "environment": tables.get("environment", {})}, epoch, period_s)
            mission.configs[prefix] = config
            mission.devices |= {prefix + name: sheet for name, sheet in config.devices.items()}
            if "flightsw" in own:
                settings = _part(
                    FlightSettings, {"flightsw": {"period_s": period_s, **_table(own, "flightsw")}}, "flightsw"
                )
                with errors_under("flightsw."):
                    if settings.period_s != period_s:
                        raise SettingError("period_s", f"must be the first spacecraft's, {period_s:g} s")
                    settings = _in_formation(_with_time_to_read(settings, own, config), prefix, mission)
                    mission.crafts[prefix] = config, settings.completed(config)
    formation = mission.crafts[""][1].formation if "" in mission.crafts else None
    if formation and f"{formation.peer}." not in mission.crafts:
        raise SettingError("flightsw.formation.peer", "should name another spacecraft that has a [flightsw] table")
    return mission


def _with_time_to_read(settings: FlightSettings, tables: Table, config: OnboardConfig) -> FlightSettings:
    """A real magnetometer is not read in an instant, so by default real coils rest for longer."""
    hardware = [(device["type"], device.get("hardware")) for device in _table(tables, "devices").values()]
    real = {kind for kind, table in hardware if isinstance(table, dict) and table.get("source") == "real"}
    if settings.quiet_window_s is None and {"magnetometer", "magnetorquer"} <= real:
        return settings.changed(quiet_window_s=default_quiet_window(config) + REAL_READING_S)
    return settings


def _in_formation(settings: FlightSettings, prefix: str, mission: Mission) -> FlightSettings:
    """The two craft of a formation must work out the same demand, so the chief is given the first craft's table."""
    if prefix and (settings.formation or settings.tour):
        raise SettingError("formation" if settings.formation else "tour", "belongs to the first spacecraft")
    formation = mission.crafts[""][1].formation if "" in mission.crafts else None
    if formation is None or prefix != f"{formation.peer}.":
        return settings
    if Mode.POINTING not in settings.modes():
        raise SettingError("mode", "must lead to pointing, since this craft is in a formation")
    return settings.changed(formation=formation.changed(peer=MAIN))


def _public_model(tables: Table, table: str) -> type[Settings]:
    if table.startswith("devices."):
        kind = _table(_table(tables, "devices"), table.removeprefix("devices.")).get("type")
        return DATASHEETS.get(kind, Settings) if isinstance(kind, str) else Settings
    return _PUBLIC_MODELS.get(table, Settings)


def public_keys(tables: Table, table: str) -> Mapping[str, str]:
    """The keys of a table that flight software is told."""
    return _public_model(tables, table).spellings()


def _onboard_config(tables: Table, epoch: Epoch, period_s: float) -> OnboardConfig:
    if assumed := _table(_table(tables, "flightsw"), "assumes"):
        _onboard_config(
            {**tables, "flightsw": {}}, epoch, period_s
        )  # so that a fault in the truth is not blamed on the assumption
        with errors_under("flightsw.assumes."):
            believed = _onboard_config(as_assumed(tables, assumed), epoch, period_s)
        return replace(believed, uplinks=dict(_uplinks(tables, epoch)))
    devices = {}
    for name in _table(tables, "devices"):
        with errors_under("devices."):
            kind = _table(tables["devices"], name).get("type")
            if not isinstance(kind, str) or kind not in DATASHEETS:
                raise SettingError(f"{name}.type", f"should be one of {', '.join(DATASHEETS)}")
            devices[name] = _public_part(DATASHEETS[kind], tables["devices"], name)
            with errors_under(f"{name}."):
                devices[name].divisor(period_s)
    _check_feeds(devices)
    state, age_s = _orbit_at(tables, epoch.utc)
    world, mass = _public_part(WorldModel, tables, "environment"), _public_part(MassProperties, tables, "spacecraft")
    return OnboardConfig(epoch, world, state, mass, devices, age_s, dict(_uplinks(tables, epoch)))


def _check_feeds(devices: Mapping[str, Datasheet]) -> None:
    fed = set[str]()
    for name, sheet in devices.items():
        for index, each in enumerate(sheet.feeds if isinstance(sheet, PowerSwitch) else []):
            key = f"devices.{name}.feeds.{index}"
            if each not in devices:  # which is no fault if a later file has taken that device away
                raise SettingError(key, f"{each} is no device{suggestion(each, devices)}", idle_by=f"devices.{each}")
            if each in fed or isinstance(devices[each], PowerSwitch):
                raise SettingError(key, f"{each} is a switch, or has an outlet already")
            fed.add(each)


def _orbit_at(tables: Table, moment: datetime) -> Uplink:
    orbit = _part(OrbitSettings, tables, "orbit")
    with errors_under("orbit."):
        age_s = orbit.element_set.age(moment).total_seconds() if orbit.element_set else 0.0
        return Uplink(orbit.state_at(moment), age_s)


def _uplinks(tables: Table, epoch: Epoch) -> Iterator[tuple[float, Uplink]]:
    commands = _part(FlightSettings, tables, "flightsw").commands if _table(tables, "flightsw") else None
    for index, command in enumerate(commands or []):
        if command.orbit is not None:
            with errors_under(f"flightsw.commands.{index}."):
                yield command.at_s, _orbit_at({"orbit": command.orbit}, epoch.utc + timedelta(seconds=command.at_s))


def as_assumed(tables: Table, assumed: Table) -> Table:
    """A craft's tables as its flight software believes them. `false` takes away any key that is not a switch."""
    unknown = []
    for keys, value in walk(assumed):
        depth = 2 if keys[:1] == ("devices",) else 1
        if len(keys) == depth + 1 or (0 < len(keys) <= depth and not isinstance(value, dict)):
            known = public_keys(tables, ".".join(keys[:depth]))
            if keys[-1] not in known or keys[-1] == "type":
                raise SettingError(
                    ".".join(keys), f"is not something flight software is told{suggestion(keys[-1], known)}"
                )
            field = _public_model(tables, ".".join(keys[:depth])).model_fields.get(keys[-1])
            unknown += [keys] if value is False and not (field and isinstance(field.default, bool)) else []
    view = Document()
    view.override({key: value for key, value in tables.items() if key != "flightsw"})
    view.override(assumed, source="assumes")
    for *table, key in unknown:
        view.get(".".join(table)).pop(key, None)
    return view.tables


def _table(tables: Table, key: str) -> Table:
    found = tables.get(key, {})
    if not isinstance(found, dict):
        raise SettingError(key, "should be a table")
    return found


def _part(model: type[Model], tables: Table, key: str) -> Model:
    table = _table(tables, key)
    with errors_under(f"{key}."):
        return validate(model, table)


def _public_part(model: type[Model], tables: Table, key: str) -> Model:
    return _part(model, {key: _told(_table(tables, key), model.spellings())}, key)


def _told(table: Table, keys: Mapping[str, str]) -> Table:
    told = {name: value for name, value in table.items() if name in keys}
    if isinstance(panels := told.get("hinged_panels"), list):  # whose angles at the start are the truth
        told["hinged_panels"] = [
            _told(each, HingedPanel.spellings()) if isinstance(each, dict) else each for each in panels
        ]
    return told


def public_tables(tables: Table) -> Table:
    """A scenario with everything that flight software is not told taken out."""
    public: Table = {key: tables[key] for key in ("orbit", "flightsw", "realtime") if key in tables}
    for table in {"spacecraft", "environment"} & tables.keys():
        public[table] = _told(tables[table], public_keys(tables, table))
    public["devices"] = {
        name: {key: value for key, value in device.items() if key in public_keys(tables, f"devices.{name}")}
        for name, device in tables.get("devices", {}).items()
    }
    if "run" in tables:
        public["run"] = {key: tables["run"][key] for key in ("epoch", "duration_s")}
        public["others"] = {name: public_tables(other) for name, other in tables.get("others", {}).items()}
    return public
