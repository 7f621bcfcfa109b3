"""Logs as people save them give the truth or a question, and never a wrong number."""

import json
import random
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hil
from firmware_interfaces.text.axes import Choices
from firmware_interfaces.text.labels import parse_unit, unit_in
from hil.tools.calibrate_gyro import calibrate_gyro
from hil.tools.calibrate_magnetometer import calibrate_magnetometer
from tests.support import CASES, command_line

FILES = CASES / "files"
BIAS_RAD_S, WALK_RAD_RTS, IRON_T = np.array([8.8e-3, -5.2e-3, 3.2e-3]), 1.745e-4, np.array([12e-6, -30e-6, 20e-6])


def gyro(path, columns=None, unit=None, rate_hz=None):
    return calibrate_gyro(path, Choices(columns), unit and parse_unit(unit, "gyro"), rate_hz)


def magnetometer(path, unit=None):
    return calibrate_magnetometer(path, Choices(), unit and parse_unit(unit, "magnetometer"))


@pytest.mark.parametrize(
    ("name", "answers", "walk"),
    [
        ("gyro_mdps.csv", {}, WALK_RAD_RTS),
        ("gyro_mdps_spaces.txt", {}, WALK_RAD_RTS),
        ("gyro_android_tagged.txt", {}, WALK_RAD_RTS),
        ("gyro_euroc.csv", {}, WALK_RAD_RTS),
        ("gyro_ros1.csv", {}, WALK_RAD_RTS),
        ("gyro_gap.csv", {}, WALK_RAD_RTS),
        ("gyro_motioncal.txt", {"rate_hz": 100}, WALK_RAD_RTS),  # these two hold no times
        ("vn_mar.txt", {"rate_hz": 100}, WALK_RAD_RTS),
        ("gyro_arduino_stamp_temp.txt", {"columns": "123", "unit": "deg/s"}, WALK_RAD_RTS),
        ("gyro_ms_stamps_1khz.csv", {"unit": "deg/s", "rate_hz": 1000}, 5.52e-5),
    ],
)
def test_a_gyros_log_gives_the_truth_and_asks_for_what_it_lacks(name, answers, walk):
    found = gyro(FILES / name, **answers)
    np.testing.assert_allclose(found.bias_rad_s, BIAS_RAD_S, atol=2e-4)
    assert found.angle_walk_rad_rts == pytest.approx(walk, rel=0.05)
    for lacking in answers:
        with pytest.raises(hil.InputError, match=f"--{lacking.replace('_', '-')}"):
            gyro(FILES / name, **answers | {lacking: None})


@pytest.mark.parametrize(
    "name",
    [
        "mag_arduino_stamp.txt",
        "mag_motioncal.txt",
        "mag_plotter.txt",
        "mag_putty_reset_bytes.log",
        "mag_sparkfun.txt",
        "vn_mar.txt",
    ],
)
def test_a_magnetometers_log_gives_the_truth(name):
    found = magnetometer(FILES / name)
    np.testing.assert_allclose([*found.offset_T, found.field_T], [*IRON_T, 48e-6], atol=1e-7)


def test_counts_need_their_size():
    with pytest.raises(hil.InputError, match=r"would be a guess.*size of a count"):
        magnetometer(FILES / "mag_counts_0p15uT.csv")
    np.testing.assert_allclose(magnetometer(FILES / "mag_counts_0p15uT.csv", "0.15uT").offset_T, IRON_T, atol=1e-7)


def test_motion_is_noticed_and_a_gap_is_named():
    with pytest.raises(hil.InputError, match=r"not at rest.*line 30"):
        gyro(FILES / "gyro_moving.csv")
    assert "a gap of" in command_line("calibrate", "gyro", FILES / "gyro_gap.csv").stderr


def test_columns_are_told_by_their_headings_and_not_their_order():
    rows = [line.split(",")[::-1] for line in (FILES / "gyro_gap.csv").read_text().splitlines()]
    Path("log").write_text("\n".join(map(",".join, rows)))
    np.testing.assert_allclose(gyro(Path("log")).bias_rad_s, BIAS_RAD_S, atol=2e-4)


