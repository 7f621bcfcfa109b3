"""The habits of real devices, against mocks that share no code with our emulators."""

import socket
import threading
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
import serial.rfc2217

import hil
from firmware_interfaces.drivers.pololu import PololuDriver
from firmware_interfaces.ports import SerialPort
from hil.tools.standalone import standalone_channels
from tests.mocks import ROOM_GAUSS, Imtq, PololuBoards, SmallWheel, Supply, Ublox, Vn100, WheelBus
from tests.support import WHEEL, command_line, has_flown, open_loop, real, wait_for

ROOM_T = np.multiply(ROOM_GAUSS, 1e-4)
MAG = {"type": "magnetometer", "noise_T": 200e-9, "coil_field_T": 20e-6}
COILS = {"type": "magnetorquer", "max_dipole_A_m2": 0.2, "time_constant_s": 0.002}
CAGE = {"field_per_ampere_T": 60e-6, "max_current_A": 2, "ambient_T": [60e-6, -60e-6, 60e-6]}
DIPOLE = [0.1, -0.05, 0.2]


@pytest.fixture
def fly_armed(scenario_file):
    def fly_armed(tables, seconds, period_s=0.1):
        keys = {"run.duration_s": seconds, "run.log_period_s": period_s, "flightsw.period_s": period_s}
        return hil.run(scenario_file(tables), "run", link="inproc", overrides=keys, arm=True, report=False)

    return fly_armed


def pulses(on_time_s):
    return open_loop({"device": "mtq", "dipole_A_m2": DIPOLE, "on_time_s": on_time_s})


def valid_fields(run):
    return run["sample.mag.field_T"][run["sample.mag.valid"] == 1]


def test_polarity_judges_live_readings_alone(room, scenario_file):
    coils = room(PololuBoards())
    imu = room(Vn100(coils, coupling=np.diag([-0.03, 0, 0.03])))  # weaker than the model says
    devices = {"mag": MAG | real("vn100", imu.port), "mtq": COILS | real("pololu", coils.port)}
    done = command_line("polarity", scenario_file({"devices": devices, "flightsw": {"period_s": 0.1}}), "--arm")
    assert [line.split(None, 3)[3] for line in done.stdout.splitlines()[1:]] == ["reversed", "no response", "ok"]
    assert done.returncode == 1
    assert not coils.is_driven


def test_polarity_passes_no_real_coil_on_the_word_of_a_model(room, scenario_file):
    devices = {"mag": MAG, "mtq": COILS | real("pololu", room(PololuBoards()).port)}
    done = command_line("polarity", scenario_file({"devices": devices}), "--arm", "--set=realtime.speed=20")
    assert (done.returncode, done.stdout.count("no real magnetometer")) == (1, 3)


@pytest.mark.parametrize("real_sensor", [True, False])
def test_a_real_coils_field_is_counted_once(room, fly_armed, real_sensor):
    coils = room(PololuBoards())
    imu = room(Vn100(coils, coupling=0.2 * np.eye(3)))
    sensor = MAG | (real("vn100", imu.port, ambient_T=ROOM_T.tolist()) if real_sensor else {})
    tables = {"devices": {"mag": sensor, "mtq": COILS | real("pololu", coils.port)}} | pulses(0.1)
    tables["flightsw"]["quiet_window_s"] = 0
    run = fly_armed(tables, 3)
    felt = np.median(run["sample.mag.field_T"] - run["truth.field_T"], axis=0)
    assert felt == pytest.approx(np.multiply(DIPOLE, 20e-6 / 0.2), abs=1e-6)


def slow_bench(room):
    """16 ms of latency on each line, and the currents read back."""
    coils = room(PololuBoards(latency_s=0.016))
    imu = room(Vn100(coils, latency_s=0.016))
    sensor = MAG | real("vn100", imu.port, joins="direct")
    return coils, {"devices": {"mag": sensor, "mtq": COILS | real("pololu", coils.port, area_turns_m2=1.6)}}


def test_with_usb_latency_coils_go_off_on_time_and_no_sample_feels_them(room, fly_armed):
    coils, tables = slow_bench(room)
    run = fly_armed(tables | pulses(0.04), 6)
    assert np.median(coils.pulses_s()) == pytest.approx(0.04, abs=0.01)
    assert len(valid_fields(run)) > 30
    np.testing.assert_allclose(valid_fields(run) - ROOM_T, 0, atol=1e-9)
    delivered = np.median(run["truth.mtq.dipole_A_m2"][20:], axis=0)
    assert delivered == pytest.approx(0.4 * 0.8 * np.array(DIPOLE), rel=0.2)  # 0.8 is what the currents say
    assert not run.summary["lost_devices"]


