"""The C library and its examples, in the loop."""

import subprocess
from contextlib import closing

import numpy as np
import pytest

import hil
from firmware_interfaces.drivers.hil import BoardDriver
from firmware_interfaces.terminals import PseudoTerminal
from hil.tools.standalone import standalone_channels
from tests.support import ROOT, events_named, needs, plant_on_a_terminal, wait_for

pytestmark = needs("gcc", "make")


@pytest.fixture
def build(tmp_path):
    def build(target):
        flags = "" if target.endswith(".elf") else "-fsanitize=undefined -fno-sanitize-recover=all"
        make = [
            "make",
            "-C",
            ROOT / "firmware_interfaces" / "c",
            f"OUT={tmp_path}",
            "CC=gcc",
            f"CFLAGS={flags}",
            tmp_path / target,
        ]
        subprocess.run(make, check=True, capture_output=True)
        return tmp_path / target

    return build


def test_the_flight_computer_detumbles(build, start, background):
    program = build("flight_computer")
    plant, port = plant_on_a_terminal(start)
    computer = background(program, port)
    assert plant.wait(200) == 0
    assert computer.wait(10) == 0
    assert hil.open_run("run").summary["simulated_s"] == 12000


def test_the_flight_computer_is_refused_another_scenario(build, start, background):
    program = build("flight_computer")
    plant, port = plant_on_a_terminal(start, "--set", "devices.gyro=false")
    background(program, port)
    assert plant.wait(60) == 3
    assert "device list differs" in plant.stderr.read()


@needs("arm-none-eabi-gcc", "qemu-system-arm")
def test_the_flight_computer_as_cortex_m_firmware_gives_the_same_commands(build, start, background, tmp_path):
    qemu = [
        "qemu-system-arm",
        "-M",
        "mps2-an385",
        "-display",
        "none",
        "-monitor",
        "none",
        "-nic",
        "none",
        "-serial",
        "chardev:line",
    ]
    short = ("--set", "run.duration_s=100", "--set", "requirements=[]")
    image = build("flight_computer.elf")
    program = build("flight_computer")
    plant, port = plant_on_a_terminal(start, *short)
    emulator = background(*qemu, "-kernel", image, "-chardev", f"serial,id=line,path={port}")
    assert plant.wait(200) == 0
    emulator.kill()
    firmware = hil.open_run((tmp_path / "run").rename("firmware"))
    plant, port = plant_on_a_terminal(start, *short)
    background(program, port)
    assert plant.wait(60) == 0
    assert firmware.telemetry.equals(hil.open_run("run").telemetry)
    assert np.diff(firmware["truth.rate_norm_deg_s"][[0, -1]]) < -0.3


def test_the_board_closes_the_loop(build, background, cable, load):
    near, far = cable()
    background(build("board"), far)
    table = {"hardware": {"driver": "hil", "source": "real", "port": near, "timeout_s": 5}}
    keys = {"devices.mag": table, "devices.mtq": table, "run.duration_s": 200, "realtime.speed": 10, "requirements": []}
    run = hil.run(
        load(keys, "bench-emulated").with_overrides({"devices.gyro": False}),
        "run",
        link="inproc",
        arm=True,
        report=False,
    )
    assert "example board" in events_named(run, "connected")[0]["message"]
    assert run["truth.rate_norm_deg_s"][-1] < 8


def test_the_board_goes_safe_by_itself_and_shrugs_off_noise(build, background):
    with closing(PseudoTerminal()) as port:
        background(build("board"), port.path)
        (coils,) = standalone_channels("hil", ["magnetorquer"], {"timeout_s": 10})
        driver = BoardDriver(port, [coils])
        port.write(np.random.default_rng(1).bytes(3000) + b"\0" + b"\xff" * 2000)
        driver.start()
        driver.patience_s, coils.order.dipole_A_m2, coils.order.on_time_s = 0.2, (0.1, 5, 0), 1000
        driver.command(coils)
        assert coils.reading.dipole_A_m2 == (0.1, 0.2, 0)
        wait_for(lambda: driver.read([coils]) or coils.reading.dipole_A_m2 == (0, 0, 0), "its own time-out", 30)
