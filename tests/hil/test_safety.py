"""No real actuator is left driven, whatever happens to the bench. The devices are mocks that hold their last command."""

import os
import signal
import time
from pathlib import Path

import pytest

import hil
from tests.mocks import PololuBoards, Supply, WheelBus, WheelPair
from tests.support import (
    WHEEL,
    children_of,
    events_named,
    has_flown,
    is_gone,
    logged,
    open_loop,
    real,
    wait_for,
)

HOLD_S = 1.0
COILS = {"type": "magnetorquer", "max_dipole_A_m2": 0.2}
CAGE = {"field_per_ampere_T": 60e-6, "max_current_A": 2}
CONTROLLER = """
import ctypes, os

class Steady:
    def step(self, t_s, samples, estimates):
        if os.path.exists("block"):
            os.remove("block")
            ctypes.PyDLL(None).sleep(6)  # which keeps the interpreter's lock
        return {"mtq": {"dipole_A_m2": [0.1, -0.1, 0.2]}, "rw": {"torque_N_m": 1e-5}}
"""


def wheel_on(bus, address=0x20, **limits):
    sheet = WHEEL | {"max_torque_N_m": 2e-3, "max_speed_rad_s": 600} | limits
    return sheet | real("nsp", bus.port, model="rw4", address=address)


class Bench:
    """An armed run in its own process group, with coils, a wheel and a cage all driven."""

    def __init__(self, room, start, scenario_file, link):
        self.mocks = self.coils, self.bus, self.supply = room(PololuBoards()), room(WheelBus(1)), room(Supply())
        Path("steady.py").write_text(CONTROLLER)
        tables = {
            "devices": {"mtq": COILS | real("pololu", self.coils.port), "rw": wheel_on(self.bus)},
            "cage": CAGE | real("scpi", self.supply.port, bipolar=True),
            "flightsw": {"mode": "custom", "controller": {"file": "steady.py"}},
            "link": {"type": link, "hold_s": HOLD_S},
        }
        # Background jobs and nohup ignore these, and the bench would inherit that.
        inherited = {number: signal.signal(number, signal.SIG_DFL) for number in (signal.SIGQUIT, signal.SIGHUP)}
        self.process = start("run", scenario_file(tables), "--arm", "--out", "run", process_group=0)
        for number, handler in inherited.items():
            signal.signal(number, handler)
        self.wait_until_driven()
        self.children = children_of(self.process)
        (self.server,) = (pid for pid in self.children if b"device_server" in Path(f"/proc/{pid}/cmdline").read_bytes())

    def wait_until_driven(self):
        wait_for(lambda: all(mock.is_driven for mock in self.mocks) or self.process.poll() is not None, "the outputs")
        assert self.process.poll() is None, self.process.communicate()

    def seconds_until_safe(self):
        began = time.monotonic()
        wait_for(lambda: not any(mock.is_driven for mock in self.mocks), "every output to go off", 30)
        return time.monotonic() - began

    def ends_with_nothing_left(self):
        output, errors = self.process.communicate(timeout=60)
        wait_for(lambda: all(map(is_gone, self.children)), "its processes to end", 30)
        assert not any(mock.is_driven for mock in self.mocks)
        assert "Traceback" not in errors
        return output + errors


@pytest.fixture
def bench(room, start, scenario_file):
    return lambda link="inproc": Bench(room, start, scenario_file, link)


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGKILL], ids=lambda each: each.name
)
def test_a_signal_to_the_whole_process_group(bench, number):
    running = bench("zmq")
    os.killpg(running.process.pid, number)
    assert running.seconds_until_safe() < HOLD_S + 1
    assert "by hand" not in running.ends_with_nothing_left()


def test_ctrl_z_makes_it_safe_and_frees_the_ports_and_the_run_can_go_on(bench):
    running = bench()
    os.killpg(running.process.pid, signal.SIGSTOP)  # as Ctrl-Z does, but also where a test runner ignores SIGTSTP
    assert running.seconds_until_safe() < HOLD_S + 1
    wait_for(lambda: is_gone(running.server), "the device process to leave", 30)
    os.killpg(running.process.pid, signal.SIGCONT)
    running.wait_until_driven()
    running.children = children_of(running.process)
    os.killpg(running.process.pid, signal.SIGKILL)
    assert running.seconds_until_safe() < HOLD_S + 1
    assert "sent no command for 1 s" in running.ends_with_nothing_left()