@pytest.mark.parametrize(("old", "new"), [(r"(?m)^(\d)(\d{3})", r"\1 \2"), (r"-([\d.]+)", r"(\1)")])
def test_a_spreadsheets_formats_are_named(old, new):
    Path("log").write_text(re.sub(old, new, (FILES / "gyro_mdps.csv").read_text().replace(",", ";")))
    with pytest.raises(hil.InputError, match=r"line \d+: .* ambiguous\. Save"):
        gyro(Path("log"))


def test_it_says_what_it_took_guessed_and_skipped():
    said = command_line("calibrate", "magnetometer", FILES / "mag_putty_reset_bytes.log").stdout
    assert "columns 1,2,3 in lines 3 to 402, and skipped 2 lines" in said
    assert "uT, which is a guess" in said
    said = command_line("calibrate", "gyro", FILES / "gyro_android_tagged.txt").stdout
    assert all(words in said for words in ('lines with "UncalGyro"', "The unit is rad/s.", "The rate is 100 Hz"))
    assert tomllib.loads(said)["devices"]["gyro"]["bias_rad_s"] == pytest.approx(BIAS_RAD_S, abs=2e-4)


@pytest.mark.parametrize(
    ("label", "sensor", "factor"),
    [
        ("G_x [mdps]", "gyro", np.radians(1e-3)),
        ("gx (°/h)", "gyro", np.radians(1 / 3600)),
        ("wx µrad/s", "gyro", 1e-6),
        ("GyroXRadPerSec", "gyro", 1.0),
        ("gradient x", "gyro", None),
        ("alpha x (rad/s^2)", "gyro", None),
        ("Bx [mG]", "magnetometer", 1e-7),
        ("mag x (pT)", "magnetometer", 1e-12),
        ("x in millitesla", "magnetometer", 1e-3),
        ("output x", "magnetometer", None),
        ("count x", "magnetometer", None),
    ],
)
def test_a_unit_is_a_whole_word_with_any_prefix(label, sensor, factor):
    unit = unit_in(label, sensor)
    assert (unit and unit.factor) == pytest.approx(factor)


UNITS = {
    "gyro": {"rad/s": 1, "deg/s": np.radians(1), "dps": np.radians(1), "mdps": np.radians(1e-3), "mrad/s": 1e-3, "°/s": np.radians(1)},
    "mag": {"uT": 1e-6, "µT": 1e-6, "nT": 1e-9, "mG": 1e-7, "gauss": 1e-4, "mT": 1e-3},
    "acc": {"m/s^2": 1, "g": 9.81, "mg": 9.81e-3},
}  # fmt: skip
NAMES = {"gyro": ["gyro", "Gyro", "GYR", "g"], "mag": ["mag", "Mag", "MAG", "m"], "acc": ["accel", "Acc", "ACC", "a"]}
GARBAGE = ["ets Jun  8 2016 00:22:57", "rst:0x1 (POWERON_RESET),boot:0x13", "\ufffd\x00\x1b[0m", "LSM6DS3 found at 0x6A", "v1.2.3 ready"]  # fmt: skip


def readings(draw, wanted, count, rate_hz):
    directions = draw.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    noise, at_rest = draw.normal(size=(3, count, 3)), wanted == "gyro"
    return {
        "gyro": BIAS_RAD_S + WALK_RAD_RTS * np.sqrt(rate_hz) * noise[0] + (0 if at_rest else directions[::-1]),
        "mag": IRON_T + 48e-6 * (directions[0] if at_rest else directions) + 2e-7 * noise[1],
        "acc": 9.81 * (directions[1] if at_rest else np.roll(directions, 1, axis=1)) + 0.02 * noise[2],
    }


