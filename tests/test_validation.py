"""The bundled scenarios, and the rows of docs/validation.md that are quick to measure."""

import pytest

import hil
from hil.runs.trial import trial
from hil.scenario.bundled import bundled_scenarios
from validation import geostationary, magnetic, navigation, reference


@pytest.mark.parametrize("name", bundled_scenarios())
def test_bundled_scenario_passes(name):
    scenario = hil.load_scenario(name)
    outcome = trial(scenario).outcome
    assert outcome["requirements"]
    assert outcome["passed"], outcome
    assert scenario.warnings == []


@pytest.mark.parametrize(
    "section",
    [
        reference.rows,
        magnetic.manoeuvres,
        geostationary.damping,
        geostationary.ordering,
        navigation.consistency,
        navigation.wheels,
    ],
    ids=lambda section: section.__name__,
)
def test_every_row_is_met(section):
    rows = list(section())
    assert rows
    assert [row for row in rows if not row.met] == []