@pytest.mark.parametrize("link", ["inproc", "zmq"])
def test_a_long_c_call_in_the_controller(bench, link):
    running = bench(link)
    if link == "zmq":  # the plant is then alive, and the cage is rightly still making its field
        running.mocks = running.coils, running.bus
    Path("block").touch()
    wait_for(lambda: not Path("block").exists(), "the call")
    assert running.seconds_until_safe() < HOLD_S + 1
    running.process.terminate()
    running.ends_with_nothing_left()


def test_a_second_ctrl_c_does_not_cut_a_slow_shutdown_short(bench):
    running = bench()
    running.bus.mute = True
    os.killpg(running.process.pid, signal.SIGINT)
    wait_for(lambda: not running.coils.is_driven, "the shutdown to begin")
    os.killpg(running.process.pid, signal.SIGINT)
    running.bus.mute = False
    assert running.seconds_until_safe() < HOLD_S + 1
    running.ends_with_nothing_left()
    assert (running.process.returncode, hil.open_run("run").summary["unsafe_devices"]) == (3, [])


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP], ids=lambda each: each.name)
def test_if_the_device_process_itself_fails_another_makes_it_safe_and_the_run_aborts(bench, number):
    running = bench()
    os.kill(running.server, number)
    assert "the device process" in running.ends_with_nothing_left()
    assert running.process.returncode == 3


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=lambda each: each.name)
def test_a_device_that_stops_listening_just_before_the_end_is_named(bench, ending):
    running = bench()
    running.coils.ignores_commands = running.bus.wheels[0].ignores_commands = running.supply.mute = True
    running.process.send_signal(ending)
    errors = running.process.communicate(timeout=60)[1]
    named = [line for line in errors.splitlines() if line.endswith("Switch it off by hand")]
    assert all(any(f"{name} (" in line for line in named) for name in ("mtq", "rw", "cage")), errors
    wait_for(lambda: is_gone(running.server), "the device process to end", 30)
    if ending == signal.SIGINT:
        assert sorted(hil.open_run("run").summary["unsafe_devices"]) == ["cage", "mtq", "rw"]
        assert "Switch it off by hand" in Path("run/report.html").read_text()


def test_one_silent_wheel_costs_the_others_nothing_and_is_told_of_at_once(room, start, scenario_file):
    bus = room(WheelBus(3))
    wheels = {f"rw{at}": wheel_on(bus, 0x20 + at, max_speed_rad_s=100) for at in range(3)}
    tables = {"devices": wheels} | open_loop(*({"device": name, "torque_N_m": 4e-4} for name in wheels))
    process = start("run", scenario_file(tables), "--arm", "--out", "run", "--link", "inproc")
    wait_for(lambda: all(wheel.torque for wheel in bus.wheels), "the wheels to be driven")
    silent, *others = bus.wheels
    silent.mute = True

    assert "rw0 (nsp" in next(line for line in process.stderr if "is lost" in line)
    assert "rw0 (nsp" in next(line for line in process.stderr if "Switch it off by hand" in line)
    wait_for(
        lambda: all(wheel.speed >= 100 and not wheel.torque for wheel in others), "the others to reach their limit"
    )
    assert max(wheel.fastest for wheel in others) < 120

    silent.mute = False
    wait_for(lambda: logged("reconnected"), "it to come back")
    process.terminate()
    output = process.communicate(timeout=60)[0]
    run = hil.open_run("run")
    assert not bus.is_driven
    assert (run.summary["lost_devices"], run.summary["unsafe_devices"]) == (["rw0"], [])
    assert "rw0 was lost" in output
    after_loss = run["t_s"] > events_named(run, "lost")[0]["t_s"]
    assert run["sample.rw1.valid"][after_loss].mean() > 0.8


@pytest.mark.parametrize("listens", [True, False])
def test_a_third_partys_driver_is_served_and_read_back_unchanged(plug_in, pair_of_wheels, room, start, listens):
    pair = room(WheelPair())
    scenario = pair_of_wheels(real("pair", pair.port)["hardware"])
    process = start("run", scenario, "--arm", "--out", "run", "--no-report", "--set", "run.duration_s=3600")
    wait_for(lambda: has_flown(1), "the run")
    assert [wheel.torque for wheel in pair.wheels] == [1e-4, -2e-4]
    pair.ignores_commands = not listens
    process.kill()
    errors = process.communicate(timeout=60)[1]
    assert pair.is_driven == ("Switch it off by hand" in errors) == (not listens)
    assert "a pair of wheels" in logged("connected")[0]["message"]
