import os
import threading
import time
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

import hil
from firmware_interfaces import plant_session
from hil.cli.live import describe
from hil.loop import realtime
from hil.runs.launch import launch
from tests.support import command_line, events_named

SHORT = {"run": {"duration_s": 2, "log_period_s": 0.25}, "requirements": []}
REALTIME = SHORT | {"realtime.enabled": True}


SLOW = """
import os, time

class Slow:
    def step(self, t, samples, estimates):
        if os.getpid() == {bench} and 2 <= t < 4.5:
            open("late", "w").close()
        elif t == 2:
            open("stuck", "w").close()
            while os.path.exists("stuck"):
                time.sleep(0.01)
        return {{"dipole_A_m2": [0.01 + t / 100, 0, 0]}}
"""


class VirtualClock:
    """Stands in for the pacer's clock, so that a busy computer can miss no deadline.

    Time passes when the pacer sleeps. A controller in this process takes 0.6 s by leaving the file "late". One in
    another process waits on the file "stuck", which lasts until 4.5 s.
    """

    now = 0.0

    def sleep(self, seconds):
        self.now += seconds

    def monotonic(self):
        late, stuck = Path("late").exists(), Path("stuck").exists()
        self.now += 0.6 if late else 0.02 if stuck else 1e-5
        if late or (stuck and self.now > 4.5):
            Path("late" if late else "stuck").unlink()
        return self.now


@pytest.fixture
def clock(monkeypatch):
    clock = VirtualClock()
    for module in (realtime, plant_session):
        monkeypatch.setattr(module, "time", clock)
    return clock


def test_real_time_keeps_to_the_real_clock_and_reports_how_well(fly):
    run = fly(REALTIME, "detumble", link="zmq", report=True)
    assert run.summary["loop_wall_s"] >= 2
    assert 0 < run.summary["timing"]["latency_s"]["median"] <= run.summary["timing"]["latency_s"]["worst"]
    assert "Lateness of the tick" in (run.folder / "report.html").read_text()


@pytest.mark.parametrize("link", ["inproc", "zmq", "serial"])
def test_with_no_deadline_missed_real_time_changes_no_number(fly, clock, link):
    rule = {"name": "on time", "signal": "timing.missed_deadlines", "below": 0.5}
    run = fly(REALTIME | {"requirements": [rule]}, "detumble", link=link)
    assert run.passed
    assert run.telemetry.equals(fly(SHORT, "detumble").telemetry)
    assert clock.now >= 2


@pytest.mark.parametrize("link", ["inproc", "zmq"])
def test_late_answers_are_counted_then_held_then_made_safe(fly, clock, link):
    Path("slow.py").write_text(SLOW.format(bench=os.getpid()))
    keys = {"flightsw": {"mode": "custom", "controller": {"file": "slow.py"}}, "run.duration_s": 12}
    run = fly(REALTIME | keys | {"link": {"retry_s": 0.01, "timeout_s": 20}}, "detumble", link=link)
    dipole = run["command.mtq.dipole_A_m2.x"]
    assert list(run["t_s"]) == [tick / 4 for tick in range(49)]
    assert dipole[8] == dipole[7] > 0
    assert dipole[12] == 0
    assert dipole[-1] > 0.1
    assert run.summary["timing"]["missed_deadlines"] >= 5
    assert events_named(run, "safe")


def test_a_slow_serial_line_is_refused_with_the_rate_it_needs(load):
    keys = REALTIME | {"link": {"type": "serial", "baud": 9600}}
    with pytest.raises(
        hil.InputError, match=r"link.baud: 9600 is too slow .* needs 1\d{4} baud or more, such as 19200"
    ):
        load(keys, "detumble")
    assert load(keys | {"link.baud": 19200}, "detumble")


def test_timing_requirements_need_real_time(load):
    with pytest.raises(hil.InputError, match="needs --realtime"):
        load({"requirements": [{"name": "a", "signal": "timing.jitter_s", "below": 1}]})


@pytest.mark.parametrize("words", [["--realtime", "20"], ["--realtime=20"], ["--speed", "20"]])
def test_the_speed_factor(words):
    command_line(
        "run", "detumble", *words, "--set", "run.duration_s=5", "--out", "run", "--no-report", "--link", "inproc"
    )
    assert hil.open_run("run").summary["timing"]["speed"] == 20


def test_a_viewer_gets_flat_telemetry_and_the_terminal_a_summary(load, tmp_path):
    address, views = f"ipc://{tmp_path}/view", []
    with zmq.Context() as context, context.socket(zmq.SUB) as viewer:
        viewer.subscribe(b"")
        viewer.rcvtimeo, viewer.linger = 60_000, 0
        viewer.connect(address)
        keys = {"realtime.publish_address": address, "link.type": "inproc", "run.log_period_s": 10}
        scenario = load(REALTIME | keys, "detumble")
        launch(scenario, None, report=False, show=lambda bench: views.append(describe(bench)))
        row, later = msgpack.unpackb(viewer.recv()), msgpack.unpackb(viewer.recv())
    for each in (row, later):  # of which at most one was logged
        rate = [each[f"truth.rate_rad_s.{axis}"] for axis in "xyz"]
        assert each["truth.rate_norm_deg_s"] == pytest.approx(np.degrees(np.linalg.norm(rate)), rel=1e-12)
    assert np.isclose(row["truth.rate_norm_deg_s"], 10, atol=0.1)
    assert "timing.lateness_s" in row
    assert "detumble" in views[-1]
    assert "mag ok" in views[-1]


def test_a_stalled_disk_does_not_hold_up_the_loop(load, monkeypatch):
    from hil.runs.recording import Recording

    append, finished = Recording._append, threading.Event()

    def stalled(self, name, content):
        assert not hasattr(content, "shape") or finished.wait(30)
        append(self, name, content)

    def show(bench):
        if bench.schedule.finished:
            finished.set()

    monkeypatch.setattr(Recording, "_append", stalled)
    began = time.monotonic()
    run = launch(load(REALTIME | {"link.type": "inproc"}, "detumble"), None, report=False, show=show)
    assert run.telemetry.num_rows == 9, time.monotonic() - began
