import csv
import json
import shlex
import shutil
import sys
from importlib.metadata import version
from xml.etree import ElementTree

import numpy as np
import pytest
from pyarrow import parquet

import hil
from hil.campaigns.cases import CaseSampler
from hil.campaigns.report import influence
from hil.campaigns.results import Campaign
from tests.support import COAST, ROOT, command_line, needs, wait_for

QUICK = ["--set", "run.duration_s=2000", "--set", "requirements.0.from_s=1900", "--set", "requirements.0.below=3"]


def table(folder):
    return parquet.read_table(f"{folder}/results.parquet")


def landed(folder, count):
    journal = folder / "cases.jsonl"
    return wait_for(lambda: journal.exists() and journal.read_bytes().count(b"\n") >= count, "cases to land")


def sampled(load, count, *vary):
    sampler = CaseSampler(load({"campaign.vary": list(vary)}, "detumble"))
    return [np.array([sampler.case(number).inputs[each["key"]] for number in range(count)]) for each in vary]


def test_each_distribution(load):
    normal, uniform, choice, attitude, ball = sampled(
        load,
        1500,
        {"key": "devices.gyro.bias_deg_h", "by": "normal", "sigma": 5},
        {"key": "spacecraft.rate_deg_s.1", "by": "uniform", "low": -1, "high": 3},
        {"key": "flightsw.detumble.law", "by": "choice", "values": ["bdot", "bang_bang"]},
        {"key": "spacecraft.attitude_wxyz", "by": "attitude"},
        {"key": "spacecraft.residual_dipole_A_m2", "by": "ellipsoid", "semi_axes": [1, 2, 3]},
    )
    assert [*normal.mean(axis=0), normal.std(axis=0).mean()] == pytest.approx([20, -35, 10, 5], abs=0.4)
    assert (uniform.min(), uniform.mean(), uniform.max()) == pytest.approx((-1, 1, 3), abs=0.1)
    assert (choice == "bdot").mean() == pytest.approx(0.5, abs=0.04)
    np.testing.assert_allclose(attitude.T @ attitude / 1500, np.eye(4) / 4, atol=0.02)
    radius = np.linalg.norm((ball - [0.005, 0, 0]) / [1, 2, 3], axis=1)
    assert (radius.max(), (radius**3).mean()) == pytest.approx((1, 0.5), abs=0.02)


def test_sweeps_cover_every_combination_and_leave_other_draws_alone(load):
    attitude = {"key": "spacecraft.attitude_wxyz", "by": "attitude"}
    sweeps = [
        {"key": "orbit.altitude_km", "by": "sweep", "values": [400, 500]},
        {"key": "spacecraft.mass_kg", "by": "sweep", "values": [3, 4, 5]},
    ]
    heights, masses, attitudes = sampled(load, 6, *sweeps, attitude)
    assert len(set(zip(heights, masses, strict=True))) == 6
    np.testing.assert_array_equal(attitudes, sampled(load, 6, attitude)[0])


def test_dispersions_change_the_truth_alone(load):
    keys = (
        "spacecraft.inertia_kg_m2",
        "orbit.altitude_km",
        "devices.mtq.max_dipole_A_m2",
        "flightsw.detumble.gain_N_m_s",
    )
    scenario = load(
        {"campaign.vary": [{"key": key, "by": "normal", "relative_sigma": 0.01} for key in keys]}, "detumble"
    )
    sampler = CaseSampler(scenario)
    case = scenario.with_overrides(sampler.assumptions | sampler.case(0).overrides)
    assert case.mission.configs[""].mass == scenario.mission.configs[""].mass
    assert case.mission.configs[""].orbit == scenario.mission.configs[""].orbit
    assert case.mission.devices["mtq"].max_dipole_A_m2 == (0.2,) * 3 != case.tables.devices["mtq"].max_dipole_A_m2
    assert case.tables.spacecraft.inertia_kg_m2 != scenario.tables.spacecraft.inertia_kg_m2
    assert case.tables.flightsw.detumble != scenario.tables.flightsw.detumble


