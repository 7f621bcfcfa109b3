"""Known values, printed as sketches print them, are read rightly or refused: by the driver, the probe and the log reader."""

import itertools
import random
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import hil
from firmware_interfaces.drivers import Refusal
from firmware_interfaces.drivers.text import TextDriver
from firmware_interfaces.text.axes import Choices
from firmware_interfaces.text.labels import parse_unit
from firmware_interfaces.text.lines import TextError
from firmware_interfaces.text.streams import Sorter
from hil.files.sensor_log import read_sensor_log
from hil.tools.probe_text import suggestions
from hil.tools.standalone import standalone_channels
from tests.support import CASES

REFUSALS = Refusal, TextError, hil.InputError
FIELD_T, RATE_RAD_S = np.array([21.3e-6, -8.5e-6, 40.2e-6]), np.radians([0.5, -0.3, 0.2])


class Board:
    """A port that repeats some lines, a few at a time."""

    def __init__(self, lines):
        self.lines = itertools.cycle(lines)

    def read(self, timeout_s):
        return "".join(f"{line}\r\n" for line in itertools.islice(self.lines, 41 * (timeout_s > 0))).encode()


def refuse(warning):
    raise Refusal(warning)


def by_driver(lines, kind, keys):
    (channel,) = standalone_channels("text", [kind], {"timeout_s": 10} | keys)
    driver, readings = TextDriver(Board(lines), [channel]), []
    driver.on_warning = refuse  # of several sensors' bare numbers it takes the first, as documented, and warns
    driver.start()
    for _ in range(5):
        driver.read([channel])
        readings.append(channel.reading.memory[2:].copy())
    return np.array(readings)


def by_probe(lines, kind, keys):
    return by_driver(lines, kind, suggestions(Sorter(lines).streams, [kind], keys)[0].keys)


def by_log(lines, kind, keys):
    Path("log").write_text("\n".join(lines), encoding="utf-8")
    log = read_sensor_log(Path("log"), kind, Choices([str(each) for each in keys.get("columns", [])]))
    return log.values * (log.unit or parse_unit(keys["unit"], kind)).factor


READERS = by_driver, by_probe, by_log
UNITS = {
    "gyro": {"rad/s": 1, "radians/s": 1, "degrees/sec": np.radians(1), "°/s": np.radians(1), "mdps": np.radians(1e-3)},
    "magnetometer": {"uT": 1e-6, "µT": 1e-6, "uTesla": 1e-6, "nT": 1e-9, "mG": 1e-7, "gauss": 1e-4},
    "accelerometer": {"m/s^2": 1, "g": 9.81, "mg": 9.81e-3},
}
NAMES = {
    "gyro": ["gyro", "Gyro", "GYR", "g", "Gyroscope"],
    "magnetometer": ["mag", "Mag", "MAG", "m", "Magnetometer"],
    "accelerometer": ["accel", "Accel", "ACC", "a", "Accelerometer"],
}
# How a value, and then a sensor's three values, are printed. A line break may part either.
STYLES = [
    ("{name}{X}:{value}{unit}", "{cells}", [",", " ", "\t", "\n"]),
    ("{name}_{x} = {value}{unit}", "{cells}", [", ", "; ", " | ", "\n"]),
    ("{X}: {value}", "{name} {cells}{unit}", ["  ", " \t", ", "]),
    ("{X}: {value}{unit}", "{name} {cells}", [" ", "\n"]),
    (" {X} = {value}{unit}", "{name}:\n{cells}", ["\n", ""]),
    ("{x}={value}", "{name}{bracketed} {cells}", [" ", ","]),
    ("{X}: {value}", "{cells}{unit}", [" ", "\t"]),
    ("{value}", "{name}{bracketed}: ({cells})", [",", ", "]),
    ("{value}", "{name}: [{cells}]{unit}", [" ", ", "]),
    ("{value}", "{name},{cells}", [","]),
    ("{value}", "{cells}", [",", " ", "\t", ";"]),
    (">{name}{X}:{value}{teleplot}", "{cells}", ["\n"]),
    (">{name}_{x}:{ms}:{value}{teleplot}|np", "{cells}", ["\n"]),
]


class Sketch(NamedTuple):
    lines: list[str]
    kind: str
    unit: str
    truth: np.ndarray  # a row for each reading


