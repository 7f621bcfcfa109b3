import pytest

import hil
from tests.support import command_line

RECORDED = {"run": {"duration_s": 400, "record_inputs": True}, "requirements": []}


@pytest.mark.parametrize("link", ["inproc", "zmq", "serial"])
def test_replay_is_exact_and_catches_a_gain_changed_by_one_percent(fly, link):
    faults = [
        {"device": "link", "kind": "cut", "at_s": 20, "duration_s": 5},
        {"device": "flightsw", "kind": "restart", "at_s": 300},
    ]
    run = fly(RECORDED | {"faults": faults}, "nadir-wheels", link=link)
    done = command_line("replay", run.folder)
    assert (done.returncode, done.stdout) == (0, "Identical: 7 command signals on each of 1581 ticks\n")
    gain = hil.load_scenario(run.folder).resolved()["flightsw"]["pointing"]["kd_N_m_s"][2]
    done = command_line("replay", run.folder, "--set", f"flightsw.pointing.kd_N_m_s.2={1.01 * gain}")
    assert done.returncode == 1
    assert done.stdout.startswith("First difference at tick ")
    assert "command.rw3.torque_N_m" in done.stdout.splitlines()[0]


def test_a_run_on_real_devices_is_always_recorded_and_replays_without_them(emulate, fly):
    imu = emulate("vn100")
    table = {"source": "real", "port": imu.port}
    run = fly(
        {"devices.mag.hardware": table, "devices.gyro.hardware": table, "run.duration_s": 10, "realtime.speed": 10},
        "bench-emulated",
    )
    imu.kill()
    assert command_line("replay", run.folder).returncode == 0


def test_replay_through_another_controller_shows_what_would_change(fly, tmp_path):
    (tmp_path / "idle.py").write_text("class Idle:\n    def step(self, t, samples, estimates):\n        pass\n")
    done = command_line("replay", fly(RECORDED, "detumble").folder, "--controller", "idle.py")
    assert "First difference at tick 1 " in done.stdout
    assert "1600 of 1601" in done.stdout


def test_replay_fails_if_it_compared_nothing(fly):
    assert "record_inputs" in command_line("replay", fly().folder).stderr
    assert command_line("replay", fly(RECORDED | {"flightsw.mode": "idle"}).folder).returncode == 1
    run = fly(RECORDED, "detumble")
    assert "other devices" in command_line("replay", run.folder, "--set", "devices.gyro=false").stderr
    (run.folder / "inputs.arrows").write_bytes((run.folder / "inputs.arrows").read_bytes()[:2000])
    summary = run.folder / "summary.json"
    summary.write_text(summary.read_text().replace('"status": "passed"', '"status": "incomplete"'))  # as if killed
    assert "nothing was compared" in command_line("replay", run.folder).stdout


def test_compare_lists_what_differs_and_overlays_the_runs(fly, tmp_path):
    done = command_line(
        "compare",
        fly({}, "detumble").folder,
        fly({"flightsw.detumble.gain_N_m_s": 1e-6}, "detumble").folder,
        "--out",
        "both",
    )
    assert "flightsw.detumble.gain_N_m_s" in done.stdout
    assert [word for word in done.stdout.splitlines()[2].split() if word.isalpha()] == ["detumbled", "passed", "failed"]
    assert '"name":"B x"' in (tmp_path / "both" / "report.html").read_text()


def test_compare_shows_files_that_differ_and_requirements_that_share_a_name(fly, tmp_path):
    (tmp_path / "mine.py").write_text("import gains\nclass Idle:\n    def step(self, t, samples, estimates): pass\n")
    rules = [{"name": "calm", "signal": "truth.rate_norm_deg_s", "below": bound} for bound in (1, 100)]
    keys = {
        "flightsw": {"mode": "custom", "controller": {"file": "mine.py"}},
        "requirements": rules,
        "run.duration_s": 5,
    }
    folders = []
    for gain in (1, 2):
        (tmp_path / "gains.py").write_text(f"GAIN = {gain}")
        folders.append(fly(keys, "detumble").folder)
    shown = command_line("compare", *folders).stdout
    assert ("gains.py" in shown, "mine.py" in shown, "are the same" in shown) == (True, False, False)
    assert [line.count("failed") for line in shown.splitlines() if line.lstrip().startswith("calm")] == [2, 0]
    assert "are the same" in command_line("compare", folders[0], folders[0]).stdout


@pytest.mark.parametrize("link", ["inproc", "zmq"])
def test_the_tick_that_crashed_is_replayed(fly, tmp_path, link):
    code = "import os\nclass Mine:\n    def step(self, t, samples, estimates):\n        assert t < 2 or os.path.exists('luck')\n"
    (tmp_path / "mine.py").write_text(code)
    run = fly(RECORDED | {"flightsw.mode": "custom", "flightsw.controller.file": "mine.py"}, "detumble", link=link)
    done = command_line("replay", run.folder)
    assert (done.returncode, done.stdout, "at tick 8" in done.stderr) == (3, "", True)
    (tmp_path / "luck").touch()
    done = command_line("replay", run.folder)
    assert (done.returncode, "its replay did not" in done.stdout) == (1, True)
    assert command_line("replay", run.folder, "--controller", "mine.py").returncode == 0
