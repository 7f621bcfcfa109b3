import json
import signal
import threading

import numpy as np
import pytest

import hil
from firmware_interfaces.drivers import DeviceError
from firmware_interfaces.drivers.i2c import LinuxBus
from hil.tools.emulate import GYRO_BIAS_RAD_S, ROOM_FIELD_T
from tests.support import WHEEL, command_line, events_named, has_flown, logged, open_loop, real, wait_for

SHORT = {"run": {"duration_s": 40, "log_period_s": 0.25}, "requirements": [], "spacecraft.attitude_frame": "orbital"}
SHORT["spacecraft.attitude_rpy_deg"] = [5, -5, 10]
COILS = {"type": "magnetorquer", "max_dipole_A_m2": 0.2}
CAGE = {"field_per_ampere_T": [60e-6, -50e-6, 70e-6], "max_current_A": 2, "ambient_T": [20e-6, -5e-6, 40e-6]}


def as_options(keys):
    import tomli_w

    def leaves(table, path):
        for key, value in table.items():
            yield from leaves(value, f"{path}{key}.") if isinstance(value, dict) else [(path + key, value)]

    return [f"--set={key}={tomli_w.dumps({'v': value})[4:]}" for key, value in leaves(keys, "")]


@pytest.mark.parametrize(
    ("device", "table", "signal_name", "step"),
    [
        ("mag", {"driver": "vn100"}, "sample.mag.field_T", 1e-11),
        ("mag", {"driver": "vn100", "encoding": "ascii"}, "sample.mag.field_T", 1e-8),
        ("gyro", {"driver": "vn100", "encoding": "ascii"}, "sample.gyro.rate_rad_s", 1e-6),
        ("mag", {"driver": "rm3100", "cycle_count": 100}, "sample.mag.field_T", 3e-8),
        ("mag", {"driver": "imtq"}, "sample.mag.field_T", 1e-9),
        ("gnss", {"driver": "novatel"}, "sample.gnss.position_m", 1e-9),
        ("gnss", {"driver": "novatel", "encoding": "ascii"}, "sample.gnss.velocity_m_s", 1e-4),
        ("gnss", {"driver": "ubx"}, "sample.gnss.position_m", 1e-2),
        ("mtq", {"driver": "pololu", "crc": True}, "truth.mtq.dipole_A_m2", 1e-4),
        ("mtq", {"driver": "imtq"}, "truth.mtq.dipole_A_m2", 1e-4),
        *[
            ("rw1", {"driver": "nsp", "model": model}, "truth.rw1.speed_rad_s", 1e-4)
            for model in ("rw4", "rw-0.003", "older")
        ],
    ],
    ids=lambda value: "-".join(map(str, value.values())) if isinstance(value, dict) else "",
)
def test_an_emulated_device_differs_from_its_model_only_by_the_rounding_of_its_bytes(
    fly, device, table, signal_name, step
):
    pulses = open_loop(
        {"device": "mtq", "dipole_A_m2": [0.1, -0.0567, 0.2], "on_time_s": 0.2}, {"device": "rw1", "torque_N_m": 1e-5}
    )
    keys = (
        SHORT
        | {"devices.gnss.time_to_first_fix_s": 3}
        | (pulses if device in ("mtq", "rw1") else {"flightsw.mode": "idle"})
    )
    modelled, emulated = fly(keys, "nadir-wheels"), fly(keys | {f"devices.{device}.hardware": table}, "nadir-wheels")
    valid = modelled[f"sample.{device}.valid"] == 1
    assert emulated.passed, emulated.summary
    np.testing.assert_array_equal(emulated[f"sample.{device}.valid"], valid)
    np.testing.assert_allclose(emulated[signal_name][valid], modelled[signal_name][valid], atol=step, rtol=0)
    assert np.ptp(emulated[signal_name][valid]) > 100 * step


def test_our_own_protocol_carries_every_device_exactly_and_over_a_cable(fly, cable):
    near, far = cable()
    boards = {
        name: {"hardware": {"driver": "hil"}} for name in ("mag", "gyro", "gnss", "mtq", "sun", "rw1", "rw2", "rw3")
    }
    boards["star"] = {"hardware": {"driver": "hil", "port": near, "emulator_port": far}}
    keys = SHORT | {
        "flightsw.mode": "pointing",
        "spacecraft.rate_deg_s": [0, 0, 0],
        "devices.gnss.time_to_first_fix_s": 0,
    }
    assert fly(keys | {"devices": boards}, "commissioning").telemetry.equals(fly(keys, "commissioning").telemetry)


