"""Loading a scenario, and writing it back fully resolved."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from hil.files.aero_table import read_aero_table
from hil.runs.bench import Bench
from hil.scenario.bundled import locate
from hil.scenario.cautions import cautions
from hil.scenario.common import Mission, read_mission
from hil.scenario.document import FORMAT_VERSION, Document, Table
from hil.scenario.model import ScenarioTables
from hil.scenario.pace import check_serial_speed, settle_pace
from hil.scenario.validation import settle, validate
from plant.aero_table import AeroTable
from plant.atmosphere import SpaceWeather
from spacemath.constants import NS_PER_S
from spacemath.settings import errors_under, whole_ticks

log = logging.getLogger("hil")


@dataclass(frozen=True)
class Scenario:
    """A scenario that has passed every check."""

    name: str
    warnings: list[str]
    document: Document
    tables: ScenarioTables
    mission: Mission
    weather: SpaceWeather | None
    aero_tables: dict[str, AeroTable]

    def resolved(self) -> Table:
        """Every setting in SI, defaults and worked-out gains included."""
        tables = self.tables.model_dump(exclude_none=True, serialize_as_any=True)
        return {"format": FORMAT_VERSION, "name": tables.pop("name")} | {
            key: value for key, value in tables.items() if value
        }

    def signal_names(self) -> list[str]:
        """The columns that a run will have."""
        bench = Bench(self)
        bench.watch(self.mission.flight_software().signals)
        return list(bench.signals)

    def simulated(self) -> "Scenario":
        """A copy in lockstep, with models in place of any hardware."""
        changes: dict[str, Any] = {f"{key}.hardware": False for key in self.tables.with_hardware() if key != "cage"}
        changes |= {key: False for key in ("cage", "realtime") if key in self.document.tables}
        rules = self.document.tables.get("requirements", [])
        if any(rule["signal"].startswith("timing.") for rule in rules):
            changes["requirements"] = [rule for rule in rules if not rule["signal"].startswith("timing.")]
        return self.with_overrides(changes) if changes else self

    def with_overrides(self, overrides: Mapping[str, Any], source: str = "override") -> "Scenario":
        """A copy with dotted keys set, as by --set. Errors name `source`."""
        document = self.document.copy()
        document.override(overrides, source)
        return check_document(document, self.name)


def load_scenario(scenario: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario by path or bundled name, with dotted keys set as by --set. Raises InputError."""
    path = locate(scenario, Path())
    document = Document()
    document.add_file(path)
    document.override(overrides or {})
    loaded = check_document(document, path.stem)
    for warning in loaded.warnings:
        log.warning("%s", warning)
    return loaded


def check_document(document: Document, default_name: str) -> Scenario:
    return settle(document, lambda settled: _check(settled, default_name))


def _check(document: Document, default_name: str) -> Scenario:
    tables = validate(ScenarioTables, document.tables)
    mission = read_mission(document)
    run, period_s = tables.run, mission.period_ns / NS_PER_S
    tables.name = tables.name or default_name
    run.epoch = mission.epoch.utc
    run.log_period_s = run.log_period_s or round(math.ceil(1.0 / period_s - 1e-9) * period_s, 9)
    with errors_under("run."):
        whole_ticks("log_period_s", run.log_period_s, period_s)
    for prefix, (_, settings) in mission.crafts.items():
        tables.crafts()[prefix].flightsw = (
            settings.changed(formation=None) if prefix else settings
        )  # a chief's is the first craft's

    settle_pace(tables, mission)
    weather = None
    if tables.environment.space_weather_file is not None:
        from hil.files.space_weather import read_space_weather

        end = run.epoch + timedelta(seconds=run.duration_s)
        weather = read_space_weather(Path(tables.environment.space_weather_file), run.epoch.date(), end.date())
    files = {prefix: craft.spacecraft.aero_table_file for prefix, craft in tables.crafts().items()}
    aero_tables = {prefix: read_aero_table(Path(file)) for prefix, file in files.items() if file}
    scenario = Scenario(tables.name, list(cautions(tables, mission)), document, tables, mission, weather, aero_tables)
    flight_signals = [name for name in scenario.signal_names() if "flightsw." in name]  # wiring finds the last faults
    check_serial_speed(mission, len(flight_signals))
    return scenario
