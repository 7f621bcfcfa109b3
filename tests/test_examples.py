import numpy as np
import pytest

import hil
from tests.support import ROOT, command_line, needs

EXAMPLES = ROOT / "examples"
pytestmark = needs("gcc", "g++")


@pytest.mark.parametrize("name", sorted(path.parent.name for path in EXAMPLES.glob("*/scenario.toml")))
def test_each_passes_and_its_run_folder_repeats_it_over_zeromq(fly, name):
    run = fly({}, EXAMPLES / name / "scenario.toml")
    assert (run.passed, run.summary["warnings"]) == (True, [])
    assert f"`{name}`" in (EXAMPLES / "README.md").read_text()
    again = fly({"run.duration_s": 700, "requirements": []}, run.folder, link="zmq")
    assert again.telemetry.equals(run.telemetry.select(again.schema.names).slice(0, again.telemetry.num_rows))


def test_the_bench_catches_coils_that_are_switched_off_straight_after_being_set():
    done = command_line("run", EXAMPLES / "cpp-loop" / "bug.toml", "--link", "inproc", "--out", "run")
    assert done.returncode == 1
    assert 'sets "mtq.dipole_A_m2" and then zeroes it with no delay between' in done.stderr
    assert not hil.open_run("run")["truth.mtq.dipole_A_m2"].any()
    assert "no delay between" in (hil.open_run("run").folder / "report.html").read_text()


@pytest.mark.parametrize("language", ["c", "python"])
def test_init_writes_a_project_that_flies(fly, language):
    assert command_line("init", "team/mine", "--language", language).returncode == 0
    run = fly({}, "team/mine.toml", report=True)
    assert run.passed
    assert run["flightsw.user.field_strength_T"][1:] == pytest.approx(
        np.linalg.norm(run["truth.field_T"], axis=1)[1:], abs=2e-6
    )
    assert "field_strength_T" in (run.folder / "report.html").read_text()
    assert "exists" in command_line("init", "team/mine", "--language", language).stderr
