"""Whatever fails on the way to a real device, its actuators end safe or the run says that they may not be."""

import os
import signal
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import hil
from firmware_interfaces.drivers import Channel
from firmware_interfaces.records import GyroSample
from hil.hardware.zero_readings import FreezeCheck, ReadsZero, ZeroCheck
from tests.mocks import Lis2mdl, PololuBoards, Vn100
from tests.support import children_of, command_line, has_flown, logged, open_loop, real, wait_for

COILS = {"type": "magnetorquer", "max_dipole_A_m2": 0.2}
FULL_DUTY = open_loop({"device": "mtq", "dipole_A_m2": [0.2, 0.2, 0.2]})
NO_LOSS = {"name": "whole bench", "signal": "truth.lost_devices", "below": 1}
PLUG_IN = """
import os, sys, time
from firmware_interfaces.drivers import Driver, Emulator, Hardware, Protocol

class Settings(Hardware):
    serial: str = ""

class Compass(Driver):
    def start(self):
        return "compass " + self.channels[0].settings.serial

    def read(self, channels):
        if os.path.exists("mishap"):
            exec(open("mishap").read())
        channels[0].reading.valid, channels[0].reading.field_T = True, (2e-5, 0, 4e-5)

PROTOCOL = Protocol(("magnetometer",), Compass, Emulator, Settings)
"""


@pytest.fixture
def compass(tmp_path, monkeypatch):
    """A real magnetometer, behind a plug-in whose name and key we have since taken for ourselves."""
    (package := tmp_path / "site" / "compass-1.dist-info").mkdir(parents=True)
    (package / "METADATA").write_text("Name: compass\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[adcs_hil.drivers]\narduino = compass:PROTOCOL\n")
    (package.parent / "compass.py").write_text(PLUG_IN)
    monkeypatch.setenv("PYTHONPATH", str(package.parent))
    return {"type": "magnetometer"} | real("arduino", "loop://", serial="SN-7")


def befall(code):
    Path("draft").write_text(code)
    Path("draft").rename("mishap")


@pytest.fixture
def driven(room, start, scenario_file):
    def driven(*options, **devices):
        coils = room(PololuBoards())
        tables = {"devices": {"mtq": COILS | real("pololu", coils.port)} | devices} | FULL_DUTY
        process = start("run", scenario_file(tables), "--arm", "--out", "run", "--link=inproc", "--no-report", *options)
        wait_for(lambda: coils.is_driven or process.poll() is not None, "the coils")
        assert process.poll() is None, process.communicate()
        return process, coils

    return driven


def errors_in_junit():
    return [each.text for each in ElementTree.parse("run/junit.xml").iter("error")]


@pytest.mark.parametrize(("deafness", "seconds"), [("ignores_commands", 3), ("mute", 3600)])
def test_coils_that_go_deaf_at_full_duty_abort_the_run(driven, deafness, seconds):
    process, coils = driven(f"--set=run.duration_s={seconds}")
    setattr(coils, deafness, True)
    assert "mtq may still be driven" in process.communicate(timeout=60)[0]
    assert (process.returncode, hil.open_run("run").summary["status"]) == (3, "aborted")
    assert "may still be driven" in errors_in_junit()[0]


@pytest.mark.parametrize("mishap", ["os.abort()", "os._exit(0)"])
def test_a_sensors_driver_that_ends_the_device_process_is_left_out_of_the_rescue(driven, compass, mishap):
    process, coils = driven(mag=compass)
    befall(mishap)
    errors = process.communicate(timeout=60)[1]
    assert (process.returncode, coils.is_driven, hil.open_run("run").summary["unsafe_devices"]) == (3, False, [])
    assert "the device process" in errors
    assert "compass SN-7" in logged("connected")[0]["message"] + logged("connected")[1]["message"]


@pytest.mark.parametrize("ending", ["its time", "Ctrl-C"])
def test_a_device_process_that_freezes_just_before_the_end_is_rescued(driven, ending):
    process, coils = driven(f"--set=run.duration_s={2 if ending == 'its time' else 3600}", "--set=link.timeout_s=3")
    (server,) = children_of(process)
    os.kill(server, signal.SIGSTOP)
    if ending == "Ctrl-C":
        process.send_signal(signal.SIGINT)
    process.communicate(timeout=30)
    assert (process.returncode, coils.is_driven) == (3, False)
    assert ("silent for 3 s" if ending == "its time" else "SIGINT") in errors_in_junit()[0]


@pytest.mark.parametrize(("requirements", "status"), [([], 0), ([NO_LOSS], 1)])
def test_a_driver_that_exits_is_a_lost_device_which_a_requirement_can_forbid(
    compass, start, scenario_file, requirements, status
):
    tables = {"devices": {"mag": compass}, "requirements": requirements, "run": {"duration_s": 4}}
    process = start("run", scenario_file(tables), "--out", "run", "--no-report")
    wait_for(lambda: has_flown(0), "the run")
    befall("sys.exit()")
    assert "SystemExit" in process.communicate(timeout=60)[1]
    run = hil.open_run("run")
    assert (process.returncode, run.summary["lost_devices"], run["sample.mag.valid"][-1]) == (status, ["mag"], 0)
    assert "the real mag was lost" in [case.get("name") for case in ElementTree.parse("run/junit.xml").iter("testcase")]