@pytest.mark.parametrize(
    "polarity",
    [{"bipolar": True}, {"dialect": {"forward": "ROUT:OPEN (@{output})", "reverse": "ROUT:CLOS (@{output})"}}],
)
def test_the_cage_makes_the_orbits_field(fly, polarity):
    run = fly(SHORT | {"cage": CAGE | {"hardware": polarity, "mounting_rpy_deg": [0, 0, 90]}}, "detumble")
    np.testing.assert_allclose(run["truth.cage.field_T"][2:], run["truth.field_T"][:-2], atol=1e-8)


def test_real_devices_close_the_loop_and_outlive_a_restart(emulate, start):
    imu, coils = emulate("vn100"), emulate("pololu")
    devices = {"mag": real("vn100", imu.port), "gyro": real("vn100", imu.port), "mtq": real("pololu", coils.port)}
    process = start("run", "bench-emulated", "--out", "run", "--speed", 10, "--arm", *as_options({"devices": devices}))
    threading.Thread(target=coils.stdout.read, daemon=True).start()
    wait_for(lambda: has_flown(10), "the run")
    imu.kill()
    lost = wait_for(lambda: logged("lost"), "the loss to be flagged")[0]["t_s"]
    wait_for(lambda: has_flown(lost + 5), "some flight without it")
    emulate("vn100")
    back = wait_for(lambda: logged("reconnected"), "it to come back")[0]["t_s"]
    wait_for(lambda: has_flown(back + 200), "more flight")
    process.terminate()
    process.communicate(timeout=60)

    run = hil.open_run("run")
    times, rate = run["t_s"], run["truth.rate_norm_deg_s"]
    between = (times > lost + 2) & (times < back)
    assert between.any()
    assert not run["sample.mag.valid"][between].any()
    assert not run["command.mtq.dipole_A_m2"][between].any()
    assert rate[-1] < rate[between][-1] - 1
    fresh = (times > back) & (run["sample.gyro.time_s"] == times)
    error = (run["sample.gyro.rate_rad_s"] - run["truth.rate_rad_s"])[fresh]
    assert error.mean(axis=0) == pytest.approx(GYRO_BIAS_RAD_S, abs=5 * 9e-4 / len(error) ** 0.5)
    assert error.std() == pytest.approx(9e-4, rel=0.25)


@pytest.mark.parametrize(
    ("protocol", "device"),
    [
        *((name, "mag") for name in ("vn100", "rm3100", "imtq", "hil")),
        ("novatel", "gnss"),
        ("ubx", "gnss"),
        ("hil", "star"),
    ],
)
def test_a_real_sensor_is_used_as_it_is_or_laid_over_the_truth(emulate, fly, protocol, device):
    port = emulate(protocol, *(["--type", "star_tracker"] if device == "star" else [])).port
    keys = SHORT | {"flightsw.mode": "idle", "realtime.speed": 2, "run.duration_s": 4}
    name, on_the_desk, close = {
        "mag": ("field_T", ROOM_FIELD_T, 2e-6),
        "gnss": ("position_m", (3980600, -100, 4966800), 30),
        "star": ("attitude", (1, 0, 0, 0), 2e-3),
    }[device]
    modelled, direct, overlaid = (
        fly(keys | table, "nadir-wheels")
        for table in (
            {"realtime.enabled": True, "realtime.speed": 100},
            *({f"devices.{device}": real(protocol, port, joins=joins)} for joins in ("direct", "overlay")),
        )
    )
    assert direct[f"sample.{device}.{name}"][-1] == pytest.approx(on_the_desk, abs=close)
    taken = round(overlaid[f"sample.{device}.time_s"][-1] * 4)
    assert taken > 4
    assert overlaid[f"sample.{device}.{name}"][-1] == pytest.approx(
        modelled[f"sample.{device}.{name}"][taken], abs=close
    )


