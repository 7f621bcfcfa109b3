"""A scenario whose tables and files have been checked, and whose defaults have been worked out."""

import math
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from hil.files.aero_table import read_aero_table
from hil.scenario.common import Mission, read_mission
from hil.scenario.document import FORMAT_VERSION, Document, Table
from hil.scenario.model import ScenarioTables
from hil.scenario.pace import settle_pace
from hil.scenario.validation import validate
from hil.scenario.warnings import scenario_warnings
from plant.aero_table import AeroTable
from plant.atmosphere import SpaceWeather
from spacemath.constants import NS_PER_S
from spacemath.settings import errors_under, whole_ticks


@dataclass(frozen=True)
class CheckedTables:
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


def check_tables(document: Document, default_name: str) -> CheckedTables:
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
    weather, warnings = None, list(scenario_warnings(tables, mission))
    if tables.environment.space_weather_file is not None:
        from hil.files.space_weather import read_space_weather

        end = run.epoch + timedelta(seconds=run.duration_s)
        path = Path(tables.environment.space_weather_file)
        weather, notes = read_space_weather(path, run.epoch.date(), end.date(), tables.environment.ap_index)
        warnings += notes
    files = {prefix: craft.spacecraft.aero_table_file for prefix, craft in tables.crafts().items()}
    aero_tables = {prefix: read_aero_table(Path(file)) for prefix, file in files.items() if file}
    return CheckedTables(tables.name, warnings, document, tables, mission, weather, aero_tables)
