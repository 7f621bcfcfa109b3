"""`hil calibrate magnetometer`: hard and soft iron, from a tumble on the ground or from readings in orbit."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from firmware_interfaces.text.axes import Choices
from firmware_interfaces.text.labels import Unit
from hil.errors import InputError
from hil.files.log_times import STAMPS, UNIX_S
from hil.files.sensor_log import SensorLog, read_sensor_log
from hil.runs.scenario import Scenario
from hil.runs.trial import trial
from hil.tools.ellipsoid import Ellipsoid, fit_ellipsoid
from spacemath.compiled import Floats

USUAL_UNITS = Unit("T", 1.0), Unit("mT", 1e-3), Unit("G", 1e-4), Unit("uT", 1e-6), Unit("mG", 1e-7), Unit("nT", 1e-9)
EARTH_FIELD_T = (18e-6, 75e-6)
LEAST_SAMPLES, LEAST_COVERAGE, MOST_STRAYS = 50, 0.6, 0.1
WORST_SCATTER, WORST_SCATTER_IN_ORBIT = 0.08, 0.03  # there, a wrong clock would hide in the wider bound
LONGEST_ORBIT_LOG_S, FIELD_STEP_S = 30 * 86400.0, 5.0


@dataclass
class IronCalibration:
    offset_T: Floats
    matrix: Floats
    field_T: float  # in orbit, its mean
    coverage: float
    scatter: float
    account: list[str]
    warnings: list[str]


def calibrate_magnetometer(
    path: Path,
    choices: Choices,
    unit: Unit | None = None,
    field_T: float | None = None,
    scenario: Scenario | None = None,
    allow_low_coverage: bool = False,
) -> IronCalibration:
    log = read_sensor_log(path, "magnetometer", choices, _could_be_a_tumble)
    log.need(LEAST_SAMPLES)
    if np.abs(np.linalg.norm(log.values, axis=1) - 1.0).max() < 0.002:
        raise InputError(
            f"{path}: every reading is normalised to length 1, so it holds directions only. Log the raw field"
        )
    lengths, timing, warnings = None, list[str](), []
    if scenario is not None:
        strengths_T, timing = _field_in_orbit(log, scenario)
        field_T = float(strengths_T.mean())
        lengths = strengths_T / field_T

    fit = fit_ellipsoid(log.values, lengths)
    is_partial = fit.coverage < LEAST_COVERAGE or not fit.is_roundish
    if is_partial and allow_low_coverage:
        fit = fit_ellipsoid(log.values, lengths, as_sphere=True)
    _check_fit(path, fit, is_partial and not allow_low_coverage, in_orbit=scenario is not None)

    log.unit, log.unit_is_guess = (unit, False) if unit else _unit_of(log, fit.radius, field_T)
    factor = log.unit.factor
    field_T = field_T or fit.radius * factor
    if is_partial:
        warnings.append(
            f"The readings cover only {fit.coverage:.0%} of directions, so soft iron was not fitted. The offset is uncertain "
            f"by at least {fit.centre_sigma * factor * 1e6:.2g} µT (1σ), and any soft iron adds to that."
        )
    account = [*log.account(), *timing]
    return IronCalibration(
        fit.centre * factor, fit.matrix * field_T / factor, field_T, fit.coverage, fit.scatter, account, warnings
    )


def _could_be_a_tumble(values: Floats) -> bool:
    """An accelerometer's readings lie on a sphere too, but its radius is the Earth's field in no unit."""
    if len(values) < LEAST_SAMPLES:
        return False
    fit = fit_ellipsoid(values[:: len(values) // 1000 + 1])
    is_sound = fit.coverage >= LEAST_COVERAGE and fit.is_roundish and fit.scatter < WORST_SCATTER
    return is_sound and bool(_fitting_units(fit.radius, None))


def _check_fit(path: Path, fit: Ellipsoid, is_partial: bool, in_orbit: bool) -> None:
    is_scattered = not fit.scatter <= (WORST_SCATTER_IN_ORBIT if in_orbit else WORST_SCATTER)
    found = f"({fit.coverage:.0%} of directions, scatter {fit.scatter:.0%})"
    if is_scattered and in_orbit:
        raise InputError(
            f"{path}: its strength does not follow the field along that orbit {found}. Check the orbit and the times"
        )
    if is_partial or is_scattered:
        advice = "In orbit, give --scenario" if is_scattered else "--allow-low-coverage fits hard iron alone"
        raise InputError(
            f"{path}: too little coverage for a fit: the readings are not spread over a sphere {found}. "
            f"Turn the sensor slowly through every orientation, away from iron. {advice}"
        )
    if fit.strays > MOST_STRAYS:
        raise InputError(
            f"{path}: {fit.strays:.0%} of its readings lie off the rest's ellipsoid. Are two sensors mixed in it?"
        )


def _fitting_units(radius: float, field_T: float | None) -> list[Unit]:
    least, most = (0.7 * field_T, 1.4 * field_T) if field_T else EARTH_FIELD_T
    return [unit for unit in USUAL_UNITS if least < radius * unit.factor < most]


def _unit_of(log: SensorLog, radius: float, field_T: float | None) -> tuple[Unit, bool]:
    """The unit, and whether it is a guess."""
    advice = "Give --unit, such as uT, or the size of a count, such as 0.15uT"
    if log.unit:
        least, most = (field_T, field_T) if field_T else EARTH_FIELD_T
        if not least / 2.0 < radius * log.unit.factor < 2.0 * most:
            found = f"{radius * log.unit.factor * 1e6:.3g} µT"
            raise InputError(f"{log.path}: in {log.unit.name}, as it says, the field would be {found}. {advice}")
        return log.unit, log.unit_is_guess
    fitting = _fitting_units(radius, field_T)
    if log.is_counts or not fitting:
        cause = "holds counts" if log.is_counts else f"a field of {radius:.3g} is the Earth's in no usual unit"
        raise InputError(f"{log.path}: {cause}. {advice}")
    if fitting[0].name != "nT" and not np.any(log.values % 1.0):  # no chip's count is as fine as a nanotesla
        raise InputError(
            f"{log.path}: its whole numbers may be counts, so the unit {fitting[0].name} would be a guess. {advice}"
        )
    return fitting[0], True


def _field_in_orbit(log: SensorLog, scenario: Scenario) -> tuple[Floats, list[str]]:
    """The field's strength at each reading, and the words that tell how the log's times were taken."""
    if log.times is None:
        raise InputError(f"{log.path}: has no times, which --scenario needs to place each reading on the orbit")
    seconds, epoch = log.times.seconds(log.path, "Put it in the heading, as in time_s"), scenario.mission.epoch.utc
    tables, changes = scenario.document.tables, dict[str, Any]()
    if seconds.min() > UNIX_S[0]:
        if scenario.tables.orbit.elements_file:  # SGP4 is at its best from the set's own epoch, earlier or later
            epoch = changes["run.epoch"] = datetime.fromtimestamp(int(min(seconds.min(), UNIX_S[1])), UTC)
        seconds, origin = seconds - epoch.timestamp(), "as UTC"
    elif log.times.source == STAMPS:
        raise InputError(f"{log.path}: its times have no date with the year first. Write them as 2026-03-20T12:00:00")
    else:
        origin = f"from the scenario's epoch, {epoch:%Y-%m-%d %H:%M:%S} UTC"
    if seconds.min() < 0.0 or seconds.max() > LONGEST_ORBIT_LOG_S:
        raise InputError(
            f"{log.path}: its times are not all within the 30 days from run.epoch, {epoch:%Y-%m-%d %H:%M:%S} UTC"
        )

    unused = ("devices", "flightsw", "others", "faults", "requirements", "cage", "realtime", "campaign")
    changes |= {key: False for key in unused if key in tables} | {"spacecraft.rate_rad_s": [0.0, 0.0, 0.0]}
    changes |= {"run.duration_s": float(seconds.max()) + FIELD_STEP_S, "run.log_period_s": FIELD_STEP_S}
    flight = trial(scenario.with_overrides(changes, "--scenario"), [f"truth.field_T.{axis}" for axis in "xyz"])
    times_s, *field = flight.columns.values()
    if flight.outcome["abort"] or not np.any(field):
        raise InputError(
            f"{scenario.name}: gives no field for the log: {flight.outcome['abort'] or 'it has no model of one'}"
        )
    return np.interp(seconds, times_s, np.linalg.norm(field, axis=0)), [
        f"The times are from {log.times}, taken {origin}."
    ]