def random_sketch(seed, count=40):
    pick, draw, kind = random.Random(seed), np.random.default_rng(seed), ("gyro", "magnetometer")[seed % 2]
    sizes = {"gyro": 0.02, "magnetometer": 30e-6, "accelerometer": 5.0}
    truth = {name: size * (draw.normal(size=3) + 0.01 * draw.normal(size=(count, 3))) for name, size in sizes.items()}
    sensors = [each for each in pick.sample(sorted(sizes), 3) if each == kind or pick.random() < 0.35]
    cell, group, separators = pick.choice(STYLES)
    separator, spelling, says_unit = pick.choice(separators) or " ", pick.randrange(5), pick.random() < 0.7
    units = {each: pick.choice(sorted(UNITS[each])) for each in sensors}
    is_one_line, has_axes = "\n" not in separator + group, "{x}" in cell.lower()
    order = pick.choice(["xyz", "xyz", "xzy", "zyx"][: 3 + is_one_line]) if has_axes else "xyz"
    number, minus = pick.choice(["{:.7f}", "{:+.7f}", "{:.6e}", "{:14.7f}"]), pick.choice("---−")
    missing = pick.choice([None, None, "nan", "ovf", "-inf", "1e999", "fail", ""])
    stamp = pick.choice(["", "", "12:00:{s:06.3f} -> "])
    before = pick.choice(["", "", "t: {ms} ", "{ms}" + separator]) * is_one_line
    after = pick.choice(["", "", separator + ("temp: " if has_axes else "") + "25.1"]) * is_one_line
    between = pick.choice(["\n", " " if ":" in cell + group else separator]) if is_one_line else "\n"

    lines = ["LSM6DS3 found at 0x6A, range 250, rate 104, mode 1"]
    for row in range(count):
        ms, groups = 51234 + 20 * row, []
        for sensor in sensors:
            unit = units[sensor] * says_unit
            words = {"name": NAMES[sensor][spelling], "ms": ms, "unit": unit and f" {unit}"}
            words |= {"bracketed": unit and f" ({unit})", "teleplot": unit and f"§{unit}"}
            values = {
                axis: number.format(value / UNITS[sensor][units[sensor]]).replace("-", minus, int(value < 0))
                for axis, value in zip("xyz", truth[sensor][row], strict=True)
            }
            if missing is not None and pick.random() < 0.15:
                values[pick.choice("xyz")] = missing
            cells = separator.join(cell.format(x=axis, X=axis.upper(), value=values[axis], **words) for axis in order)
            groups.append(group.format(cells=cells, **words))
        for line in between.join(groups).split("\n"):
            lines.append(stamp.format(s=0.02 * row) + before.format(ms=ms) + line + after)
    return Sketch(lines, kind, units[kind], truth[kind])


def is_read(reader, sketch, keys):
    """False if it is refused. A reading that was never printed fails."""
    try:
        readings = reader(sketch.lines, sketch.kind, keys)
    except REFUSALS:
        return False
    misses = np.linalg.norm(readings[:, None] - sketch.truth, axis=2).min(axis=1)
    assert misses.max() < 1e-4 * np.abs(sketch.truth).max(), (reader.__name__, keys, sketch.lines[1:8])
    return True


def test_generated_forms_are_read_rightly_or_refused_and_most_are_read():
    read, seeds = Counter(), range(150)
    for sketch in map(random_sketch, seeds):
        read.update(reader for reader in READERS if is_read(reader, sketch, {"unit": sketch.unit}))
    assert min(read[reader] for reader in READERS) > 0.8 * len(seeds)


@pytest.mark.parametrize(
    ("name", "kind", "keys"),
    [
        ("some_nan", "magnetometer", {"unit": "uT"}),
        ("nine_numbers", "gyro", {}),
        ("counts_and_scaled", "magnetometer", {}),
        ("one_axis_a_line", "gyro", {"unit": "deg/s"}),
        ("degrees_per_sec", "gyro", {}),
    ],
)
@pytest.mark.parametrize("reader", READERS)
def test_a_capture_gives_the_truth_whichever_line_comes_first(reader, name, kind, keys):
    lines = (CASES / "logs" / f"serial_{name}.txt").read_text().splitlines()
    truth = RATE_RAD_S if kind == "gyro" else FIELD_T
    for start in range(4):
        assert reader(lines[start:] + lines[:start], kind, keys).mean(axis=0) == pytest.approx(
            truth, abs=0.3 * truth[2]
        )


