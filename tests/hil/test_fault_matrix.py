import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from pyarrow import parquet

import hil
from hil.campaigns.results import Campaign
from tests.support import CASES, WHEEL, command_line, open_loop


def test_a_small_matrix_recovers_resumes_and_repeats():
    options = [
        "faults",
        "soak",
        "--device",
        "gyro",
        "--device",
        "rw1",
        "--kind",
        "reversed",
        "--duration-s",
        12000,  # for the last try of a reversed wheel to be over
        "--out",
        "m",
    ]
    done = command_line(*options)
    assert done.returncode == 0, done.stdout + done.stderr
    rows = parquet.read_table("m/results.parquet").to_pylist()
    assert len(rows) == (4 + 1) * 3 * 2  # the axes and the whole; the start and two modes; lasting and passing
    assert {row["outcome"] for row in rows} == {"recovered"}
    assert "0 of 30 cases to fly" in command_line(*options).stderr
    assert "other limits" in command_line(*options, "--max-rate-deg-s", 9).stderr

    campaign, last = Campaign(Path("m")), rows[-1]
    assert (last["blamed"], last["outcome"], last["detected_after_s"] < 60) == ("rw1", "recovered", True)
    command_line(*shlex.split(campaign.command(campaign.results[-1]))[1:], "--out", "again", "--no-report")
    again = hil.open_run("again")
    assert again["truth.rate_norm_deg_s"][again["t_s"] >= last["fault.at_s"]].max() == last["worst_rate_deg_s"]
    assert "The worst outcome of each" in Path("m/report.html").read_text()


def test_a_users_controller_that_spins_up_fails_the_matrix():
    Path("mine.py").write_text(
        "class Mine:\n    def step(self, t, samples, estimates):\n        return {'dipole_A_m2': -5e4 * estimates.field_rate_T_s}\n"
    )
    Path("mine.toml").write_text(
        'extends = "detumble"\nflightsw = {mode = "custom", controller = {file = "mine.py"}}\n'
    )
    done = command_line(
        "faults", "mine.toml", "--device", "mag", "--kind", "reversed", "--duration-s", 2000, "--out", "m"
    )
    assert (done.returncode, "unsafe" in done.stdout) == (1, True)
    assert "unsafe. Repeat with: hil run" in Path("m/junit.xml").read_text()

    campaign = Campaign(Path("m"))
    Path("elsewhere").mkdir()
    for outcome, result in {each["aftermath"]["outcome"]: each for each in campaign.results}.items():
        again = command_line(*shlex.split(campaign.command(result))[1:], "--no-report", cwd="elsewhere")
        assert again.returncode == (outcome in ("unsafe", "wrongly blamed"))
        assert f"recovery: {outcome}; {result['aftermath']['finding']}" in again.stdout


IDLE_LAW = ["--set=flightsw.pointing.law=custom", f"--set=flightsw.controller.file={CASES / 'verdicts/nothing.py'}"]
NO_REQUIREMENTS = "--set=requirements=[]"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([CASES / "verdicts/nothing.toml", "--duration-s=1000"], 'never commands an actuator; it fails "detumbled"'),
        ([CASES / "verdicts/nothing.toml", NO_REQUIREMENTS], "neither points nor detumbles"),
        (["detumble", "--set=devices.mtq.max_dipole_A_m2=0.001"], 'it fails "detumbled"'),
        (["commissioning", NO_REQUIREMENTS, *IDLE_LAW], "° from its target"),
        (["nadir-wheels", "--max-pointing-deg=1e-5"], "° from its target"),
    ],
)
def test_a_matrix_whose_healthy_craft_does_not_do_its_job_fails(arguments, cause):
    done = command_line("faults", *arguments, "--device=mag", "--kind=off", "--out=m")
    assert (done.returncode, cause in done.stdout, "recovered" in done.stdout) == (1, True, False), done.stdout
    assert cause in ElementTree.parse("m/junit.xml").find(".//failure").text
    assert "does not do its job" in Path("m/report.html").read_text()
    assert command_line("export", "m", "--to=m.csv").returncode == 0


def test_a_run_is_wrongly_blamed_if_a_device_with_no_fault_ends_in_isolation(fly):
    keys = {"faults": [{"device": "gyro", "kind": "off", "at_s": 5}], "requirements": [], "run.duration_s": 100}
    keys |= {"recovery": {"rate_deg_s": 20, "final_rate_deg_s": 15}}
    assert fly(keys, "detumble").summary["recovery"]["outcome"] == "recovered"
    run = fly(keys | {"devices.mag.bias_T": 0.01}, "detumble")
    assert (run.exit_status, run.summary["recovery"]["outcome"]) == (1, "wrongly blamed")
    late = fly(keys | {"faults.0.at_s": 100, "recovery.rate_deg_s": 1}, "detumble")
    assert not late.passed


def test_a_misspelt_device_is_named():
    assert "did you mean gyro" in command_line("faults", "detumble", "--device", "giro").stderr


def test_drift_stuck_on_and_rollover(fly):
    devices = {"gyro": {"type": "gyro"}, "gnss": {"type": "gnss"}, "rw": WHEEL | {"max_torque_N_m": 1e-4}}
    devices["mtq"] = {"type": "magnetorquer", "max_dipole_A_m2": 0.2}
    kinds = {"gyro": "drift", "gnss": "rollover", "rw": "stuck_on", "mtq": "stuck_on"}
    run = fly(
        {"devices": devices, "faults": [{"device": name, "kind": kind, "at_s": 5} for name, kind in kinds.items()]}
        | open_loop()
    )
    np.testing.assert_allclose((run["sample.gyro.rate_rad_s"] - run["truth.rate_rad_s"])[-1], 0.01 * 5 / 1000)
    assert np.ptp(run["sample.gnss.gps_week"]) == 1024
    assert run["truth.rw.torque_N_m"][[10, -1]] == pytest.approx([0, 1e-4])
    assert run["truth.mtq.dipole_A_m2"][-1] == pytest.approx([0.2] * 3)
