import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hil
from firmware_interfaces.text.axes import Choices
from hil.scenario.editing import write_device_keys
from hil.tools.calibrate_gyro import calibrate_gyro
from hil.tools.calibrate_magnetometer import calibrate_magnetometer
from tests.support import capture, command_line

OFFSET_UT, SOFT = np.array([12.0, -30.0, 5.0]), np.array([[1.1, 0.05, 0], [0.05, 0.9, -0.02], [0, -0.02, 1.0]])


def tumble(squash=1.0):
    draw = np.random.default_rng(1)
    directions = draw.normal(size=(400, 3)) * [1, 1, squash]
    return (
        48 * directions / np.linalg.norm(directions, axis=1, keepdims=True) @ SOFT
        + OFFSET_UT
        + draw.normal(0, 0.2, (400, 3))
    )


def rows(values, separator=",", decimal=".", before=""):
    return "".join(
        before.format(n) + separator.join(f"{v:.6g}".replace(".", decimal) for v in row) + "\n"
        for n, row in enumerate(values)
    )


def test_the_published_calibration_is_found_and_a_normalised_log_is_flagged():
    done = command_line("calibrate", "magnetometer", capture("magcal_fxos8700.tsv"), "--field-uT", 53.287)
    found = tomllib.loads(done.stdout)["devices"]["mag"]["calibration"]
    expected = json.loads(capture("expected.json").read_text())
    np.testing.assert_allclose(
        np.multiply(found["offset_T"], 1e6), expected["magcal_fxos8700.tsv"]["published_bias"], atol=0.5
    )
    np.testing.assert_allclose(found["matrix"], expected["magcal_fxos8700.tsv"]["published_matrix"], atol=0.01)
    done = command_line("calibrate", "magnetometer", capture("magcal_mpu9250.csv"))
    assert done.returncode == 2
    assert "normalised" in done.stderr


@pytest.mark.parametrize(
    "text",
    [
        rows(tumble(), " "),
        rows(tumble() * 1000, ", "),
        "My tumble\n\nZeit;Mag X (µT);Mag Y (µT);Mag Z (µT)\n" + rows(tumble(), ";", ",", "{};"),
        rows(tumble() / 100, "\t", ","),
        "time,gx,gy,gz,mx,my,mz\n" + rows(tumble(), before="{},1,2,3,") + "400,1,2",
        "z,y,x\n" + rows(tumble()[:, ::-1]),
        rows(tumble(), before="12:00:{:02} -> ,"),
        "".join(json.dumps({"field_T": list(row * 1e-6)}) + "\n" for row in tumble()),
    ],
    ids=range(8),
)
def test_logs_as_people_save_them(tmp_path, text):
    (tmp_path / "log").write_text(text, encoding="utf-16", newline="\r\n")
    iron = calibrate_magnetometer(tmp_path / "log", Choices(), field_T=48e-6)
    np.testing.assert_allclose(iron.offset_T * 1e6, OFFSET_UT, atol=0.1)
    np.testing.assert_allclose(iron.matrix @ SOFT, np.eye(3), atol=0.005)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (rows(tumble(squash=0.1)), "too little coverage"),
        (rows(np.random.default_rng(1).normal([20, -5, 40], 0.2, (400, 3))), "too little coverage"),
        (rows(tumble()[:20]), "needs 50"),
        (rows(tumble(), ",", ","), "ambiguous"),
        (rows(tumble() * 75), "Give --unit"),
        ("nothing here", "no rows"),
    ],
    ids=range(6),
)
def test_a_log_that_cannot_be_trusted_is_refused(tmp_path, text, complaint):
    (tmp_path / "log").write_text(text)
    with pytest.raises(hil.InputError, match=complaint):
        calibrate_magnetometer(tmp_path / "log", Choices())


def test_the_pasted_calibration_corrects_the_flight_softwares_field(fly, tmp_path):
    (tmp_path / "log").write_text(rows((tumble() - OFFSET_UT) @ np.linalg.inv(SOFT) * [1.1, 0.9, 1] + OFFSET_UT))
    table = tomllib.loads(command_line("calibrate", "magnetometer", "log", "--field-uT", 48).stdout)
    run = fly(
        table
        | {"devices.mag.bias_T": OFFSET_UT * 1e-6, "devices.mag.scale_error": [0.1, -0.1, 0], "run.duration_s": 20},
        "detumble",
    )
    assert np.abs(run["flightsw.field_T"] - run["truth.field_T"]).max() < 6e-7


def test_allan_finds_a_gyros_two_noise_terms(fly, tmp_path):
    gyro = {"type": "gyro", "angle_random_walk_rad_rts": 1e-4, "bias_walk_rad_s_rts": 1e-5}
    run = fly({"devices.gyro": gyro, "run.duration_s": 10000, "environment.gravity_gradient": False})
    table = np.column_stack([run["t_s"] * 1000, np.degrees(run["sample.gyro.rate_rad_s"])])
    np.savetxt("log", table, delimiter=",", header="time (ms),gyro x (deg/s),gyro y (deg/s),gyro z (deg/s)")
    allan = calibrate_gyro(tmp_path / "log", Choices(), None, None)
    assert (allan.angle_walk_rad_rts, allan.bias_walk_rad_s_rts) == pytest.approx((1e-4, 1e-5), rel=0.1)
    assert tomllib.loads(command_line("calibrate", "gyro", "log").stdout)["devices"]["gyro"].keys() > gyro.keys() - {
        "type"
    }


