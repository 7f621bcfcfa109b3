"""A fit gives the truth within the uncertainty that it states, or names what is wrong with the readings."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

import hil
from firmware_interfaces.text.axes import Choices
from firmware_interfaces.text.labels import parse_unit
from hil.tools.calibrate_gyro import calibrate_gyro
from hil.tools.calibrate_magnetometer import calibrate_magnetometer
from hil.tools.tumble import Tumble
from tests.support import CASES, command_line

LOGS = CASES / "logs"
BIAS_RAD_S, WALK_RAD_RTS = np.array([8.8e-3, -5.2e-3, 3.2e-3]), 6.6e-5


def iron_of(log, unit=None, partial=False):
    """From a file, or from readings in µT."""
    if not isinstance(log, Path):
        np.savetxt("log", log, "%.4f", ",", header="mx_uT,my_uT,mz_uT")
        log = Path("log")
    return calibrate_magnetometer(log, Choices(), unit and parse_unit(unit, "magnetometer"), 48e-6, None, partial)


def noise_of(log, unit=None):
    """From a file, or from readings in rad/s at 100 Hz."""
    if not isinstance(log, Path):
        np.savetxt("log", log, "%.8f", ",", header="gx_rad_s,gy_rad_s,gz_rad_s")
        log = Path("log")
    return calibrate_gyro(log, Choices(), unit and parse_unit(unit, "gyro"), None if "csv" in log.name else 100.0)


class Magnetometer:
    """With random iron."""

    def __init__(self, seed, soft=0.05, noise=0.3):
        self.draw, self.noise = np.random.default_rng(seed), noise
        self.offset, skew = self.draw.normal(0, 60, 3), self.draw.normal(0, soft / 2, (3, 3))
        self.soft, self.mounting = np.eye(3) + skew + skew.T, Rotation.from_quat(self.draw.normal(size=4))

    def read(self, polar, around):
        field = 48 * np.column_stack([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)])
        return self.mounting.apply(field) @ self.soft + self.offset + self.draw.normal(0, self.noise, field.shape)

    def tumble(self, count=400, widest_deg=180):
        heights = np.linspace(1, np.cos(np.radians(widest_deg)), count)
        return self.read(np.arccos(heights), np.linspace(0, 24 * np.pi, count))

    def circle(self, polar, count=400):
        return self.read(np.full(count, polar), np.linspace(0, 4 * np.pi, count))

    def rest(self, count):
        return self.read(np.full(count, 1.0), 2.0)


def at_rest(seed, count=1000, bias_walk=0.0):
    draw = np.random.default_rng(seed)
    return (
        BIAS_RAD_S
        + draw.normal(0, 10 * WALK_RAD_RTS, (count, 3))
        + draw.normal(0, bias_walk / 10, (count, 3)).cumsum(0)
    )


@pytest.mark.parametrize(
    ("name", "options", "offset_uT", "note"),
    [
        ("mag_rocked.csv", {"unit": "uT", "partial": True}, [12, -30, 20], "rested"),
        ("mag_clipped.csv", {}, [150, 10, -20], "89 clipped"),
        ("mag_overflow_code.csv", {}, [12, -30, 20], "20 with an overflow code"),
        ("mag_rest_then_tumble.csv", {}, [12, -30, 20], "rested"),
        ("mag_one_axis_a_line.log", {"unit": "uT"}, [12, -30, 20], "Took 200"),
    ],
)
def test_a_magnetometers_flawed_log_gives_the_truth(name, options, offset_uT, note):
    iron = iron_of(LOGS / name, **options)
    np.testing.assert_allclose(iron.offset_T * 1e6, offset_uT, atol=0.3)
    np.testing.assert_allclose(iron.matrix, np.eye(3), atol=0.01)
    assert note in " ".join(iron.account)


@pytest.mark.parametrize(
    ("fit", "name", "options", "cause"),
    [
        (iron_of, "mag_turned_flat.csv", {"partial": True}, "lie in one plane"),
        (iron_of, "mag_probe_log_of_counts.csv", {"unit": "0.01462uT"}, "field would be 4.8e-05 µT"),
        (iron_of, "mag_clipped.csv", {"unit": "mG"}, "it is in uT, and --unit says mG"),
        (noise_of, "gyro_two_decimals.log", {}, "rounded to steps of 0.01 rad/s"),
        (noise_of, "gyro_dead_axis.csv", {}, "z readings never change"),
        (noise_of, "gyro_repeats.csv", {"unit": "deg/s"}, "it is in rad/s, and --unit says deg/s"),
    ],
)
def test_a_log_that_cannot_fix_the_fit_is_refused_with_the_cause(fit, name, options, cause):
    with pytest.raises(hil.InputError, match=cause):
        fit(LOGS / name, **options)


def with_code(values, code, axes, share=0.08):
    values[np.ix_(np.random.default_rng(0).random(len(values)) < share, axes)] = code
    return values


FLAWS = {
    "clipped": lambda sensor: np.minimum(sensor.tumble(), sensor.offset + np.array([30, 99, 38])),
    "overflow code": lambda sensor: with_code(sensor.tumble(), -4096, [2]),
    "overflow on every axis": lambda sensor: with_code(sensor.tumble(), 4912, [0, 1, 2]),
    "failed reads": lambda sensor: with_code(sensor.tumble(), 0, [0, 1, 2], 0.04),
    "spikes": lambda sensor: (
        sensor.tumble() + sensor.draw.normal(0, 900, (400, 3)) * (sensor.draw.random((400, 1)) < 0.03)
    ),
    "repeats": lambda sensor: sensor.tumble().repeat(7, axis=0),
    "long rests": lambda sensor: np.vstack([sensor.rest(3000), sensor.tumble(), sensor.rest(1000)]),
    "rounded": lambda sensor: 3 * np.round(sensor.tumble() / 3),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_flawed_readings_do_not_move_the_calibration(flaw):
    for sensor in map(Magnetometer, range(4)):
        iron = iron_of(FLAWS[flaw](sensor))
        np.testing.assert_allclose(iron.offset_T * 1e6, sensor.offset, atol=0.4)
        np.testing.assert_allclose(iron.matrix @ sensor.soft, np.eye(3), atol=0.015)


FAILINGS = {
    "one plane": lambda sensor: sensor.circle(sensor.draw.uniform(0.3, 1.6)),
    "lay still": lambda sensor: sensor.rest(400),
    "lay still, or": lambda sensor: sensor.rest(400).round(),
    "y readings never change": lambda sensor: sensor.tumble() * [1, 0, 1],
    "rounded to steps": lambda sensor: 20 * np.round(sensor.tumble() / 20),
    "strength varies": lambda sensor: (sensor.tumble() - sensor.offset) * sensor.draw.uniform(0.7, 1.3, (400, 1)),
    "times as much along one axis": lambda sensor: sensor.tumble() * [1, 1, 3],
}


@pytest.mark.parametrize("cause", FAILINGS)
@pytest.mark.parametrize("partial", [False, True])
def test_a_refusal_names_the_true_cause(cause, partial):
    for sensor in map(Magnetometer, range(3)):
        with pytest.raises(hil.InputError, match=cause):
            iron_of(FAILINGS[cause](sensor), partial=partial)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(("widest_deg", "soft", "memory"), [(180, 0.05, 0), (180, 0.05, 0.8), (40, 0, 0)])
def test_a_magnetometers_uncertainties_are_its_errors(widest_deg, soft, memory):
    offsets, matrices, residuals = [], [], []
    for seed in range(30):
        sensor = Magnetometer(seed, soft, noise=0)
        noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], sensor.draw.normal(0, 0.3, (400, 3)), axis=0)
        iron = iron_of(sensor.tumble(400, widest_deg) + noise, partial=True)
        offsets.append((iron.offset_T - sensor.offset * 1e-6) / iron.offset_sigma_T)
        matrices.append(np.diag(iron.matrix - np.linalg.inv(sensor.soft)) / np.diag(iron.matrix_sigma))
        residuals.append(iron.rms_T)
    assert [rms(offsets), rms(matrices)] == pytest.approx([1, 1], abs=0.35)
    assert rms(residuals) == pytest.approx(0.3e-6, rel=0.1)


def test_the_warning_of_a_partial_tumble_bounds_what_soft_iron_does():
    shares = []
    for sensor in map(Magnetometer, range(8)):
        iron = iron_of(sensor.tumble(400, 40), partial=True)
        bound_uT = (
            float(re.search(r"move it by (\S+)", iron.warnings[0])[1]) * 50 * np.ptp(np.linalg.eigvalsh(sensor.soft))
        )
        shares.append(np.linalg.norm(iron.offset_T * 1e6 - sensor.offset) / bound_uT)
    assert 0.5 < max(shares) < 1.3


def test_a_gyros_uncertainties_are_its_errors():
    fits = [noise_of(at_rest(seed)) for seed in range(40)]
    biases = [(each.bias_rad_s - BIAS_RAD_S) / each.bias_sigma_rad_s for each in fits]
    walks = [(each.angle_walk_rad_rts - WALK_RAD_RTS) / each.angle_walk_sigma_rad_rts for each in fits]
    assert [rms(biases), rms(walks)] == pytest.approx([1, 1], abs=0.35)


def test_a_gyros_repeats_and_overflow_codes_are_left_out():
    uneven = at_rest(1)[(np.arange(2500) * 0.4).astype(int)]
    for log, walk in (
        (LOGS / "gyro_repeats.csv", WALK_RAD_RTS),
        (at_rest(3).repeat([1] * 999 + [500], axis=0), WALK_RAD_RTS),
        (uneven, WALK_RAD_RTS * np.sqrt(2.5)),
        (with_code(at_rest(2), -34.9, [1]), WALK_RAD_RTS),
    ):
        found = noise_of(log)
        np.testing.assert_allclose(found.bias_rad_s, BIAS_RAD_S, atol=1e-4)
        assert found.angle_walk_rad_rts == pytest.approx(walk, rel=0.06)


def test_a_gyros_mild_rounding_is_warned_of_and_its_clipping_is_refused():
    assert "rounded to steps of 0.001 " in noise_of(at_rest(1).round(3)).warnings[0]
    with pytest.raises(hil.InputError, match="clipped"):
        noise_of(np.minimum(at_rest(1), 9e-3))


def test_a_glitch_does_not_bring_a_dead_axis_to_life():
    with pytest.raises(hil.InputError, match="z readings never change"):
        noise_of(with_code(at_rest(1) * [1, 1, 0], 1.0, [2], 0.002))


def test_into_writes_only_what_passed_and_the_uncertainty_is_printed():
    (scenario := Path("mine.toml")).write_text(before := 'extends = "detumble"\n')
    for sensor, name, *options in (
        ("magnetometer", "mag_turned_flat.csv", "--allow-low-coverage"),
        ("gyro", "gyro_dead_axis.csv"),
    ):
        assert command_line("calibrate", sensor, LOGS / name, *options, "--into", scenario).returncode == 2
    assert scenario.read_text() == before
    said = command_line("calibrate", "magnetometer", LOGS / "mag_clipped.csv", "--into", scenario).stdout
    assert re.search(r"(?s)149\.9\d ± 0\.0\d.*matrix is uncertain.*rms residual is 0\.3", said)
    assert tomllib.loads(scenario.read_text())["devices"] == tomllib.loads(said)["devices"]


def test_coverage_grows_with_the_tumble_and_not_at_rest():
    sensor, tumble, covered = Magnetometer(1), Tumble(), []
    for part in sensor.rest(500), *np.split(with_code(sensor.tumble(), -4096, [2]), 2):
        for reading in part:
            tumble.add(reading * 1e-6)
        covered.append(tumble.coverage())
    assert covered == pytest.approx([0, 0.55, 1], abs=0.1)


def test_probe_shows_the_coverage_while_it_logs(emulate):
    done = command_line("probe", "vn100", emulate("vn100", "--tumble").port, "--seconds", 3, "--log", "log.csv")
    assert "of directions so far" in done.stderr
    assert re.search(r"Coverage: [1-9]\d+% of directions", done.stdout)


def wandering(sensor, count=1200):
    """A tumble that passes every direction several times, as a hand's does."""
    return np.concatenate([sensor.tumble(count // 4) for _ in range(4)])


@pytest.mark.parametrize("shape", [np.linspace(0, 1, 1200), np.arange(1200) > 600], ids=["drift", "step"])
def test_an_offset_that_moves_during_the_tumble_is_named(shape):
    readings = wandering(Magnetometer(2))
    assert iron_of(readings).flaw is None
    assert "offset moved" in iron_of(readings + np.outer(shape, [6, -4, 0])).flaw


def test_into_keeps_out_a_partial_fit_only_if_its_readings_show_soft_iron():
    (scenario := Path("mine.toml")).write_text(before := 'extends = "detumble"\n')
    for soft, status in (0.05, 2), (0.0, 0):
        sensor = Magnetometer(1, soft)
        error_uT = np.linalg.norm(iron_of(sensor.tumble(widest_deg=60), partial=True).offset_T * 1e6 - sensor.offset)
        done = command_line("calibrate", "magnetometer", "log", "--allow-low-coverage", "--into", scenario)
        assert (done.returncode, scenario.read_text() == before, error_uT > 2) == (status, bool(soft), bool(soft))
        assert "offset_T" in done.stdout