def test_counts_beside_a_scaled_field_are_not_taken_for_a_gyro():
    lines = (CASES / "logs" / "serial_counts_and_scaled.txt").read_text().splitlines()
    assert [each.type for each in suggestions(Sorter(lines).streams, [], {})] == ["magnetometer"]


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("ovf_axis", {"columns": [1, 2, 3]}, "lacks a number.*ovf"),
        ("ovf_axis", {}, "lacks a number.*ovf"),
        ("three_tuples", {}, "take turns"),
    ],
)
@pytest.mark.parametrize("reader", READERS)
def test_a_capture_that_cannot_be_read_says_why(reader, name, keys, cause):
    with pytest.raises(REFUSALS, match=cause):
        reader((CASES / "logs" / f"serial_{name}.txt").read_text().splitlines(), "magnetometer", keys | {"unit": "uT"})


MANUAL = {"columns": [1, 2, 3], "unit": "uT"}


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        (["Accel X: 0.1 Y: 0.2 Z: 9.8 m/s^2"] * 50 + ["Mag X: 21.3 Y: -8.5 Z: 40.2 uT"] * 10, MANUAL),
        (["Accel X: 0.1 Y: 0.2 Z: 9.8 m/s^2"] * 5 + ["Mag X: 21.3 Y: -8.5 Z: 40.2 uT"], MANUAL),
        (["t: 51234 X: 21.3 Y: -8.5 Z: 40.2"], {"unit": "uT"}),
        (["X: 21.3 Z: 40.2 Y: -8.5"], {"unit": "uT"}),
        (["X: 21.3 Y: −8.5 Z: 40.2"], MANUAL),
        (["X: 21.3 Y: -8.5 Z: 40.2", "X: 1e999 Y: -8.5 Z: 40.2"], MANUAL),
        (["X: 21.3 Y: -8.5 Z: 40.2 Temp: 25"], {"unit": "uT"}),
        (["21.3,-8.5,40.2,25", "21.3,,40.2,25"], MANUAL),
        (["21.3,-8.5,40.2", "#DIV/0!,-8.5,40.2", "21.3,8.5-,40.2"] + ["２１.3,-8.5,40.2"] * 60, MANUAL),
        (["40.2,-8.5,21.3"] * 5 + ["mz_uT,my_uT,mx_uT"], {}),
        (["a=21.3 b=-8.5 c=40.2"], {"unit": "uT"}),
        (["A0: 21.3 A1: -8.5 A2: 40.2"], MANUAL),
        (["X: 0.213 G Y: -0.085 G Z: 0.402 G"], {}),
        (["21.3 -8.5 40.2 Gyro: 1 2 3"], MANUAL),
        (["Mag [mG] t=5 x=213 y=-85 z=402"], {}),
        (["[INF] mag: 21.3, -8.5, 40.2"], MANUAL),
        (["S 1: 1, 2, 3", "S 2: 21.3, -8.5, 40.2"], {"columns": [2, 3, 4], "lines": "S 2", "unit": "uT"}),
        ([">mx:1:213;2:213§mG", ">state:on|t", ">my:1:-85;2:-85§mG|np", ">mz:3:4|xy", ">mz:1:402;2:402§mG"], {}),
    ],
)
def test_labels_outrank_guesses(lines, keys):
    np.testing.assert_allclose(by_driver(lines, "magnetometer", keys), [FIELD_T] * 5)


@pytest.mark.parametrize(
    ("line", "keys", "cause"),
    [
        ("X: 213 Y: -85 Z: 402 mG", MANUAL, "unit=uT contradicts .* in mG"),
        ("t: 51234 X: 21.3 Y: -8.5 Z: 40.2", MANUAL, "column 1 .* is a time"),
        ("X: 21.3 Z: 40.2 Y: -8.5", MANUAL, "column 2 is labelled z"),
        ("X: 21.3 Z: 40.2 Y: -8.5 uT", {"axes": ["x", "z", "y"]}, r"columns=\[1,3,2\]"),
        ("Accel X: 0.1 Y: 0.2 Z: 9.8 m/s^2", MANUAL, "not a magnetometer's"),
        ("X: 1e999 Y: -8.5 Z: 40.2", MANUAL, "lacks a number.*1e999"),
        ("21.3,8.5-,40.2", MANUAL, "trailing signs"),
        ("21.3,,40.2,25", {"unit": "uT"}, "no three columns"),
    ],
)
def test_a_line_that_contradicts_a_key_is_refused(line, keys, cause):
    with pytest.raises(Refusal, match=cause):
        by_driver([line], "magnetometer", keys)