def test_low_coverage_can_be_overridden_and_is_then_warned_of(tmp_path):
    directions = np.random.default_rng(1).normal(size=(900, 3))
    directions = directions[directions[:, 2] > 0.5]
    values = 48 * directions / np.linalg.norm(directions, axis=1, keepdims=True) + OFFSET_UT
    (tmp_path / "log").write_text(rows(values + np.random.default_rng(2).normal(0, 0.2, values.shape)))
    assert "--allow-low-coverage" in command_line("calibrate", "magnetometer", "log").stderr
    done = command_line("calibrate", "magnetometer", "log", "--allow-low-coverage")
    assert "soft iron was not fitted" in done.stderr
    found = tomllib.loads(done.stdout)["devices"]["mag"]["calibration"]
    np.testing.assert_allclose(found["offset_T"], OFFSET_UT * 1e-6, atol=3e-7)


def test_our_own_export_calibrates_both_sensors_and_the_field_follows_the_orbit(fly):
    offset_T, scale, bias = np.array([6e-6, -9e-6, 4e-6]), np.array([0.05, -0.04, 0.02]), [0.01, -0.02, 0.005]
    mag = {"type": "magnetometer", "noise_T": 1e-7, "bias_T": offset_T, "scale_error": scale}
    gyro = {"type": "gyro", "angle_random_walk_rad_rts": 2e-4, "bias_rad_s": bias}
    tumbling = {"run.duration_s": 6000, "run.log_period_s": 4, "spacecraft.rate_rad_s": [0.01, 0.03, 0.05]}
    run = fly({"devices.mag": mag, **tumbling})
    command_line("export", run.folder, "--to", "orbit.csv", check=True)
    assert "give --scenario" in command_line("calibrate", "magnetometer", "orbit.csv").stderr
    done = command_line("calibrate", "magnetometer", "orbit.csv", "--scenario", "coast.toml")
    found = tomllib.loads(done.stdout)["devices"]["mag"]["calibration"]
    np.testing.assert_allclose(found["offset_T"], offset_T, atol=3e-8)
    np.testing.assert_allclose(found["matrix"], np.diag(1 / (1 + scale)), atol=2e-3)

    elsewhere = hil.load_scenario("coast.toml", {"orbit.true_anomaly_deg": 70})
    with pytest.raises(hil.InputError, match="does not follow the field"):
        calibrate_magnetometer(Path("orbit.csv"), Choices(), scenario=elsewhere)

    run = fly({"devices.gyro": gyro, "run.duration_s": 500, "environment.gravity_gradient": False})
    command_line("export", run.folder, "--to", "rest.csv", check=True)
    allan = calibrate_gyro(Path("rest.csv"), Choices(), None, None)
    assert [allan.angle_walk_rad_rts, *allan.bias_rad_s] == pytest.approx([2e-4, *bias], rel=0.05)


LAYOUTS = {
    "headers": '[devices.mag]  # one\ntype = "magnetometer"\n\n[devices.gyro]\ntype = "gyro"\nbias_deg_h = [1, 2, 3]  # two\n'
    '\n[devices.gyro.hardware]\ndriver = "vn100"\n\n[devices.mag.calibration]\noffset_T = [0, 0, 1e-6]  # three\n',
    "inline": '# one\n[devices]\nmag = { type = "magnetometer" }  # two\ngyro = { type = "gyro", bias_deg_h = 1 }  # three\n',
    "dotted": "# one\ndevices.mag.noise_T = 1e-7  # two\ndevices.gyro.bias_deg_h = 1  # three\nrun.seed = 3\n",
    "inherited": "# one\n[run]  # two\nseed = 3  # three\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_result_is_written_into_the_scenario_and_all_else_stays(tmp_path, layout, encoding):
    path = tmp_path / "mine.toml"
    path.write_text('extends = "detumble"  # µ\n' + LAYOUTS[layout], encoding=encoding, newline="\r\n")
    start = path.read_bytes()[:40]
    for offset in (1e-6, 2e-6):
        write_device_keys(path, "mag", "magnetometer", {"calibration": {"offset_T": [offset, 0.0, 0.0]}})
        write_device_keys(path, "gyro", "gyro", {"bias_rad_s": [offset, 0.0, 0.0], "angle_random_walk_rad_rts": 1e-4})
    devices, text = hil.load_scenario(path).resolved()["devices"], path.read_bytes().decode(encoding)
    assert devices["mag"]["calibration"]["offset_T"] == devices["gyro"]["bias_rad_s"] == (2e-6, 0, 0)
    assert all(f"# {word}" in text for word in ("µ", "one", "two", "three"))
    assert (path.read_bytes()[:40], text.count("\n")) == (start, text.count("\r\n"))


@pytest.mark.parametrize(
    ("target", "device", "complaint"),
    [
        ("mine.toml", "gyro", "no magnetometer called gyro"),
        ("detumble", "mag", "is bundled"),
        ("none", "mag", "no such"),
    ],
)
def test_a_result_with_nowhere_to_go_is_still_printed(tmp_path, target, device, complaint):
    (tmp_path / "log").write_text(rows(tumble()))
    (tmp_path / "mine.toml").write_text('extends = "detumble"\n')
    done = command_line("calibrate", "magnetometer", "log", "--into", target, "--device", device)
    assert (done.returncode, (tmp_path / "mine.toml").read_text()) == (2, 'extends = "detumble"\n')
    assert complaint in done.stderr
    assert "offset_T" in done.stdout
