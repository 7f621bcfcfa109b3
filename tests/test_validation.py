"""The bundled scenarios, and the rows of docs/validation.md that are quick to measure."""

import math
import re

import numpy as np
import pytest

import hil
from hil.design.transfer import estimate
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
    ],
    ids=lambda section: section.__name__,
)
def test_every_row_is_met(section):
    rows = list(section())
    assert rows
    assert [row for row in rows if not row.met] == []


def figures(rows):
    return [[float(each) for each in re.findall(r"[\d.]+", row.cells[2])] for row in rows]


# The figures below come from a separate, simpler simulation with perfect sensors.


def test_samsats_equilibria():
    expected = [[86.2, 3.4], [85.5, 5.7], [84.5, 6.4], [81.4, 6.9]]
    np.testing.assert_allclose(figures(passive.equilibria()), expected, atol=0.15)


def test_the_linear_formation():
    rows = list(formation.linear())
    np.testing.assert_allclose(figures(rows[:1]), [[1.18, 0.18, 7.3, 33]], rtol=0.03)
    assert all(row.met for row in rows)


@pytest.mark.parametrize(("law", "half_burn_s", "propellant_kg"), [("meridian", 252, 13.32), ("normal", 181, 9.54)])
def test_the_transfer_estimates(law, half_burn_s, propellant_kg):
    found = estimate(hil.load_scenario("robot-plane-change").mission.configs[""], law, math.radians(0.84), 220_200)
    assert found.half_burn_s == pytest.approx(half_burn_s, abs=1)
    assert found.propellant_kg == pytest.approx(propellant_kg, abs=0.02)
