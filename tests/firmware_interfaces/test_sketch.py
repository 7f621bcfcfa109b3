"""The real sketch, built with avr-gcc and run in simavr."""

import ctypes
import signal
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import hil
from firmware_interfaces.drivers.arduino import SketchDriver
from firmware_interfaces.ports import SerialPort
from hil.tools.standalone import standalone_channels
from tests.support import ARDUINO_CORE as CORE
from tests.support import ROOT, command_line, events_named, needs, wait_for

needs_simavr = needs("avr-gcc", CORE, Path("/usr/include/simavr"))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sketch")
    assert command_line("firmware", folder).returncode == 0
    library, wire = folder / "AdcsHil", CORE / "libraries/Wire/src"
    homes = [CORE / "cores/arduino", CORE / "variants/standard", wire, library / "src"]
    options = ["-mmcu=atmega328p", "-Os", "-flto", "-DF_CPU=16000000L", "-DARDUINO=10819", "-DARDUINO_ARCH_AVR"]
    options += ["-DDECIMAL_DIG=__DECIMAL_DIG__", *(f"-I{home}" for home in homes)]
    core = [
        CORE / "cores/arduino" / name
        for name in ("main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp")
    ]
    in_c = [
        *(CORE / "cores/arduino").glob("wiring*.c"),
        CORE / "cores/arduino/hooks.c",
        wire / "utility/twi.c",
        *library.glob("src/*.c"),
    ]
    subprocess.run(["avr-gcc", *options, "-std=gnu11", "-c", *in_c], cwd=folder, check=True)
    in_cpp = [*core, wire / "Wire.cpp", *library.glob("src/*.cpp"), "-x", "c++", library / "examples/Bench/Bench.ino"]
    link = [
        "-std=gnu++11",
        "-fno-exceptions",
        "-fno-threadsafe-statics",
        *folder.glob("*.o"),
        *in_cpp,
        "-o",
        "bench.elf",
    ]
    subprocess.run(["avr-gcc", *options, *link], cwd=folder, check=True)
    subprocess.run(
        ["gcc", "-O2", Path(__file__).with_name("uno.c"), "-o", "uno", "-lsimavr", "-lelf"], cwd=folder, check=True
    )
    return folder


@pytest.fixture
def uno(built, cable):
    """The process, with its `port` and the `duties()` so far."""
    near, far = cable()
    with Path("duties").open("w") as log:
        process = subprocess.Popen([built / "uno", built / "bench.elf", far], stdout=log)
    lines = Path("duties").read_text
    process.port = near
    process.duties = lambda: [
        tuple(map(int, line.split()[1:])) for line in lines().split("\n")[:-1] if line.startswith("duty")
    ]
    yield process
    process.kill()
    process.wait()


@needs_simavr
def test_it_fits_an_uno_with_room_for_its_stack(built):
    sizes = subprocess.run(["avr-size", built / "bench.elf"], capture_output=True, text=True).stdout.splitlines()[1]
    text, data, zeroed = map(int, sizes.split()[:3])
    assert (text + data < 30_000, data + zeroed < 1500) == (True, True)


@needs_simavr
def test_it_closes_the_loop_through_adafruits_driver_on_its_one_line(uno):
    real = {"source": "real", "port": uno.port, "timeout_s": 5}
    keys = {"devices.mag.hardware": real, "devices.mtq.hardware": real, "devices.gyro": False, "requirements": []}
    keys |= {"devices.diodes": {"type": "photodiodes", "hardware": real | {"driver": "arduino", "joins": "direct"}}}
    keys |= {"run.duration_s": 15, "flightsw": {"period_s": 1, "quiet_window_s": 0, "detumble": {"gain_N_m_s": 1e-4}}}
    run = hil.run("bench-arduino", overrides=keys, link="inproc", arm=True, report=False)
    assert "LIS2MDL" in events_named(run, "connected")[0]["message"]
    assert (run.passed, run.summary["lost_devices"], run.summary["unsafe_devices"]) == (True, [], [])
    assert run["truth.rate_norm_deg_s"][-1] < run["truth.rate_norm_deg_s"][0] - 0.4
    assert run["sample.diodes.diode6"][-1] == pytest.approx(0.2 / 0.8, abs=0.003)
    commanded = np.round(run["command.mtq.dipole_A_m2"][1:-1] / 0.16 * 255)
    misses = np.abs(commanded[:, None] - np.array(uno.duties())).max(axis=2).min(axis=1)
    assert (misses <= 1).mean() > 0.7
    assert uno.duties()[-1] == (0, 0, 0)


@needs_simavr
def test_its_coils_stop_by_themselves_when_the_cable_is_cut(uno):
    (coils,) = standalone_channels("arduino", ["magnetorquer"], {"timeout_s": 10})
    with closing(SerialPort(uno.port, 115200)) as port:
        driver = SketchDriver(port, [coils])
        assert driver.start() == "AdcsHil bench"
        driver.patience_s, coils.order.dipole_A_m2, coils.order.on_time_s = 1.0, (0.1, -5, 0.04), 500
        driver.command(coils)
        uno.send_signal(signal.SIGUSR1)
        wait_for(lambda: uno.duties()[-1:] == [(0, 0, 0)], "its own time-out", 60)
    assert (128, -255, 51) in uno.duties()


@needs("g++")
def test_the_c_library_links_from_cpp_and_converts_floats_as_numpy_does():
    home = ROOT / "firmware_interfaces" / "c"
    Path("use.cpp").write_text('#include "hil.h"\nvoid use(hil_board *board) { hil_board_watch(board, 0); }')
    sources = ["use.cpp", home / "hil.c", home / "hil_wire.c"]
    subprocess.run(["gcc", "-shared", "-fPIC", "-Wl,--no-undefined", f"-I{home}", *sources, "-o", "use.so"], check=True)
    library = ctypes.CDLL(str(Path("use.so").absolute()))
    library.hil_widen.restype, library.hil_narrow.restype = ctypes.c_uint64, ctypes.c_uint32
    draw = np.random.default_rng(1)
    wide = np.append(
        draw.normal(size=500) * 10.0 ** draw.uniform(-30, 30, 500), [0, -0.0, np.inf, np.nan, 1e300, 1e-300, 2 - 1e-12]
    )
    with np.errstate(over="ignore"):
        narrow = wide.astype("f4")
    assert [library.hil_narrow(ctypes.c_uint64(bits)) for bits in wide.view("u8").tolist()] == narrow.view(
        "u4"
    ).tolist()
    assert [library.hil_widen(ctypes.c_uint32(bits)) for bits in narrow.view("u4").tolist()] == narrow.astype(
        "f8"
    ).view("u8").tolist()
