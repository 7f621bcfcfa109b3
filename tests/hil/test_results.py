import csv
import json
import resource
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyarrow.parquet
import pytest

import hil
from firmware_interfaces.signals import Cell
from hil.loop.bench import Bench
from hil.metrics.requirements import RequirementMonitors, judge, monitor_of, verdict
from hil.report.decimation import decimate
from hil.report.diagnostics import diagnostics
from hil.scenario.requirements import Requirement
from spacemath.clock import Clock
from spacemath.compiled import Task
from tests.support import WHEEL, command_line, open_loop


def requirement(signal="t_s", **keys):
    return {"name": "rule", "signal": signal, **keys}


def test_requirements_see_ticks_that_are_not_logged(fly):
    pulse = open_loop(
        {"at_s": 2.25, "device": "rw", "torque_N_m": 1e-5}, {"at_s": 2.5, "device": "rw", "torque_N_m": 0}
    )
    rules = [
        requirement("command.rw.torque_N_m", below=1e-6),
        requirement("command.rw.torque_N_m", below=1e-6, from_s=2.5),
    ]
    run = fly(pulse | {"devices.rw": WHEEL, "run.log_period_s": 1, "requirements": rules})
    assert not run["command.rw.torque_N_m"].any()
    assert [(each["passed"], each["first_breach_s"]) for each in run.summary["requirements"]] == [
        (False, 2.25),
        (True, None),
    ]


@pytest.mark.parametrize("window", [{"from_s": 11}, {"from_s": 1.05, "until_s": 1.2}, {"from_s": 5, "until_s": 4}])
def test_a_window_without_a_tick_fails(fly, window):
    run = fly({"requirements": [requirement(below=100, **window)]})
    assert run.exit_status == 1
    assert "no tick" in run.summary["requirements"][0]["finding"]


def test_nan_fails():
    rule = Requirement(**requirement(below=1))
    seen = monitor_of(rule, Cell(value=float("nan")), Cell(value=1), 1)
    Task(judge, RequirementMonitors(all=[seen]))(Clock())
    assert not json.loads(json.dumps(verdict(rule, seen, Clock(), 0, False), allow_nan=False))["passed"]


def test_a_state_that_turns_non_finite_halts_with_its_cause(load):
    bench = Bench(load({"devices.rw": WHEEL}))
    bench.watch({})
    bench.step(bench.clock)
    bench.bus.commands["rw"].torque_N_m = float("nan")
    bench.step(bench.clock)
    assert bench.clock.halted
    assert "finite" in bench.loss


def test_a_runaway_aborts_with_time_and_cause_and_keeps_its_telemetry(fly):
    run = fly(
        {"devices.rw": WHEEL, "requirements": [requirement(below=99)]}
        | open_loop({"at_s": 3, "device": "rw", "torque_N_m": 1e12})
    )
    assert run.summary["abort"].startswith("at t = 3 s, the spacecraft's")
    assert (run.exit_status, run.telemetry.num_rows, run.summary["requirements"][0]["passed"]) == (3, 13, False)


def test_the_folder_is_whole_and_exports_at_full_precision():
    done = command_line("run", "detumble", "--link", "inproc", "--out", "out", "--set", "run.duration_s=100")
    assert done.returncode == 1
    assert {path.name for path in Path("out").iterdir()} == {
        "scenario.toml", "telemetry.arrows", "events.jsonl", "summary.json", "junit.xml", "report.html"
    }  # fmt: skip
    run = hil.open_run("out")
    assert (run.summary["simulated_s"], run["t_s"][0]) == (100, 0)
    assert run.schema.field("truth.rate_rad_s.x").metadata[b"unit"] == b"rad/s"
    assert ElementTree.parse("out/junit.xml").find(".//testcase[@name='detumbled']/failure") is not None
    for name in ("t.csv", "t.parquet"):
        assert command_line("export", "out", "--to", name).returncode == 0
    assert pyarrow.parquet.read_table("t.parquet").equals(run.telemetry)
    with Path("t.csv").open() as file:
        assert [
            {key: float(text) for key, text in row.items()} for row in csv.DictReader(file)
        ] == run.telemetry.to_pylist()