def random_log(seed):
    """Which sensor it is for, and its text."""
    pick, wanted = random.Random(seed), ("gyro", "mag")[seed % 2]
    rate_hz, count = pick.choice([10, 50, 100, 200, 1000]), 500
    values = readings(np.random.default_rng(seed), wanted, count, rate_hz)
    sensors = pick.sample(sorted(UNITS), 3)
    sensors = [each for each in sensors if each == wanted or pick.random() < 0.5]
    spelling, says_units = pick.randrange(4), pick.random() < 0.8
    units = {each: pick.choice(sorted(UNITS[each])) for each in sensors}
    shape = pick.choice(["table", "table", "bare", "labels", "brackets", "tags", "json"])
    separator = pick.choice([",", ", ", ";", "\t", " "])
    point = "," if separator in ";\t" and shape == "table" and pick.random() < 0.5 else "."
    times_s = pick.choice([0, 73.5]) + np.arange(count) / rate_hz
    times_s[count // 2 :] += pick.choice([0, 0, 30])
    clock, per_s = pick.choice([("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)])
    time_name = pick.choice([f"time ({clock})", f"t_{clock}", f"Timestamp[{clock}]", "time"])
    has_prefix = shape != "table" and pick.random() < 0.4

    def name(sensor, axis=""):
        return NAMES[sensor][spelling] + ("_" + axis if axis else "")

    def unit(sensor, form=" {}"):
        return form.format(units[sensor]) * says_units

    lines = pick.sample(GARBAGE, pick.randrange(4))
    if shape == "table":
        headings = [name(each, axis) + unit(each, " [{}]") for each in sensors for axis in "xyz"]
        lines.append(separator.join([time_name.replace(" ", ""), *headings]))
    for row, time_s in enumerate(times_s):
        cells = {
            each: [f"{v / UNITS[each][units[each]]:.6f}".replace(".", point) for v in values[each][row]]
            for each in sensors
        }
        tick = f"{time_s * per_s:.{3 * (per_s == 1)}f}".replace(".", point)
        stamp = "" if has_prefix else f"{time_name}: {tick} "
        if shape == "table":
            texts = [separator.join([tick, *np.ravel(list(cells.values()))])]
        elif shape == "bare":
            texts = [separator.join([tick] * (not has_prefix) + cells[wanted])]
        elif shape == "labels":
            each_value = [(each, axis, v) for each in sensors for axis, v in zip("xyz", cells[each], strict=True)]
            texts = [stamp + " ".join(f"{name(each, axis)}: {v}{unit(each)}" for each, axis, v in each_value)]
        elif shape == "brackets":
            texts = [stamp + " ".join(f"{name(each)}=[{', '.join(cells[each])}]{unit(each)}" for each in sensors)]
        elif shape == "tags":
            texts = [f"{stamp}{name(each)}{unit(each, ' ({})')}: {separator.join(cells[each])}" for each in sensors]
        else:
            vectors = {name(each) + unit(each): list(map(float, cells[each])) for each in sensors}
            texts = [json.dumps({time_name: float(tick)} | vectors, ensure_ascii=False)]
        prefix = f"14:{int(time_s // 60):02}:{time_s % 60:06.3f} -> " * has_prefix
        lines += [prefix + text for text in texts]
    lines[-1] = lines[-1][: pick.randrange(len(lines[-1]))]  # the logger was stopped in mid-line
    return wanted, pick.choice(["\n", "\r\n"]).join(lines).encode(pick.choice(["utf-8", "utf-8-sig", "utf-16"]))


def is_read_rightly(seed):
    """False if it asks. A wrong number fails."""
    wanted, data = random_log(seed)
    (path := Path(f"{seed}.log")).write_bytes(data)
    try:
        found = gyro(path) if wanted == "gyro" else magnetometer(path)
    except hil.InputError as error:
        assert "--" in str(error), seed
        return False
    if wanted == "gyro":
        assert found.bias_rad_s == pytest.approx(BIAS_RAD_S, abs=1e-3), seed
        assert found.angle_walk_rad_rts == pytest.approx(WALK_RAD_RTS, rel=0.15), seed
    else:
        assert [*found.offset_T, found.field_T] == pytest.approx([*IRON_T, 48e-6], abs=2e-7), seed
    return True


def test_random_mixes_of_shapes_give_the_truth_or_a_question():
    assert np.mean([is_read_rightly(seed) for seed in range(100)]) > 0.7
