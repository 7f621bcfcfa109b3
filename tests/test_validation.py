"""The bundled scenarios, and the rows of docs/validation.md that are quick to measure."""

import pytest

import hil
from hil.runs.trial import trial
from hil.scenario.bundled import bundled_scenarios
from hil.scenario.portable import pack
from validation import formation, geostationary, magnetic, navigation, passive, reference, robot


@pytest.mark.parametrize("name", bundled_scenarios())
def test_bundled_scenario_passes_and_reads_back_as_it_was_resolved(name, tmp_path):
    scenario = hil.load_scenario(name)
    outcome = trial(scenario).outcome
    assert outcome["requirements"]
    assert outcome["passed"], outcome
    assert scenario.warnings == []
    assert hil.load_scenario(pack(scenario.resolved()).unpack(tmp_path)).resolved() == scenario.resolved()


@pytest.mark.parametrize(
    "section",
    [
        reference.rows,
        magnetic.manoeuvres,
        geostationary.damping,
        geostationary.ordering,
        navigation.consistency,
        navigation.wheels,
        robot.margins,
        robot.slews,
        robot.estimates,
        formation.linear,
        passive.equilibria,
    ],
    ids=lambda section: section.__name__,
)
def test_every_row_is_met(section):
    rows = list(section())
    assert rows
    assert [row for row in rows if not row.met] == []
