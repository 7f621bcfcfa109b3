"""Loading a scenario. The last check is to wire a whole bench from it."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.loop.bench import Bench
from hil.scenario.bundled import locate
from hil.scenario.checked import CheckedTables, check_tables
from hil.scenario.document import Document, plain
from hil.scenario.pace import check_serial_speed
from hil.scenario.validation import settle

log = logging.getLogger("hil")


@dataclass(frozen=True)
class Scenario(CheckedTables):
    """A scenario that has passed every check."""

    def signal_names(self) -> list[str]:
        """The columns that a run will have."""
        bench = Bench(self)
        bench.watch(self.mission.flight_software().signals)
        return list(bench.signals)

    def objects(self) -> dict[str, str]:
        """The Python objects that it flies in place of files, by their keys."""
        return {
            f"{prefix and 'others.'}{prefix}flightsw.{role}.object": name
            for prefix, (_, settings) in self.mission.crafts.items()
            for role in ("controller", "estimator")
            if (name := getattr(getattr(settings, role), "object", None))
        }

    def simulated(self) -> "Scenario":
        """A copy in lockstep, with models in place of any hardware."""
        changes: dict[str, Any] = {f"{key}.hardware": False for key in self.tables.with_hardware() if key != "cage"}
        changes |= {key: False for key in ("cage", "realtime") if key in self.document.tables}
        if any(rule.needs_real_time for rule in self.tables.requirements):
            rules = (rule for rule in self.tables.requirements if not rule.needs_real_time)
            changes["requirements"] = [rule.model_dump(exclude_none=True) for rule in rules]
        return self.with_overrides(changes) if changes else self

    def with_overrides(self, overrides: Mapping[str, Any], source: str = "override") -> "Scenario":
        """A copy with dotted keys set, as by --set. Errors name `source`."""
        document = self.document.copy()
        document.override(overrides, source)
        return check_document(document, self.name)


def load_scenario(scenario: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario by path or bundled name, or from a dict of its tables. `overrides` sets dotted keys, as --set does.

    Raises InputError.
    """
    document, name = _document_of(scenario)
    document.override(overrides or {})
    loaded = check_document(document, name)
    for warning in loaded.warnings:
        log.warning("%s", warning)
    return loaded


def _document_of(scenario: str | Path | Mapping[str, Any]) -> tuple[Document, str]:
    document = Document()
    if isinstance(scenario, Mapping):
        path, whole = Path("scenario"), {key: value for key, value in scenario.items() if "." not in str(key)}
        document.add_tables(plain(whole), path)
        document.override({key: value for key, value in scenario.items() if key not in whole}, str(path))
    else:
        document.add_file(path := locate(scenario, Path()))
    return document, path.stem


def check_document(document: Document, default_name: str) -> Scenario:
    return settle(document, lambda settled: _check(settled, default_name))


def _check(document: Document, default_name: str) -> Scenario:
    scenario = Scenario(**vars(check_tables(document, default_name)))
    flight_signals = [name for name in scenario.signal_names() if "flightsw." in name]  # wiring finds the last faults
    check_serial_speed(scenario.mission, len(flight_signals))
    return scenario


def as_scenario(
    given: Scenario | str | Path | Mapping[str, Any], changes: Mapping[str, Any], controller: Any
) -> Scenario:
    """For the Python API. A controller flies in custom mode, unless the scenario has a place for one already."""
    if controller is not None:
        document = given.document.copy() if isinstance(given, Scenario) else _document_of(given)[0]
        document.override(changes)
        laws = [document.get(f"flightsw.{table}.law") for table in ("detumble", "pointing")]
        has_place = document.get("flightsw.controller") or "custom" in laws
        changes = {**changes, "flightsw.controller": controller} | ({} if has_place else {"flightsw.mode": "custom"})
    if isinstance(given, Scenario):
        return given.with_overrides(changes) if changes else given
    return load_scenario(given, changes)
