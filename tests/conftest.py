import shutil
import subprocess
import threading
from itertools import count
from pathlib import Path

import pytest
import tomli_w
from hypothesis import settings

import hil
from firmware_interfaces.terminals import PseudoTerminal
from tests.support import COAST, HIL, RELEASED, WHEEL, open_loop

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--require-tools", action="store_true", help="Fail a test that lacks its tool, and do not skip it."
    )


def pytest_runtest_setup(item):
    tools = [tool for mark in item.iter_markers("needs") for tool in mark.args]
    if missing := [
        str(tool) for tool in tools if not (tool.is_dir() if isinstance(tool, Path) else shutil.which(tool))
    ]:
        (pytest.fail if item.config.getoption("--require-tools") else pytest.skip)(f"needs {' and '.join(missing)}")


def pytest_terminal_summary(terminalreporter):
    if skipped := terminalreporter.stats.get("skipped"):
        terminalreporter.section("not checked")
        for report in sorted(skipped, key=lambda each: each.nodeid):
            terminalreporter.line(f"{report.nodeid}: {report.longrepr[2].removeprefix('Skipped: ')}")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def load(tmp_path):
    """Load a scenario with dotted keys set. The default one coasts, with no devices."""
    coast = tmp_path / "coast.toml"
    coast.write_text(tomli_w.dumps(COAST))
    return lambda overrides=None, scenario=coast: hil.load_scenario(scenario, overrides)


@pytest.fixture
def fly(tmp_path, load):
    numbers = count()

    def fly(overrides=None, *scenario, link="inproc", report=False):
        return hil.run(load(overrides, *scenario), tmp_path / f"run{next(numbers)}", link=link, report=report)

    return fly


@pytest.fixture
def start():
    """Start `hil` in the background, and leave nothing running after the test."""
    started = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([*HIL, *map(str, arguments)], **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def background():
    started = []

    def background(*command):
        started.append(subprocess.Popen(list(map(str, command))))
        return started[-1]

    yield background
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def emulate(start, tmp_path):
    """A `hil emulate` process that is ready, with its `port`."""

    def emulate(protocol, *options, name=None):
        port = str(tmp_path / (name or protocol))
        process = start("emulate", protocol, "--as", port, *options)
        assert "Emulating" in process.stdout.readline(), process.stderr.read()
        process.port = port
        return process

    return emulate


@pytest.fixture
def cable():
    """Makes pairs of ports that are joined to each other."""
    ends, done = [], threading.Event()

    def carry(source, target):
        while not done.is_set():
            target.write(source.read(0.05))

    def cable():
        pair = PseudoTerminal(), PseudoTerminal()
        for source, target in (pair, pair[::-1]):
            ends.append((source, threading.Thread(target=carry, args=(source, target))))
            ends[-1][1].start()
        return pair[0].path, pair[1].path

    yield cable
    done.set()
    for _, thread in ends:
        thread.join()
    for port, _ in ends:
        port.close()


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """Installs the driver "pair" for the commands that the test starts."""
    (package := tmp_path / "site" / "plug_in-1.dist-info").mkdir(parents=True)
    (package / "METADATA").write_text("Name: plug_in\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[adcs_hil.drivers]\npair = plug_in:PROTOCOL\n")
    shutil.copy(RELEASED / "0.1.0" / "plug_in.py", package.parent)
    monkeypatch.setenv("PYTHONPATH", str(package.parent))


@pytest.fixture
def pair_of_wheels(tmp_path, cable):
    """Writes a scenario in which wheels a and b share a line and are each given a steady torque."""

    def pair_of_wheels(hardware, emulated=False):
        hardware = hardware | (dict(zip(("port", "emulator_port"), cable(), strict=True)) if emulated else {})
        wheel = WHEEL | {"max_torque_N_m": 2e-3, "max_speed_rad_s": 1e4}
        devices = {name: wheel | {"hardware": hardware | {"slot": slot}} for slot, name in enumerate("ab")}
        torques = open_loop({"device": "a", "torque_N_m": 1e-4}, {"device": "b", "torque_N_m": -2e-4})
        (tmp_path / "pair.toml").write_text(tomli_w.dumps(COAST | {"devices": devices} | torques))
        return "pair.toml"

    return pair_of_wheels


@pytest.fixture
def room():
    """Takes a mock, and serves it until the test ends."""
    from tests.mocks import Room  # which needs pseudo-terminals

    room = Room()
    yield room.add
    room.close()


@pytest.fixture
def scenario_file(tmp_path):
    """Writes a scenario that coasts for an hour, with these tables laid over it."""

    def scenario_file(tables):
        (tmp_path / "base.toml").write_text(tomli_w.dumps(COAST | {"run": {"duration_s": 3600, "log_period_s": 0.5}}))
        (tmp_path / "bench.toml").write_text(tomli_w.dumps({"extends": "base.toml"} | tables))
        return "bench.toml"

    return scenario_file