def test_no_craft_is_told_a_drawn_value_even_of_a_key_with_no_nominal(load):
    drawn = {
        "spacecraft.balance_masses": [{"mass_kg": 0.1, "centre_m": [0.1, 0, 0]}],
        "orbit.eccentricity": 0.01,
        "devices.mag.range_T": 1e-3,
        "environment.gravity": "point",
        "others.b.orbit.true_anomaly_deg": 3,
        "others.b.spacecraft.centre_of_mass_m": [0.01, 0, 0],
    }
    vary = [{"key": key, "by": "choice", "values": [value]} for key, value in drawn.items()]
    second = {"orbit": COAST["orbit"], "spacecraft": COAST["spacecraft"], "flightsw": {"mode": "idle"}}
    assumed = {"flightsw.assumes.orbit.altitude_km": 610}
    scenario = load({"campaign.vary": vary, "others.b": second} | assumed, "nadir-wheels")
    sampler = CaseSampler(scenario)
    case = scenario.with_overrides(sampler.assumptions | sampler.case(0).overrides)
    for prefix in ("", "b."):
        told, nominal = case.mission.configs[prefix], scenario.mission.configs[prefix]
        assert (told.world, told.orbit, told.mass, told.devices) == (
            nominal.world,
            nominal.orbit,
            nominal.mass,
            nominal.devices,
        )
    assert case.tables.spacecraft.whole.mass_kg == 4.1


def test_cases_lost_to_a_workers_set_up_fly_again_and_mixed_releases_are_named(tmp_path, monkeypatch):
    options = ["campaign", controlled(tmp_path, ["fine", "needs"]), "--runs", 2, "--out", "c", "--workers", 1]
    assert "installed_later" in command_line(*options).stderr
    journal = tmp_path / "c" / "cases.jsonl"
    journal.write_text(journal.read_text().replace(f'"release": "{version("adcs-hil")}"', '"release": "0.0.9"'))
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "installed_later.py").touch()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    done = command_line(*options)
    assert done.returncode == 0
    assert "1 of 2 cases to fly" in done.stderr
    assert "different releases, 1 by 0.0.9" in done.stderr
    assert table("c")["release"].to_pylist() == ["0.0.9", version("adcs-hil")]


def test_influence_finds_what_matters_even_if_not_monotonic():
    x, y = np.random.default_rng(1).normal(size=(2, 500))
    assert influence(list(x), x**2) > 0.7
    assert influence(list(y), x**2) < 0.03
    assert influence(["a", "b"] * 250, np.tile([0, 5], 250) + y) > 0.6


def test_a_killed_campaign_resumes_to_the_same_table_and_its_worst_case_repeats(start, tmp_path):
    assert command_line("campaign", "detumble", *QUICK, "--runs", 60, "--out", "whole", "--workers", 3).returncode == 1
    killed = start("campaign", "detumble", *QUICK, "--runs", 60, "--out", "parts", "--workers", 1)
    landed(tmp_path / "parts", 5)
    killed.kill()
    killed.communicate(timeout=20)  # its worker holds the pipes, so that has gone too
    with (tmp_path / "parts" / "cases.jsonl").open("a") as journal:
        journal.write('{"case": 59, "inp')
    assert command_line("report", "parts").returncode == 0
    done = command_line("campaign", "detumble", *QUICK, "--runs", 60, "--out", "parts")
    assert "60 of 60 cases to fly" not in done.stderr
    assert table("parts").equals(table("whole"))
    assert "another scenario" in command_line("campaign", "detumble", "--runs", 60, "--out", "parts").stderr

    campaign, worst = Campaign(tmp_path / "whole"), table("whole")["requirement.detumbled.worst"].to_numpy()
    command = campaign.command(campaign.results[worst.argmax()])
    command_line(*shlex.split(command)[1:], "--out", "again", "--no-report")
    assert hil.open_run("again").summary["requirements"][0]["worst"] == worst.max()
    assert f"case {worst.argmax()}," in (tmp_path / "whole" / "report.html").read_text()
    assert int(ElementTree.parse("whole/junit.xml").find("testsuite").get("failures")) == 1 + (worst >= 3).sum()
    from scipy.stats import binomtest

    assert campaign.interval() == pytest.approx(tuple(binomtest(int((worst < 3).sum()), 60).proportion_ci()))