def test_an_existing_run_is_never_overwritten(fly, load):
    run = fly()
    before = (run.folder / "summary.json").read_bytes()
    with pytest.raises(hil.InputError, match="never overwritten"):
        hil.run(load(), run.folder)
    assert (run.folder / "summary.json").read_bytes() == before
    assert hil.run(load(), report=False).folder != hil.run(load(), report=False).folder


def test_a_file_cut_anywhere_reads_up_to_its_last_whole_block(fly):
    run = fly({"run.duration_s": 5000})
    data = (run.folder / "telemetry.arrows").read_bytes()
    shutil.copytree(run.folder, "cut")
    counts = []
    for length in [0, 3, 500, *range(20_000, len(data), len(data) // 7)]:
        Path("cut/telemetry.arrows").write_bytes(data[:length])
        times = hil.open_run("cut")["t_s"]
        assert np.array_equal(times, run["t_s"][: len(times)])
        counts.append(len(times))
    assert counts[-1] > run.telemetry.num_rows / 2


def test_a_full_disk_aborts_and_leaves_what_was_written():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000))

    done = command_line("run", "detumble", "--link", "inproc", "--out", "out", preexec_fn=limit)
    assert done.returncode == 3
    assert "cannot write" in done.stderr
    assert "Traceback" not in done.stderr
    assert hil.open_run("out").telemetry.num_rows > 1000
    assert command_line("report", "out").returncode == 0


def test_thinning_for_plots_keeps_the_peaks(fly):
    pulse = open_loop(
        {"at_s": 4321, "device": "rw", "torque_N_m": 1e-5}, {"at_s": 4321.25, "device": "rw", "torque_N_m": 0}
    )
    thin = decimate(fly(pulse | {"devices.rw": WHEEL, "run.duration_s": 9000}), ["command.rw.torque_N_m"])
    assert len(thin["t_s"]) <= 1400
    assert thin["t_s"][thin["command.rw.torque_N_m"].argmax()] == pytest.approx(4321, abs=14)
    assert thin["command.rw.torque_N_m"].max() == 1e-5


def test_users_text_stays_text(fly):
    text = "</script><script>alert(1)</script> & \x01"
    run = fly(
        {"name": text, "description": text, "requirements": [requirement(below=99) | {"name": text}]}, report=True
    )
    assert "<script>alert" not in (run.folder / "report.html").read_text()
    assert ElementTree.parse(run.folder / "junit.xml").find(".//testcase").get("name").startswith(text[:-1])


def test_list_init_and_check():
    assert "detumble" in command_line("list").stdout
    assert command_line("init", "mine").returncode == 0
    assert command_line("init", "mine").returncode == 2
    assert "truth.rate_norm_deg_s" in command_line("check", "mine", "--signals").stdout.split()
    for wrong in (["run", "detumbel"], ["report", "nowhere"], ["run", "detumble", "--set", "seed"]):
        done = command_line(*wrong)
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_the_report_of_a_failure_gives_diagnostics_to_its_cause(fly):
    run = fly({"devices.mtq.max_dipole_A_m2": 0.005}, "commissioning", report=True)
    found = {words: share for _, words, share, _ in diagnostics(run, run.summary["requirements"][1:])}
    assert found["The mode was detumble"] == 1.0
    assert found["The actuators were saturated"] > 0.9
    assert "The mode was pointing" not in found
    assert ">Diagnostics</h2>" in (run.folder / "report.html").read_text()


def test_a_breach_between_logged_rows_has_diagnostics_too(fly):
    rule = {"name": "calm", "signal": "truth.rate_norm_deg_s", "below": 1, "from_s": 0.25, "until_s": 0.5}
    run = fly({"run.duration_s": 10, "requirements": [rule]}, "detumble")
    assert next(diagnostics(run, run.summary["requirements"]))[:3] == ("calm", "The mode was detumble", 1.0)