def test_a_real_wheels_measured_speed_drives_the_plant_within_its_limits(emulate, load):
    port = emulate("nsp", "--set", "model=rw4", "--set", "spin_inertia_kg_m2=4e-5").port  # twice what the scenario says
    wheel = WHEEL | {"max_torque_N_m": 2e-3, "max_speed_rad_s": 60} | real("nsp", port, model="rw4", limit=0.5)
    keys = {"devices.rw": wheel, "run": {"duration_s": 3, "log_period_s": 0.05}} | open_loop(
        {"device": "rw", "torque_N_m": 1}
    )
    run = hil.run(load(keys | {"flightsw.period_s": 0.05}), "run", link="inproc", arm=True, report=False)
    speed = run["truth.rw.speed_rad_s"]
    assert speed[20] < 27
    assert 30 <= speed[-1] < 45
    assert run["truth.rate_rad_s.x"][-1] == pytest.approx(-2e-5 * speed[-1] / 0.0505, rel=0.01)


def test_three_ports_serve_three_coils(emulate, load):
    ports = [emulate("pololu", name=axis).port for axis in "xyz"]
    keys = {"devices.mtq": COILS | real("pololu", ports), "run.duration_s": 1.5} | open_loop(
        {"device": "mtq", "dipole_A_m2": [0.1, -0.05, 0.2]}
    )
    run = hil.run(load(keys), "run", link="inproc", arm=True, report=False)
    assert run["truth.mtq.dipole_A_m2"][-1] == pytest.approx([0.1, -0.05, 0.2])


def steady_coils(port):
    command = 'flightsw.commands=[{at_s=0, device="mtq", dipole_A_m2=[0.2, 0.2, 0.2]}]'
    keys = {"devices": {"mtq": real("pololu", port, limit=0.5)}, "flightsw": {"mode": "open_loop"}}
    return ["bench-emulated", "--out", "run", "--no-report", "--set", command, *as_options(keys)]


def next_dipole(emulator, wanted):
    while (dipole := json.loads(emulator.stdout.readline())["dipole_A_m2"]) != [wanted] * 3:
        assert max(dipole) <= 0.1


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, "flight software killed", "flight software frozen"])
def test_real_coils_are_made_safe_however_the_run_ends(emulate, start, ending):
    coils = emulate("pololu")
    plant = start("plant", *steady_coils(coils.port), "--arm", "--address", "ipc://link", "--set", "link.timeout_s=3")
    flight = start("flightsw", *steady_coils(coils.port)[:1], *steady_coils(coils.port)[4:], "--address", "ipc://link")
    next_dipole(coils, 0.1)
    if isinstance(ending, str):
        flight.send_signal(signal.SIGKILL if "killed" in ending else signal.SIGSTOP)
    else:
        plant.send_signal(ending)
    assert plant.wait(30) == 3
    coils.terminate()
    assert json.loads(coils.stdout.readlines()[-1])["dipole_A_m2"] == [0, 0, 0]
    assert isinstance(ending, str) == bool(events_named(hil.open_run("run"), "safe"))


def test_an_exception_in_the_bench_makes_real_coils_safe(emulate, load):
    from hil.runs.launch import launch

    coils = emulate("pololu")
    scenario = load(
        {"devices.mtq": COILS | real("pololu", coils.port), "link.type": "inproc"}
        | open_loop({"device": "mtq", "dipole_A_m2": [0.1] * 3})
    )
    with pytest.raises(ZeroDivisionError):
        launch(scenario, None, report=False, armed=True, show=lambda bench: 1 / (bench.clock.time_s < 1))
    next_dipole(coils, 0.1)
    next_dipole(coils, 0)


def test_without_arm_nothing_real_moves(emulate):
    coils = emulate("pololu")
    done = command_line("run", *steady_coils(coils.port), "--set", "run.duration_s=1")
    assert "Without --arm" in done.stderr
    assert not hil.open_run("run")["truth.mtq.dipole_A_m2"].any()
    assert command_line("polarity", "bench-emulated", *steady_coils(coils.port)[4:]).returncode == 2
    coils.terminate()
    assert coils.stdout.read() == ""


