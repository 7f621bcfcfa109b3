"""The inputs of each Monte Carlo case, which depend only on the seed, the case's number and the key."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.runs.scenario import Scenario
from hil.scenario.campaign import CampaignSettings, Choice, Variation
from hil.scenario.common import as_assumed, craft_tables, public_keys
from hil.scenario.document import Document, plain
from plant.noise import generator
from spacemath.settings import SettingError, other_spellings, si_key


@dataclass(frozen=True)
class Case:
    number: int
    inputs: dict[str, Any]  # as the scenario names them
    overrides: dict[str, Any]


class CaseSampler:
    def __init__(self, scenario: Scenario) -> None:
        self.settings = scenario.tables.campaign or CampaignSettings()
        self._scenario, self._resolved = scenario, Document()
        self._resolved.override(scenario.resolved())
        self._sweeps = [each for each in self.settings.vary if isinstance(each, Choice) and each.by == "sweep"]
        self._nominals = {each.key: self._nominal(_whole(each.key)[0]) for each in self.settings.vary}
        self.assumptions: dict[str, Any] = {}
        for variation in self.settings.vary:
            for key, value in self._assumption(variation).items():
                table, _, name = key.rpartition(".")
                self.assumptions.setdefault(table, {})[name] = value

    @property
    def combinations(self) -> int:
        return math.prod(len(sweep.values) for sweep in self._sweeps)

    def _nominal(self, key: str) -> Any:
        """In the unit of the key, and in the shape in which the user gave it."""
        document, (table, _, last) = self._scenario.document, key.rpartition(".")
        if ".".join(document.spelling(key)) == key and isinstance(given := document.get(key), list):
            return given
        value = self._resolved.get(f"{table}.{si_key(last)}")
        if value is None or si_key(last) == last:
            return value
        return None if last.endswith("_rpy_deg") else np.divide(value, other_spellings(si_key(last))[last]).tolist()

    def _assumption(self, variation: Variation) -> dict[str, Any]:
        """What keeps each craft's flight software believing the nominal value of a key that it is told."""
        tables, pinned = self._resolved.tables, dict[str, Any]()
        for _, path, own in craft_tables(tables):
            if "flightsw" not in own or not variation.key.startswith((path, "environment.")):
                continue
            parts, assumed = variation.key.removeprefix(path).split("."), own["flightsw"].get("assumes", {})
            depth = 2 if parts[0] == "devices" else 1
            table = ".".join(parts[:depth])
            if len(parts) > depth and (key := public_keys(own, table).get(parts[depth])) is not None:
                believed, at = Document(), f"{path}flightsw.assumes.{table}"
                believed.override(as_assumed(own | {"environment": tables["environment"]}, assumed))
                nominal = believed.get(f"{table}.{key}")
                if table == "orbit":  # whole, since a drawn key may belong to another form of orbit
                    pinned |= {f"{at}.{name}": value for name, value in believed.get(table).items()}
                if self._resolved.get(f"{at}.{key}") is None:
                    pinned[f"{at}.{key}"] = False if nominal is None else nominal
        return pinned

    def case(self, number: int) -> Case:
        seed = self._scenario.tables.run.seed
        overrides: dict[str, Any] = {"run.seed": int(generator(seed, f"case {number}").integers(2**31))}
        inputs, turn = {}, number
        for index, variation in enumerate(self.settings.vary):
            key, place = _whole(variation.key)
            whole = overrides.get(key, self._nominals[variation.key])
            try:
                if isinstance(variation, Choice) and variation.by == "sweep":
                    turn, at = divmod(turn, len(variation.values))
                    value = variation.values[at]
                else:
                    value = variation.draw(
                        generator(seed, f"case {number} {variation.key}"), np.array(whole)[place] if place else whole
                    )
                inputs[variation.key] = overrides[key] = plain(value)
                if place:
                    overrides[key] = np.array(whole, dtype=float)
                    overrides[key][place] = value
            except SettingError as error:
                raise self._scenario.document.blame(
                    SettingError(f"campaign.vary.{index}.{error.key}", error.cause)
                ) from None
            except (ValueError, IndexError, TypeError) as error:
                cause = f"its numbers do not fit {variation.key} ({error})"
                raise self._scenario.document.blame(SettingError(f"campaign.vary.{index}", cause)) from None
        return Case(number, inputs, plain(overrides))

    def check(self, runs: int) -> None:
        """Refuse at once a campaign whose first cases all fail to load: that is a wrong key, and no bad luck."""
        errors = []
        for number in range(min(runs, 5)):
            overrides = self.case(number).overrides
            try:
                self._scenario.with_overrides(overrides, "campaign.vary")
            except InputError as error:
                errors.append(error)
            else:
                return
        raise errors[0]


def _whole(key: str) -> tuple[str, tuple[int, ...]]:
    """A key without the numbers at its end that pick one element of a vector or matrix, and those numbers."""
    parts, place = key.split("."), list[int]()
    while len(parts) > 1 and parts[-1].isdecimal():
        place.insert(0, int(parts.pop()))
    return ".".join(parts), tuple(place)
