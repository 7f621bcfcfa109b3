import numpy as np
import pytest

import hil
from flightsw.missions.formation.panels import Panels, tilts_for
from spacemath.panel import drag_of, lift_of, panel_force
from tests.support import command_line, events_named


def test_the_panel_has_the_papers_limits():
    angles = np.radians(np.linspace(-90, 90, 361))
    forces = np.array(
        [panel_force((1.0, 0.0, 0.0), (np.sin(angle), np.cos(angle), 0.0), 0.1, 0.1, 0.0) for angle in angles]
    )
    assert np.abs(forces).max(axis=0) == pytest.approx([1.19, 0.12, 0], abs=0.002)
    at_45 = [panel_force((1.0, 0.0, 0.0), (0.5**0.5, 0.5**0.5, 0.0), 0.1, 0.1, error) for error in (0, 0.3)]
    assert at_45[0] == pytest.approx(at_45[1])


@pytest.mark.parametrize(
    ("drag", "lift", "given"), [(0, 0, 0), (0, 0.1, 0.1), (0.3, 0.15, 0.15), (0, 1, 0.24), (1.1, 1, 0.085), (5, 1, 0)]
)
def test_tilts_give_the_drag_and_as_much_lift_as_goes_with_it(drag, lift, given):
    less, more = tilts_for(Panels(specular=0.1, thermal=0.1), drag, lift)
    assert drag_of(more, 0.1, 0.1) - drag_of(less, 0.1, 0.1) == pytest.approx(min(drag, 1.19), abs=1e-5)
    assert lift_of(more, 0.1, 0.1) + lift_of(less, 0.1, 0.1) == pytest.approx(given, abs=0.02)


@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_a_wrong_density_is_put_right_in_flight(fly, factor):
    run = fly({"flightsw.formation.density_kg_m3": factor * 1e-11}, "formation")
    assert run.passed
    assert run["flightsw.formation.density_kg_m3"][-1] == pytest.approx(
        run["truth.density_kg_m3"][-366:].mean(), rel=0.05
    )
    assert events_named(run, "fault") == []


def test_only_the_flown_attitude_gives_any_force(fly):
    dead = [{"device": [f"{craft}rw{n}" for craft in ("", "chief.") for n in (1, 2, 3)], "kind": "off", "at_s": 0}]
    assert fly({"faults": dead, "run.duration_s": 40000}, "formation")["truth.formation_error_m"][-1] > 100


def test_both_craft_fly_alike_over_zeromq(fly):
    runs = [fly({"run.duration_s": 2000}, "formation", link=link) for link in ("inproc", "zmq")]
    assert runs[0].telemetry.equals(runs[1].telemetry)
    assert hil.load_scenario(runs[0].folder).mission.crafts["chief."][1].formation.peer == "main"


def test_the_design_tool_offers_weights():
    assert "lift_weight = 2.701e+14" in command_line("design", "formation", "formation", "--no-sweep").stdout