def controlled(tmp_path, values):
    (tmp_path / "helper.py").write_text("GAIN = 5e4\n")
    (tmp_path / "mine.py").write_text(
        "import os, helper\nclass Mine:\n    def __init__(self, fate):\n        self.fate = fate\n"
        "    def step(self, t, samples, estimates):\n"
        "        if self.fate == 'dies':\n            os.kill(os.getpid(), 9)\n"
        "        if self.fate == 'needs':\n            import installed_later\n"
        "        return {'dipole_A_m2': -helper.GAIN * estimates.field_rate_T_s / (self.fate != 'raises' or None)}\n"
    )
    (tmp_path / "mine.toml").write_text(
        'extends = "detumble"\nname = "<script>x</script>"\nrun.duration_s = 500\n'
        'flightsw = {mode = "custom", controller = {file = "mine.py", parameters = {fate = ""}}}\n'
        'requirements = [{name = "=1+1", signal = "truth.rate_norm_deg_s", below = 11}]\n'
        f'campaign.vary = [{{key = "flightsw.controller.parameters.fate", by = "sweep", values = {json.dumps(values)}}}]\n'
    )
    return "mine.toml"


def test_a_case_that_crashes_ends_only_itself_and_users_text_stays_text(tmp_path):
    done = command_line("campaign", controlled(tmp_path, ["=1+1", "dies", "raises", "fine"]), "--runs", 4, "--out", "c")
    assert done.returncode == 1, done.stderr
    assert table("c")["status"].to_pylist() == ["passed", "crashed", "aborted", "passed"]
    assert "1 of 4 cases crashed. Case 1: the process that flew it died" in done.stderr
    assert "1 of 4 cases aborted. Case 2:" in done.stderr
    assert "<script>x" not in (tmp_path / "c" / "report.html").read_text()
    assert ElementTree.parse("c/junit.xml").find("testsuite").get("name") == "<script>x</script>"
    command_line("export", "c", "--to", "c.csv")
    cells = [cell for row in csv.reader((tmp_path / "c.csv").read_text().splitlines()) for cell in row]
    assert "'=1+1" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_a_wrong_key_is_refused_before_any_case_flies(tmp_path):
    done = command_line("campaign", "detumble", "--runs", 9, "--set", "campaign.vary.0.key=spacecraft.atitude_wxyz")
    assert done.returncode == 2
    assert "did you mean attitude_wxyz" in done.stderr
    assert not (tmp_path / "runs").exists()


@needs("gcc")
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(start, background, tmp_path, monkeypatch):
    options = [controlled(tmp_path, ["fine"]), "--runs", 60]
    command_line("campaign", *options, "--out", "local")
    (tmp_path / "cluster").mkdir()
    monkeypatch.chdir(tmp_path / "cluster")  # where the scenario's files are not
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    background(*dask, "scheduler", *local, "--port", 0, "--scheduler-file", "scheduler.json")
    wait_for(
        lambda: (file := tmp_path / "cluster" / "scheduler.json").exists() and file.read_text().strip().endswith("}"),
        "the scheduler",
    )
    address = json.loads((tmp_path / "cluster" / "scheduler.json").read_text())["address"]
    campaign = start("campaign", *options, "--out", "remote", "--scheduler", address, cwd=tmp_path)
    assert any("has no workers" in line for line in campaign.stderr)
    workers = [background(*dask, "worker", address, *local, "--no-nanny", "--nthreads", threads) for threads in (1, 2)]
    monkeypatch.chdir(tmp_path)
    landed(tmp_path / "remote", 10)
    workers[0].kill()
    assert campaign.wait(200) == 0, campaign.communicate()
    assert table("remote").equals(table("local"))
    in_c = shutil.copytree(ROOT / "examples" / "c-generated", tmp_path / "c") / "scenario.toml"
    brief = {"run.duration_s": 600, "flightsw.mode": "pointing", "requirements.0.from_s": 0}
    there, here = (hil.campaign(in_c, 2, overrides=brief, scheduler=each).table() for each in (address, None))
    assert there.equals(here) and set(there["status"].to_pylist()) <= {"passed", "failed"}
