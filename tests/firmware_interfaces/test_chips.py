"""Adafruit's drivers and our emulators were written apart, so each checks the other."""

import math
import struct
from pathlib import Path

import numpy as np
import pytest

import hil
from firmware_interfaces.chips import CHIPS, Chip
from firmware_interfaces.chips.base import Setup
from firmware_interfaces.drivers import DeviceError, find_protocol
from hil.tools.standalone import standalone_channels
from tests.support import command_line, events_named

TRUE = {"gyro": np.radians([100.0, -40.0, 7.0]), "magnetometer": np.array([21e-6, -8.5e-6, 40.2e-6])}


class Bus:
    """Straight to chips by their addresses."""

    def __init__(self, chips):
        self.chips, self.now_s = chips, 0.0

    def write_to(self, address, data):
        if address not in self.chips:
            raise DeviceError("no answer")
        self.chips[address].write(data)

    def read_from(self, address, count):
        return self.write_then_read(address, b"", count)

    def write_then_read(self, address, data, count):
        self.write_to(address, data)
        return self.chips[address].read(count, self.now_s)


def driven(part, kind, true, **keys):
    (channel,) = standalone_channels(part, [kind], keys)
    bus = Bus({chip.addresses[0]: chip(lambda: true) for chip in CHIPS[part].values()})
    driver = find_protocol(part).driver(bus, [channel])
    driver.start()
    return bus, lambda: driver.read([channel]) or channel.reading.memory[2:].copy()


@pytest.mark.parametrize(
    ("part", "kind", "options", "step"),
    [
        ("lsm6dsox", "gyro", {}, math.radians(0.00875)),
        ("lsm6dsox", "gyro", {"gyro_range": 125}, math.radians(0.004375)),
        ("lsm6dsox", "gyro", {"gyro_range": 3}, math.radians(0.07)),
        ("lsm9ds1", "gyro", {}, math.radians(0.00875)),
        ("lsm9ds1", "gyro", {"gyro_scale": 24}, math.radians(0.07)),
        ("lsm9ds1", "magnetometer", {}, 14e-9),
        ("lsm9ds1", "magnetometer", {"mag_gain": 96}, 58e-9),
        ("mpu6050", "gyro", {}, math.radians(1 / 65.5)),
        ("mpu6050", "gyro", {"gyro_range": 3}, math.radians(1 / 16.4)),
        ("lis2mdl", "magnetometer", {}, 150e-9),
        ("lis3mdl", "magnetometer", {}, 1e-4 / 6842),
        ("lis3mdl", "magnetometer", {"range": 3}, 1e-4 / 1711),
    ],
    ids=str,
)
def test_each_range_reads_the_truth_to_its_step_and_clips_at_its_end(part, kind, options, step):
    true = TRUE[kind].copy()
    bus, read = driven(part, kind, true, options=options)
    assert read() == pytest.approx(np.round(true / step) * step, rel=1e-6)
    true[0], bus.now_s = 1e3, 1.0
    assert read()[0] == pytest.approx(32767 * step, rel=1e-6)


@pytest.mark.parametrize(
    ("part", "kind", "options", "rate_hz"),
    [
        ("lis2mdl", "magnetometer", {"data_rate": 1}, 20),
        ("lis3mdl", "magnetometer", {"data_rate": 6}, 5),
        ("lsm6dsox", "gyro", {"gyro_data_rate": 2}, 26),
        ("lsm9ds1", "magnetometer", {}, 80),
        ("mpu6050", "gyro", {"filter_bandwidth": 3, "sample_rate_divisor": 99}, 10),
        ("mpu6050", "gyro", {"sleep": True}, 1),
    ],
    ids=str,
)
def test_new_values_come_at_the_rate_that_is_set(part, kind, options, rate_hz):
    true, seen = TRUE[kind].copy(), set()
    bus, read = driven(part, kind, true, options=options)
    for step in range(400):
        bus.now_s, true[0] = step / 400, TRUE[kind][0] * (1 + step / 400)
        seen.add(read()[0])
    assert len(seen) == rate_hz


class Plain(Chip):
    """Registers that only hold what they are given, in banks."""

    read_only, resets, data_at, ready, defaults = (), (-1, 0), 0, {}, {}

    def __init__(self, fixed):
        super().__init__(list)
        self.fixed = fixed

    def setup(self):
        return Setup(0.0, 1.0)

    def read(self, count, now_s):
        for register, values in self.fixed.items() if not self.registers[0x7F] else ():
            self.registers[register : register + len(values)] = values
        return super().read(count, now_s)


