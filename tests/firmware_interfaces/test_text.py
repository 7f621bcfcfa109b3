"""The `text` driver and its probe, on boards that print as real sketches do."""

import itertools
import threading
import tomllib
from contextlib import closing

import numpy as np
import pytest

import hil
from firmware_interfaces.drivers import Refusal
from firmware_interfaces.drivers.text import TextDriver
from firmware_interfaces.terminals import PseudoTerminal
from hil.tools.standalone import standalone_channels
from tests.support import command_line

FIELD_T = 21e-6, -8.5e-6, 40.2e-6
BOOT = b"\xff\x00 2 3\r\nLIS2MDL test v1.2 at 115200 baud, range 50\r\n"
IMU = "Accel X: 0.1 Y: 0.2 Z: 9.8 m/s^2\nGyro X: 1.0 Y: -2.0 Z: 0.5 deg/s\nMag X: 21.0 Y: -8.5 Z: 40.2 uT\n"


class Printing:
    """A port that gives a few bytes at a time."""

    def __init__(self, text):
        self.bytes = itertools.chain(BOOT, itertools.cycle(text.encode()))

    def read(self, timeout_s):
        return bytes(itertools.islice(self.bytes, 7 * (timeout_s > 0)))


def read(text, kind="magnetometer", **keys):
    (channel,) = standalone_channels("text", [kind], {"timeout_s": 0.2} | keys)
    driver = TextDriver(Printing(text), [channel])
    driver.start()
    driver.read([channel])
    return channel.reading.memory[2:]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("X: 21.0 Y: -8.5 Z: 40.2\r\n", {"unit": "uT"}),
        ("X: 21.0  Y: -8.5  Z: 40.2 µT\nX: nan  Y: ovf  Z: 1 µT\nX:  21.00  Y:  -8.5  Z: 40.2 µT\n", {}),
        ("1234,210,-85,402\n", {"columns": [2, 3, 4], "unit": "mG"}),
        ("21,0;-8,5;40,2\r", {"unit": "uT"}),
        ("8.5\t21\t40.2\n", {"unit": "uT", "axes": ["y", "-x", "z"]}),
        ("12:00:01.250 -> [210, -85, 402]\n", {"unit": "0.1uT"}),
        (IMU, {}),
        ("A 1 2 3\nB 21 -8.5 40.2\n", {"unit": "uT", "lines": "B"}),
    ],
    ids=range(8),
)
def test_each_way_of_printing_reads_alike(text, keys):
    assert read(text, **keys) == pytest.approx(FIELD_T)


def test_a_gyro_and_photodiodes_read_too():
    assert np.degrees(read(IMU, "gyro")) == pytest.approx([1, -2, 0.5])
    assert read("800 0 400 0 0 8\n", "photodiodes", full_sun=800) == pytest.approx([1, 0, 0.5, 0, 0, 0.01])


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1 2 3\n", "name no unit"), ("P 1 2 3 uT\nQ 4 5 6 uT\n", "could each be"), ("1 2\n", "columns")],
)
def test_what_is_not_clear_is_named(text, cause):
    with pytest.raises(Refusal, match=cause):
        read(text)


@pytest.mark.parametrize("text", [IMU, "{} 210 -85 402\n"], ids=["labelled", "bare"])
def test_the_table_that_probe_suggests_flies(text):
    done = threading.Event()
    with closing(PseudoTerminal()) as port:

        def board():
            for count in itertools.takewhile(lambda _: not done.wait(0.02), itertools.count()):
                port.write(text.format(20 * count).encode())

        (thread := threading.Thread(target=board)).start()
        try:
            shown = command_line("probe", "text", port.path, "--seconds", 0.5).stdout
            table = tomllib.loads(shown[shown.index("[devices") : shown.index("Identity")])["devices"]["mag"][
                "hardware"
            ]
            keys = {
                "devices.mag.hardware": table | {"joins": "direct"},
                "run.duration_s": 2,
                "flightsw.fdir.off": ["stuck"],
            }
            run = hil.run("detumble", overrides=keys, link="inproc", report=False)
        finally:
            done.set()
            thread.join()
    assert run["sample.mag.field_T"][-1] == pytest.approx(FIELD_T)


def test_emulated_lines_carry_two_sensors_unchanged(fly):
    keys = {"run.duration_s": 20}
    plain = fly(keys, "cubesat-1u")
    printed = fly(
        keys | {f"devices.{name}.hardware.driver": "text" for name in ("mag", "gyro", "diodes")}, "cubesat-1u"
    )
    for signal in ("sample.mag.field_T", "sample.gyro.rate_rad_s", "sample.diodes.diode1"):
        assert printed[signal] == pytest.approx(plain[signal], rel=1e-5)