def test_with_too_short_a_rest_samples_are_dropped_and_the_user_is_told(room, fly_armed):
    _, tables = slow_bench(room)
    run = fly_armed(tables | pulses(0.09), 4)
    np.testing.assert_allclose(valid_fields(run) - ROOM_T, 0, atol=1e-9)
    assert any("quiet_window_s" in warning for warning in run.summary["warnings"])


def test_a_sensor_that_shows_no_trace_of_the_coils_is_used(room, fly_armed):
    coils, far_away = room(PololuBoards()), room(Vn100())
    devices = {"mag": MAG | real("vn100", far_away.port), "mtq": COILS | real("pololu", coils.port)}
    assert fly_armed({"devices": devices} | pulses(0.1), 4)["sample.mag.valid"][-10:].all()


def test_the_default_rest_leaves_time_to_read_a_real_magnetometer(load):
    keys = {"devices.mag": real("vn100", "a"), "devices.mtq": real("pololu", "b")}
    windows = [load(each, "detumble").resolved()["flightsw"]["quiet_window_s"] for each in ({}, keys)]
    assert windows == pytest.approx([0.035, 0.085])


def test_the_imtqs_own_flag_is_heeded(room, fly_armed):
    board = room(Imtq())
    board.overrun_s = 1.0
    devices = {"mag": MAG | real("imtq", board.port, joins="direct"), "mtq": COILS | real("imtq", board.port)}
    commands = open_loop(
        {"device": "mtq", "dipole_A_m2": DIPOLE, "on_time_s": 0.05}, {"at_s": 2, "device": "mtq", "on_time_s": 0}
    )
    run = fly_armed({"devices": devices} | commands, 4, period_s=0.25)
    assert board.flagged > 0
    assert len(valid_fields(run)) > 3
    np.testing.assert_allclose(valid_fields(run) - ROOM_T, 0, atol=1e-9)


def test_a_board_that_reboots_when_its_port_opens_connects(room, fly):
    for connect in (
        lambda port: fly({"devices.mag": MAG | real("vn100", port), "run.duration_s": 0.5}).passed,
        lambda port: command_line("probe", "vn100", port, "--seconds", 0.1).returncode == 0,
    ):
        imu = Vn100()
        imu.boot_s, imu.streaming = 2.0, False
        assert connect(room(imu).port)


def test_a_device_that_is_lost_in_mid_run_is_in_the_terminal_the_summary_and_the_report(room, start, scenario_file):
    imu = room(Vn100())
    process = start("run", scenario_file({"devices": {"mag": MAG | real("vn100", imu.port)}}), "--out", "run")
    wait_for(lambda: has_flown(0.5), "the run")
    imu.mute = True
    assert "mag (vn100" in next(line for line in process.stderr if "is lost" in line)
    process.terminate()
    assert "mag was lost" in process.communicate(timeout=60)[0]
    summary = hil.open_run("run").summary
    assert summary["lost_devices"] == ["mag"]
    assert any("is lost" in warning for warning in summary["warnings"])
    assert all("mag was lost" in Path("run", name).read_text() for name in ("report.html", "junit.xml"))


def fly_cage(fly_armed, supply, **keys):
    return fly_armed({"cage": CAGE | real("scpi", supply.port, bipolar=True, **keys)}, 3)


def follows_the_orbits_field(run):
    misses = run["truth.cage.field_T"] - run["truth.field_T"]
    return run.passed and np.median(np.abs(misses), axis=0).max() < 1e-7


def test_a_bipolar_supply_is_taken_out_of_voltage_mode(room, fly_armed):
    supply = room(Supply())
    assert follows_the_orbits_field(fly_cage(fly_armed, supply))
    assert supply.lowest_A < -0.1
    assert not supply.is_driven


def test_a_supply_that_loses_the_sign_is_switched_off_and_ends_the_run(room, fly_armed):
    supply = room(Supply(mode_command="MODE CC"))
    assert "voltage mode" in fly_cage(fly_armed, supply).summary["abort"]
    assert not supply.is_driven


def test_a_supply_that_falls_short_is_warned_of(room, fly_armed):
    run = fly_cage(fly_armed, room(Supply()), voltage_V=0.4)
    assert run.passed
    assert any("voltage_V" in warning for warning in run.summary["warnings"])


def test_opening_commands_and_line_settings_are_keys(room, fly_armed):
    supply = room(Supply(mode_command="MODE CC", needs_remote=True))
    dialect = {"opening": "SYST:REM", "prepare": "MODE CC\nVOLT {volts}\nCURR 0\nOUTP 1", "closing": "SYST:LOC"}
    assert follows_the_orbits_field(fly_cage(fly_armed, supply, dialect=dialect, serial={"stop_bits": 2}))
    wait_for(lambda: not supply.remote, "the front panel to be given back")


class _NoModem(serial.Serial):
    """A pseudo-terminal has no modem lines."""

    cts = dsr = ri = cd = False
    _update_dtr_state = _update_rts_state = _update_break_state = lambda _self: None