def test_a_unit_in_brackets_is_no_initial():
    lines = ["a (g) x=0,y=0,z=1", "g (deg/s) x=0.5,y=-0.3,z=0.2"] * 3
    np.testing.assert_allclose(by_probe(lines, "gyro", {}), [RATE_RAD_S] * 5)


def test_an_axis_that_rises_as_the_sensor_turns_is_no_clock():
    lines = [f"{5 + 0.02 * row**2:.2f},{-8.5 + row % 4},{40 - row % 5},{25 + row % 7}" for row in range(40)]
    assert suggestions(Sorter(lines).streams, ["magnetometer"], {})[0].keys["columns"] == [1, 2, 3]


def test_a_value_missing_before_its_unit_shifts_nothing():
    whole = "ax: 1 g, ay: 2 g, az: 3 g, mx: 21.3 uT, my: -8.5 uT, mz: 40.2 uT, T: 25"
    lines = [whole.replace(value, "") for value in ("21.3", "25", "2 ", "", "", "", "")] * 3
    np.testing.assert_allclose(by_log(lines, "magnetometer", {}), [FIELD_T] * 12)


def test_a_lost_line_spoils_only_its_own_reading():
    lines = [f">m{axis}:{1000 + 10 * row}:{row}§uT" for row in range(9) for axis in "xyz"]
    Path("log").write_text("\n".join(lines[1:10] + lines[11:]), encoding="utf-8")
    log = read_sensor_log(Path("log"), "magnetometer", Choices())
    assert log.values.tolist() == [[row] * 3 for row in (1, 2, 4, 5, 6, 7, 8)]
    assert log.times.seconds(log.path, "") == pytest.approx(1 + log.values[:, 0] / 100)


def test_a_sensors_few_lines_are_not_passed_over_for_anothers_many():
    with pytest.raises(hil.InputError, match=r"has 10 readings .*UncalGyro"):
        read_sensor_log(CASES / "logs" / "phone_few_gyro_lines.txt", "gyro", Choices()).need(100)


def printed(form, factor, truth=FIELD_T):
    return [form.format(*row) for row in truth * factor * np.random.default_rng(1).normal(1, 1e-3, (60, 3))]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("form", "factor", "keys"),
    [
        ("Mag (z,y,x): {2:.2f}, {1:.2f}, {0:.2f} uT", 1e6, {}),
        ("mag_YXZ [uT] = {1:.2f} {0:.2f} {2:.2f}", 1e6, {}),
        ("acc: 0.1 0.2 9.8 magn ( x z y ) = ( {0:.4f}  {2:.4f}  {1:.4f} ) gauss", 1e4, {}),
        ("Mag (0.1 uT): {:.1f} {:.1f} {:.1f}", 1e7, {"unit": "0.1uT"}),
        (
            '{{"gyro":{{"x":1,"y":2,"z":3,"unit":"rad/s"}},"mag":{{"unit":"mG","x":{:.1f},"y":{:.1f},"z":{:.1f}}}}}',
            1e7,
            {},
        ),
        ('{{"mag":{{"data":[{:.1f},{:.1f},{:.1f}],"unit":"mG"}},"gyro":{{"data":[1,2,3],"unit":"rad/s"}}}}', 1e7, {}),
    ],
)
def test_a_list_of_axes_a_scale_and_an_objects_unit_belong_to_their_own_numbers(reader, form, factor, keys):
    np.testing.assert_allclose(reader(printed(form, factor), "magnetometer", keys).mean(axis=0), FIELD_T, rtol=0.01)


def test_a_scaled_unit_is_not_taken_for_the_plain_one():
    with pytest.raises(Refusal, match="Give one in `unit`"):
        by_driver(lines := ["Mag [0.1 uT] = 213, -85, 402"], "magnetometer", {})
    np.testing.assert_allclose(by_driver(lines, "magnetometer", {"unit": "0.1uT"})[0], FIELD_T)