def test_a_frozen_device_does_not_hold_up_the_loop(emulate, load):
    from hil.runs.launch import launch

    imu = emulate("vn100")
    scenario = load(
        {"devices.mag": {"type": "magnetometer"} | real("vn100", imu.port, timeout_s=10), "run.duration_s": 3}
    )

    def freeze_until_the_end(bench):
        imu.send_signal(signal.SIGCONT if bench.schedule.finished else signal.SIGSTOP)

    run = launch(scenario, None, report=False, show=freeze_until_the_end)
    assert run.passed
    assert run["sample.mag.time_s"][-1] < 2  # the loop finished while the driver was still waiting
    assert events_named(run, "lost") == []


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        (
            {"devices.mag.hardware": {"driver": "pololu"}},
            "devices.mag.hardware.driver: pololu serves only magnetorquer",
        ),
        ({"devices.mag.hardware": {"driver": "vn10"}}, "should be one of vn100"),
        ({"devices.mag.hardware": {"driver": "vn100", "source": "real"}}, "hardware.port: is needed"),
        ({"devices.mag.hardware": {"driver": "vn100", "port": "/dev/null"}}, 'source = "real"'),
        ({"devices.mag": real("vn100", "nowhere")}, "there is no port nowhere. Ports present"),
        ({"devices.mag": real("vn100", "loop://", timeout_s=0.05, boot_s=0)}, "devices.mag.hardware: mag"),
        (
            {"devices.mag": real("vn100", "a"), "devices.mtq": real("pololu", "a")},
            "is also mag's, whose driver differs",
        ),
        ({"devices.rw": WHEEL | real("nsp", "a", model="rw4")}, "max_torque_N_m: is needed to drive a real wheel"),
        ({"devices.rw": WHEEL | real("nsp", "a")}, "hardware.model: is needed"),
        ({"cage": CAGE | {"hardware": {}}}, "cage.hardware.bipolar"),
    ],
)
def test_a_bad_hardware_table_is_refused(fly, keys, complaint):
    with pytest.raises(hil.InputError, match=complaint):
        fly(keys, "detumble")


def test_the_polarity_check_names_reversed_and_swapped_axes():
    assert (
        command_line("polarity", "bench-emulated").returncode
        == command_line("polarity", "nadir-wheels").returncode
        == 0
    )
    done = command_line("polarity", "bench-emulated", "--set", 'devices.mtq.wiring=["z", "-y", "x"]')
    assert done.returncode == 1
    assert [line.split(None, 3)[3] for line in done.stdout.splitlines()[1:]] == [
        "swapped: it acts along body +z", "reversed", "swapped: it acts along body +x",
    ]  # fmt: skip
    done = command_line("polarity", "nadir-wheels", "--set", "devices.rw2.misalignment_deg=[180, 0, 0]")
    assert [line.split()[:3] for line in done.stdout.splitlines()[1:] if not line.endswith("ok")] == [
        ["rw2", "gyro", "reversed"]
    ]


@pytest.mark.parametrize(
    ("protocol", "expected"), [("vn100", "VN-100T-CR"), ("imtq", "magnetometer.field_T.x"), ("scpi", "emulated supply")]
)
def test_probe(emulate, protocol, expected):
    done = command_line("probe", protocol, emulate(protocol).port, "--seconds", 0.3, "--log", "log.csv")
    assert expected in done.stdout, done.stderr
    assert "Noise" in done.stdout


def test_the_linux_bus_makes_one_transfer_of_each_call(monkeypatch):
    import smbus2

    transfers = []

    def transfer(_bus, *messages):
        transfers.append([(message.addr, message.flags, bytes(message)) for message in messages])
        if messages[0].addr == 0x21:
            raise OSError(121, "Remote I/O error")

    monkeypatch.setattr(smbus2.SMBus, "open", lambda *_: None)
    monkeypatch.setattr(smbus2.SMBus, "i2c_rdwr", transfer)
    bus = LinuxBus("/dev/i2c-1")
    bus.write_to(0x20, b"\0p")
    assert len(bus.read_from(0x20, 9)) == 9
    assert len(bus.write_then_read(0x20, b"\0p", 9)) == 9
    write, read = (0x20, 0, b"\0p"), (0x20, 1, bytes(9))
    assert transfers == [[write], [read], [write, read]]
    with pytest.raises(DeviceError, match="0x21"):
        bus.read_from(0x21, 1)


def test_the_manuals_driver_plugs_in_by_entry_point(tmp_path, monkeypatch):
    from tests.support import ROOT

    (tmp_path / "my_compass.py").write_text(
        (ROOT / "docs" / "drivers.md").read_text().split("```python\n")[1].split("```")[0]
    )
    (package := tmp_path / "my_compass-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: my_compass\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[adcs_hil.drivers]\ncompass = my_compass:PROTOCOL\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    done = command_line(
        "run", "bench-emulated", "--link", "inproc", "--no-report", "--set", "devices.mag.hardware.driver=compass"
    )
    assert done.returncode == 0, done.stderr