def test_an_emulated_driver_that_exits_aborts_the_run(compass, scenario_file):
    befall("sys.exit(0)")
    done = command_line("run", scenario_file({"devices": {"mag": compass | {"hardware": {"driver": "arduino"}}}}))
    assert (done.returncode, "SystemExit" in done.stderr) == (3, True)


def test_a_driver_that_hangs_on_the_port_of_an_actuator_does_not_leave_it_on(room, start, scenario_file):
    board = room(Lis2mdl())
    Path("chip.py").write_text(
        "import os, time\n\nclass Chip:\n    def __init__(self, bus): pass\n\n    def magnetic(self):\n"
        "        time.sleep(1000 * os.path.exists('mishap'))\n        return 20, 0, 40\n"
    )
    chip = real("circuitpython", board.port, file="chip.py", unit="uT", timeout_s=0.2, **{"class": "Chip"})
    devices = {"mag": {"type": "magnetometer"} | chip, "mtq": COILS | real("imtq", board.port, timeout_s=0.2)}
    tables = {"devices": devices} | FULL_DUTY
    process = start("run", scenario_file(tables), "--arm", "--out", "run", "--no-report")
    wait_for(lambda: has_flown(1), "the run")
    befall("")
    process.communicate(timeout=60)
    assert (process.returncode, hil.open_run("run").summary["unsafe_devices"]) == (3, [])
    assert "by a new process" in logged("made_safe")[0]["message"]


@pytest.mark.parametrize("neighbour", [{}, {"mtq": COILS}], ids=["alone", "beside coils"])
def test_a_chip_that_browns_out_is_noticed_set_up_again_and_reported(room, start, scenario_file, neighbour):
    board = room(Lis2mdl())
    devices = {"mag": {"type": "magnetometer"} | real("lis2mdl", board.port, joins="direct")}
    devices |= {name: sheet | real("imtq", board.port) for name, sheet in neighbour.items()}
    process = start("run", scenario_file({"devices": devices}), "--out", "run", "--no-report")
    wait_for(lambda: has_flown(1), "the run")
    board.power_on()
    back_s = wait_for(lambda: logged("reconnected"), "it to be set up again", 30)[0]["t_s"]
    wait_for(lambda: has_flown(back_s + 1), "a reading")
    process.terminate()
    process.wait()
    run = hil.open_run("run")
    assert "brown-out" in logged("lost")[0]["message"]
    valid, fields = run["sample.mag.valid"][:-1] == 1, run["sample.mag.field_T"][:-1]  # the last row is of no tick
    assert valid[-1] and not valid.all()
    np.testing.assert_allclose(fields[valid, 2], 45e-6)


def test_a_gyro_that_never_had_noise_is_not_taken_for_one_that_has_reset(room, fly):
    run = fly({"devices.gyro": {"type": "gyro"} | real("vn100", room(Vn100()).port), "run.duration_s": 2})
    assert (run.summary["lost_devices"], run["sample.gyro.valid"].all()) == ([], True)


@pytest.mark.parametrize(("noise_steps", "bias_steps", "most_zeros"), [(6, 30, 3), (1.6, 0, 8), (0.25, 0, 300)])
def test_a_gyros_zeros_are_weighed_by_how_coarse_it_is(noise_steps, bias_steps, most_zeros):
    check, gyro = ZeroCheck(), Channel("gyro", "gyro", None, None, GyroSample(valid=True), None)
    for steps in np.random.default_rng(1).normal(bias_steps, noise_steps, (5000, 3)).round():
        gyro.reading.rate_rad_s = 1e-3 * steps
        check.check(gyro)
    gyro.reading.rate_rad_s = (0, 0, 0)
    with pytest.raises(ReadsZero):
        for _ in range(most_zeros):
            check.check(gyro)


@pytest.mark.parametrize(("noise_steps", "repeats"), [(6, 1), (0.25, 1), (6, 25)], ids=["noisy", "coarse", "slow"])
def test_a_freeze_is_told_from_a_sensor_that_often_repeats(noise_steps, repeats):
    check, gyro = FreezeCheck(), Channel("gyro", "gyro", None, None, GyroSample(valid=True), None)
    for steps in np.random.default_rng(1).normal(30, noise_steps, (3000 // repeats, 3)).round().repeat(repeats, axis=0):
        gyro.reading.rate_rad_s = 1e-3 * steps
        assert check.news(gyro) is None
    assert sum(bool(check.news(gyro)) for _ in range(5000)) == 1


def test_a_real_sensor_that_freezes_is_warned_of(compass, start, scenario_file):
    befall("channels[0].reading.field_T = (2e-5, 1e-16 * time.time(), 4e-5); channels[0].reading.valid = True")
    Path("site/compass.py").write_text(PLUG_IN.replace(".read())", ".read()); return"))
    tables = {"devices": {"mag": compass}, "flightsw": {"mode": "idle", "period_s": 0.02}}
    start("run", scenario_file(tables), "--out", "run", "--link=inproc", "--no-report")
    wait_for(lambda: has_flown(1), "the run")
    assert not logged("warning")
    befall("")
    assert "may have frozen" in wait_for(lambda: logged("warning"), "the warning", 30)[0]["message"]