@pytest.mark.parametrize(
    ("part", "address", "fixed", "deg_s", "field_uT"),
    [
        (
            "bno055",
            0x28,
            {0x00: b"\xa0", 0x0E: struct.pack("<3h", 320, -80, 640), 0x14: struct.pack("<3h", 160, -32, 16)},
            [10, -2, 1],
            [20, -5, 40],
        ),
        (
            "icm20948",
            0x69,
            {
                0x00: b"\xea",
                0x06: b"\x01",
                0x17: b"\x40",
                0x33: struct.pack(">3h", 655, -131, 0),
                0x3B: struct.pack("<3h", 100, -20, 200),
            },
            [10, -2, 0],
            [15, -3, 30],
        ),
    ],
    ids=["bno055", "icm20948"],
)
def test_the_chips_with_no_emulator_are_read_in_si_from_plain_registers(part, address, fixed, deg_s, field_uT):
    gyro, mag = channels = standalone_channels(part, ["gyro", "magnetometer"], {})
    driver = find_protocol(part).driver(Bus({address: Plain(fixed)}), channels)
    driver.start()
    driver.read(channels)
    assert np.degrees(gyro.reading.rate_rad_s) == pytest.approx(deg_s, abs=1e-3)
    assert mag.reading.field_T == pytest.approx(np.multiply(field_uT, 1e-6))


def test_a_chip_that_is_absent_wrong_or_for_ever_busy_is_an_error_and_no_hang(monkeypatch):
    monkeypatch.setattr("firmware_interfaces.drivers.circuitpython.LONGEST_START_S", 0.1)
    for chips, cause in (
        ({}, "no answer"),
        ({0x68: Plain({})}, "Failed to find"),
        ({0x68: Plain({0x75: b"\x68"})}, "kept on waiting"),
    ):
        with pytest.raises(DeviceError, match=cause):
            find_protocol("mpu6050").driver(Bus(chips), standalone_channels("mpu6050", [], {"timeout_s": 0.1})).start()


def test_bench_arduino_detumbles_through_adafruits_drivers(fly):
    run = fly({}, "bench-arduino")
    assert run.passed
    assert sum("through adafruit_" in event["message"] for event in events_named(run, "connected")) == 2


def test_a_users_own_driver_class_flies_with_its_unit_and_axes(fly):
    Path("compass.py").write_text("""
import struct
class Compass:
    def __init__(self, i2c):
        self.i2c = i2c
        i2c.writeto(0x1E, bytes([0x60, 0x0C]))
    def counts(self):
        raw = bytearray(6)
        self.i2c.writeto_then_readfrom(0x1E, b"\\x68", raw)
        return struct.unpack("<3h", raw)
""")
    own = {"driver": "circuitpython", "file": "compass.py", "class": "Compass", "attribute": "counts", "unit": "1.5 mG"}
    own |= {"axes": ["-y", "x", "z"], "emulator": "lis2mdl"}
    short = {"run.duration_s": 20, "devices.gyro": False}
    ours, theirs = fly(short, "bench-arduino"), fly(short | {"devices.mag.hardware": own}, "bench-arduino")
    assert theirs["sample.mag.field_T"] == pytest.approx(ours["sample.mag.field_T"])
    assert (theirs.folder / "scenario-files/1/compass.py").exists()


def test_a_part_fills_in_only_what_is_left_out_and_a_winding_gives_the_dipole(load):
    devices = load({"devices.gyro": {"part": "MPU-6050", "range_deg_s": 250}}, "cubesat-1u").resolved()["devices"]
    assert np.degrees(
        [devices["gyro"][key] for key in ("angle_random_walk_rad_rts", "resolution_rad_s", "range_rad_s")]
    ) == pytest.approx([0.005, 1 / 65.5, 250])
    winding = {"turns": [100, 100, 0], "area_m2": 0.005, "resistance_ohm": 25, "voltage_V": 5}
    coils = load({"devices.mtq": winding}, "cubesat-1u").resolved()["devices"]["mtq"]
    assert (coils["max_dipole_A_m2"], coils["full_power_W"]) == (pytest.approx([0.1, 0.1, 0]), pytest.approx([1, 1, 0]))
    with pytest.raises(hil.InputError, match=r"mag\.part: is no magnetometer.*lis2mdl"):
        load({"devices.mag.part": "lis2md"}, "cubesat-1u")
    with pytest.raises(hil.InputError, match="bno055 has no emulator"):
        load({"devices.mag.hardware.driver": "bno055"}, "cubesat-1u")


def test_probe_reads_a_chip_over_the_bridge(emulate):
    done = command_line("probe", "lsm9ds1", emulate("lsm9ds1").port, "--seconds", 0.3, "--set", "timeout_s=5")
    assert (done.returncode, "LSM9DS1" in done.stdout, "gyro.rate_rad_s.z" in done.stdout) == (0, True, True)
