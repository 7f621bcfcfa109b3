import shlex
from pathlib import Path

import numpy as np
import pytest
from pyarrow import parquet

import hil
from hil.campaigns.results import Campaign
from tests.support import WHEEL, command_line, open_loop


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
        9000,
        "--out",
        "m",
    ]
    done = command_line(*options)
    assert done.returncode == 0, done.stdout + done.stderr
    rows = parquet.read_table("m/results.parquet").to_pylist()
    assert len(rows) == (4 + 1) * 3 * 2  # the axes and the whole; the start and two modes; lasting and passing
    assert {row["outcome"] for row in rows} <= {"recovered", "degraded"}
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
