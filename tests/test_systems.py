"""What must work on every system. `make test-windows` runs this file on Windows' own Python, under Wine.

Anywhere else the commands run with the names that only POSIX has taken away.
"""

import json
import os
import socket
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

import hil
from firmware_interfaces.ports import SerialPort
from firmware_interfaces.terminals import SocketTerminal
from tests.support import ROOT, command_line, has_flown, wait_for

SHORT = "--set", "run.duration_s=30", "--set", "requirements=[]"
WITHOUT_POSIX = """
import os, signal, socket, sys
import serial, subprocess, multiprocessing.connection, asyncio  # which choose their own back ends by the system's name
for module, names in (
    (signal, "SIGHUP SIGUSR1 SIGALRM"),
    (os, "openpty ttyname pread pwrite fork killpg mkfifo sched_getaffinity sched_setaffinity"),
    (socket, "AF_UNIX"),
):
    for name in names.split():
        delattr(module, name)
subprocess.Popen.kill = lambda process, number=signal.SIGKILL: process.send_signal(number)
del signal.SIGKILL
sys.modules.update(dict.fromkeys(["fcntl", "termios", "tty", "pty", "resource"]))
"""


@pytest.fixture(autouse=True)
def _without_posix(tmp_path, monkeypatch):
    if sys.platform != "win32":
        (tmp_path / "site").mkdir()
        (tmp_path / "site" / "sitecustomize.py").write_text(WITHOUT_POSIX)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)


def succeeds(*words):
    done = command_line(*words, timeout=900, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_run_report_and_replay_over_every_link():
    for link in ("inproc", "zmq", "serial"):
        succeeds("run", "detumble", *SHORT, "--link", link, "--set", "run.record_inputs=true", "--out", link)
        assert hil.open_run(link).telemetry.equals(hil.open_run("inproc").telemetry)
    Path("zmq/report.html").unlink()
    succeeds("report", "zmq")
    assert "Body rate" in Path("zmq/report.html").read_text("utf-8")
    assert "Identical" in succeeds("replay", "zmq")
    assert "σ" in succeeds("schema", "--markdown")


def test_a_campaign_flies_and_resumes():
    succeeds("campaign", "detumble", *SHORT, "--runs", 2, "--out", "many", "--workers", 1)
    assert "3 of 3 cases passed" in succeeds("campaign", "detumble", *SHORT, "--runs", 3, "--out", "many")


@pytest.mark.parametrize("name", ["bench-emulated", "bench-arduino"])
def test_emulated_devices(name):
    succeeds("run", name, *SHORT, "--link", "inproc", "--out", "run", "--no-report")
    assert hil.open_run("run")["truth.mtq.dipole_A_m2"].any()


def test_a_mock_real_device_is_made_safe_when_the_bench_is_killed(start, emulate):
    coils = emulate("pololu")
    real = f"devices.mtq.hardware={{driver='pololu', source='real', timeout_s=5, port='{coils.port}'}}"
    bench = start("run", "detumble", "--set", real, "--set", "flightsw.quiet_window_s=0", "--arm", "--out", "run")
    wait_for(lambda: bench.poll() is not None or has_flown(2), "the flight", 600)
    assert bench.poll() is None, bench.stderr.read()
    bench.kill()
    time.sleep(3)
    coils.kill()
    dipoles = [json.loads(line)["dipole_A_m2"] for line in coils.stdout.read().splitlines()]
    assert any(map(any, dipoles))
    assert dipoles[-1] == [0, 0, 0]


@pytest.mark.parametrize("example", ["c-step", "c-i2c-driver"])
def test_c_code_flies(example):
    succeeds("run", ROOT / "examples" / example / "scenario.toml", *SHORT, "--out", "run", "--no-report")
    assert hil.open_run("run")["truth.mtq.dipole_A_m2"].any()


@pytest.mark.parametrize(
    ("body", "cause"),
    [("*(volatile int *)8 = 1;", "segmentation"), ("exit(2);", "exit(2)"), ("for (;;) {}", "endless")],
)
def test_c_code_that_fails_aborts(body, cause):
    Path("a.c").write_text(
        f'#include <stdlib.h>\n#include "hil_controller.h"\nvoid hil_step(double t) {{ if (t > 1) {{ {body} }} }}'
    )
    own = "flightsw={mode='custom', controller={sources=['a.c'], timeout_s=0.2}}"
    done = command_line("run", "detumble", "--set", own, "--link", "inproc", "--no-report", timeout=900)
    assert (done.returncode, cause in done.stderr) == (3, True), done.stderr


def test_a_private_socket_serves_only_the_caller_with_its_password():
    with closing(SocketTerminal(is_private=True)) as near:
        address = "127.0.0.1", int(near.path.rpartition(":")[2].partition("#")[0])
        with closing(SerialPort(near.path, 115200)) as far, socket.create_connection(address) as stranger:
            stranger.sendall(b"0" * 100)
            assert near.read(0.3) == b""
            far.write(b"ours")
            near.write(b"back")
            assert (near.read(5), far.read(5)) == (b"ours", b"back")


def test_a_private_link_over_tcp_has_keys(monkeypatch, tmp_path):
    from hil.runs import flight_process

    monkeypatch.setattr(flight_process, "HAS_LOCAL_SOCKETS", False)
    settings = flight_process._private_zeromq(hil.load_scenario("detumble").mission.link, tmp_path)
    assert (settings.address[:4], Path(settings.keys_folder, "plant.key_secret").exists()) == ("tcp:", True)
