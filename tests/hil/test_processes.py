"""The loop across real processes."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hil
from hil.runs.launch import launch
from hil.scenario.common import public_tables
from tests.support import capture, children_of, command_line, is_gone, wait_for

ENDLESS = ["detumble", "--set", "run.duration_s=1e7", "--set", "link.timeout_s=1", "--no-report"]


def is_recording(folder):
    return (Path(folder) / "telemetry.arrows").exists() and hil.open_run(folder).telemetry.num_rows > 0


def child_of(process):
    return children_of(process)[0]


def test_detumble_is_bit_identical_over_every_link(fly):
    runs = [fly({}, "detumble", link=link) for link in ("inproc", "zmq", "serial")]
    assert all(run.passed for run in runs)
    for name in runs[0].telemetry.column_names:
        assert len({run[name].tobytes() for run in runs}) == 1, name


def test_the_truth_never_reaches_flight_software(load):
    truths = {
        "spacecraft": {"rate_deg_s": [1, 2, 3], "attitude_rpy_deg": [4, 5, 6], "residual_dipole_A_m2": [0, 0, 0.3]},
        "devices.mag": {"bias_T": 1e-6, "scale_error": 0.1, "misalignment_deg": [1, 1, 1]},
        "run.seed": 7,
    }
    plain, changed = load({}, "detumble"), load(truths, "detumble")
    assert public_tables(plain.resolved()) == public_tables(changed.resolved())
    (first, _), (second, _) = plain.mission.crafts[""], changed.mission.crafts[""]
    assert (first.devices, first.mass) == (second.devices, second.mass)


def test_a_flight_computer_loads_no_plant_or_plotting_code():
    script = (
        "import sys, hil.cli\n"
        "sys.argv = ['hil', 'flightsw', 'detumble', '--address', 'ipc://nobody', '--set', 'link.connect_timeout_s=0.2']\n"
        "try: hil.cli.main()\n"
        "finally: print([name for name in ('plant', 'plotly', 'pyarrow', 'hil.report') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (3, "[]")
    assert "link.connect_timeout_s" in done.stderr


@pytest.mark.parametrize("first", ["plant", "flightsw"])
def test_the_sides_start_in_either_order(start, fly, first):
    shared = ["detumble", "--address", "ipc://link", "--set", "run.duration_s=50", "--set", "requirements=[]"]
    sides = {"plant": ["plant", *shared, "--out", "out", "--no-report"], "flightsw": ["flightsw", *shared]}
    early = start(*sides.pop(first))
    assert any("waiting for" in line for line in early.stderr)
    late = start(*sides.popitem()[1])
    assert (late.wait(120), early.wait(20)) == (0, 0)
    assert hil.open_run("out").telemetry.equals(fly({"run.duration_s": 50}, "detumble").telemetry)


@pytest.mark.parametrize(("link", "side"), [("zmq", "flightsw"), ("serial", "plant")])
def test_a_pause_of_two_seconds_changes_nothing(start, fly, link, side):
    plant = start("run", "detumble", "--link", link, "--out", "out", "--no-report")
    wait_for(lambda: is_recording("out"), "telemetry")
    paused = plant.pid if side == "plant" else child_of(plant)
    os.kill(paused, signal.SIGSTOP)
    time.sleep(2)
    os.kill(paused, signal.SIGCONT)
    assert plant.wait(120) == 0
    assert hil.open_run("out").telemetry.equals(fly({}, "detumble").telemetry)


@pytest.mark.parametrize("link", ["zmq", "serial", "inproc"])
def test_ctrl_c_leaves_a_readable_run_and_no_orphan(start, link):
    plant = start("run", *ENDLESS, "--link", link, "--out", "out", start_new_session=True)
    wait_for(lambda: is_recording("out"), "telemetry")
    child = None if link == "inproc" else child_of(plant)
    os.killpg(plant.pid, signal.SIGINT)
    _, errors = plant.communicate(timeout=20)
    run = hil.open_run("out")
    assert (plant.returncode, run.summary["status"]) == (3, "aborted")
    assert "Traceback" not in errors
    assert run["t_s"][-1] == run.summary["simulated_s"]
    assert child is None or is_gone(child)


@pytest.mark.parametrize(
    ("link", "how"), [("zmq", signal.SIGKILL), ("serial", signal.SIGKILL), ("zmq", signal.SIGSTOP)]
)
def test_dead_flight_software_aborts_the_run_with_safe_actuators(start, link, how):
    plant = start("run", *ENDLESS, "--link", link, "--out", "out")
    wait_for(lambda: is_recording("out"), "telemetry")
    child = child_of(plant)
    os.kill(child, how)
    _, errors = plant.communicate(timeout=20)
    assert plant.returncode == 3
    assert "flight software" in errors
    assert is_gone(child)
    dipole = hil.open_run("out")["command.mtq.dipole_A_m2"]
    assert dipole[-2].any()
    assert not dipole[-1].any()


@pytest.mark.parametrize("link", ["zmq", "serial"])
def test_a_killed_plant_takes_its_flight_software_along_and_leaves_a_readable_run(start, link):
    plant = start("run", *ENDLESS, "--link", link, "--out", "out")
    wait_for(lambda: is_recording("out"), "telemetry")
    child = child_of(plant)
    plant.kill()
    wait_for(lambda: is_gone(child), "the flight software to end", 10)
    assert hil.open_run("out").summary["status"] == "incomplete"
    assert command_line("export", "out", "--to", "out.csv").returncode == 0
    assert command_line("report", "out").returncode == 0


def test_the_main_job_on_a_real_satellites_orbit():
    elements = f"orbit.elements_file={capture('stations_3line.tle')}"
    done = command_line("run", "detumble", "--set", elements, "--set", "orbit.satellite=BURSTCUBE", "--out", "out")
    assert done.returncode == 0, done.stdout + done.stderr
    run = hil.open_run("out")
    rate = run["truth.rate_norm_deg_s"]
    assert (round(rate[0], 3), run.summary["link"], run.summary["epoch"][:10]) == (10.0, "zmq", "2024-05-08")
    assert rate[-1] < 0.5
    assert Path("out/report.html").exists()


@pytest.mark.parametrize("side", ["plant", "flightsw"])
@pytest.mark.parametrize("delay_s", [0.3, 0.8, 1.1, 1.5, 2.5])
def test_killing_either_side_at_any_moment_hangs_nothing_and_leaves_a_readable_run(start, tmp_path, side, delay_s):
    options = [
        "detumble",
        "--address",
        "ipc://link",
        "--set=run.duration_s=1e6",
        "--set=link.timeout_s=1",
        "--set=link.connect_timeout_s=3",
    ]
    sides = {"plant": start("plant", *options, "--out", "run"), "flightsw": start("flightsw", *options)}
    time.sleep(delay_s)
    sides.pop(side).kill()
    assert sides.popitem()[1].wait(120) == 3
    if (tmp_path / "run" / "events.jsonl").exists():
        assert (
            command_line("export", "run", "--to", "run.csv").returncode == command_line("report", "run").returncode == 0
        )


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="it needs two cores")
@pytest.mark.parametrize("share", [True, False])
def test_lockstep_shares_a_core_and_gives_the_others_back(share):
    cores, seen = os.sched_getaffinity(0), []
    scenario = hil.load_scenario("detumble", {"run.duration_s": 10, "link.share_core": share})
    launch(scenario, None, report=False, show=lambda _bench: seen.append(os.sched_getaffinity(0)))
    assert len(seen[-1]) == (1 if share else len(cores))
    assert os.sched_getaffinity(0) == cores