def test_a_port_behind_an_rfc2217_server(room):
    def serve():
        connection = server.accept()[0]
        connection.settimeout(0.002)
        with connection, _NoModem(room(Vn100()).port, timeout=0) as port, suppress(ConnectionError):
            manager = serial.rfc2217.PortManager(port, connection.makefile("wb", buffering=0))
            while True:
                connection.sendall(b"".join(manager.escape(port.read(1000))))
                with suppress(TimeoutError):
                    if not (data := connection.recv(1000)):
                        return
                    port.write(b"".join(manager.filter(data)))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        done = command_line("probe", "vn100", f"rfc2217://127.0.0.1:{server.getsockname()[1]}", "--seconds", 0.3)
    assert done.returncode == 0, done.stderr
    assert "VN-100T-CR" in done.stdout


def test_a_ublox_6_gives_its_fix_without_nav_pvt(room, fly):
    receiver = {"type": "gnss"} | real("ubx", room(Ublox(knows=[0x01, 0x11, 0x20, 0x06])).port, joins="direct")
    run = fly({"devices.gnss": receiver, "run.duration_s": 1})
    assert run["sample.gnss.valid"].all()
    assert run["sample.gnss.position_m"][-1] == pytest.approx(np.divide(Ublox.POSITION_CM, 100))


def test_a_receiver_that_talks_but_answers_no_poll_does_not_have_its_wiring_blamed(room, fly):
    receiver = {"type": "gnss"} | real("ubx", room(Ublox(knows=[0x01, 0x11])).port, timeout_s=1, boot_s=0)
    with pytest.raises(hil.InputError, match="no poll of NAV-TIMEGPS, NAV-PVT or NAV-SOL") as refusal:
        fly({"devices.gnss": receiver})
    assert "wiring" not in str(refusal.value)


@pytest.mark.parametrize("streaming", [True, False])
def test_a_vn100_is_left_as_it_was_found(room, fly, streaming):
    imu = Vn100()
    imu.streaming, registers = streaming, dict(imu.registers)
    assert fly({"devices.mag": MAG | real("vn100", room(imu).port), "run.duration_s": 0.5}).passed
    assert (imu.streaming, imu.registers) == (streaming, registers)
    assert command_line("probe", "vn100", imu.port, "--seconds", 0.1).returncode == 0
    assert (imu.streaming, imu.registers) == (streaming, registers)


def test_a_pololu_read_straight_after_a_command_gives_the_new_duty(room):
    (coils,) = standalone_channels("pololu", [], {"timeout_s": 10})
    with closing(SerialPort(room(PololuBoards()).port, 115200)) as port:
        driver = PololuDriver(port, [coils])
        driver.start()
        for step in range(1, 20):
            coils.order.dipole_A_m2 = np.multiply(DIPOLE, step / 20)
            driver.command(coils)
            driver.read([coils])
            assert coils.reading.dipole_A_m2 == pytest.approx(coils.order.dipole_A_m2, abs=1e-4)


def spins(run, wheel):
    return run.passed and run["sample.rw.speed_rad_s"][-1] > 1 and wheel.torque == 0


def steady_wheel(port, model):
    wheel = WHEEL | {"max_torque_N_m": 2e-3, "max_speed_rad_s": 600} | real("nsp", port, model=model, boot_s=0)
    return {"devices": {"rw": wheel}} | open_loop({"device": "rw", "torque_N_m": 1e-4})


def test_an_rw4_may_take_three_seconds_over_init(room, fly_armed):
    bus = room(WheelBus(1, init_s=3.0))
    assert spins(fly_armed(steady_wheel(bus.port, "rw4"), 2), bus.wheels[0])


@pytest.mark.parametrize(("needs_repeated_start", "bridge_combines"), [(True, True), (False, False)])
def test_an_rw_0003_is_read_with_no_stop_where_the_bus_can(room, fly_armed, needs_repeated_start, bridge_combines):
    board = room(SmallWheel(needs_repeated_start, bridge_combines))
    assert spins(fly_armed(steady_wheel(board.port, "rw-0.003"), 2), board.wheel)


def test_an_overlaid_magnetometers_calibration_takes_out_only_the_iron_that_is_there(room, fly):
    calibration = {"offset_T": [12e-6, -30e-6, 5e-6], "matrix": [[1.1, 0.05, 0], [0.05, 0.9, 0], [0, 0, 1]]}
    sensor = MAG | {"calibration": calibration} | real("vn100", room(Vn100()).port)
    run = fly({"devices.mag": sensor, "flightsw.mode": "idle", "run.duration_s": 1})
    np.testing.assert_allclose(run["flightsw.field_T"][0], run["truth.field_T"][0], atol=1e-10)
