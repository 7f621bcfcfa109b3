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
from hil.tools import screening
from hil.tools.ellipsoid import LEAST_COVERAGE, Ellipsoid, fit_ellipsoid, pattern_in, soft_iron_shift
from spacemath.compiled import Floats

USUAL_UNITS = Unit("T", 1.0), Unit("mT", 1e-3), Unit("G", 1e-4), Unit("uT", 1e-6), Unit("mG", 1e-7), Unit("nT", 1e-9)
EARTH_FIELD_T = (18e-6, 75e-6)
LEAST_SAMPLES, FEW_VALUES, MOST_STRAYS = 50, 4, 0.1
WORST_SCATTER, WORST_SCATTER_IN_ORBIT = 0.08, 0.03  # there, a wrong clock would hide in the wider bound
MOST_ELONGATION = 2.0  # beyond any soft iron's
WORST_SIGMA = 0.05  # of the offset, as a share of the field: about 3° of direction
USUAL_SOFT_IRON = 0.05
LEAST_SENSITIVITY = 2.0  # in σ of the noise, which by itself gives about 1
LONGEST_ORBIT_LOG_S, FIELD_STEP_S = 30 * 86400.0, 5.0
_LOG_AGAIN = "If `hil probe` logged counts, log them again with --set unit=SIZE"
_TURN_IT = "Turn the sensor slowly through every orientation, away from iron"


@dataclass
class IronCalibration:
    offset_T: Floats
    offset_sigma_T: Floats
    matrix: Floats
    matrix_sigma: Floats
    field_T: float  # in orbit, its mean
    coverage: float
    scatter: float
    rms_T: float  # of the corrected field's strength
    account: list[str]
    warnings: list[str]
    flaw: str | None  # what the readings show to be wrong with the offset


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
    _screen(log, in_orbit=scenario is not None)
    lengths, timing, warnings = None, list[str](), []
    if scenario is not None:
        strengths_T, timing = _field_in_orbit(log, scenario)
        field_T = float(strengths_T.mean())
        lengths = strengths_T / field_T

    fit = fit_ellipsoid(log.values, lengths)
    is_partial = not _fixes_soft_iron(fit)
    _check_scatter(log, fit, in_orbit=scenario is not None)
    if is_partial:
        fit = _hard_iron_alone(log, lengths, fit, allow_low_coverage)
        _check_scatter(log, fit, in_orbit=scenario is not None)
    if fit.strays > MOST_STRAYS:
        raise log.refusal(
            f"{fit.strays:.0%} of its readings lie off the rest's ellipsoid. Are two sensors mixed in it, or did iron move near it?"
        )
    if (sigma := fit.centre_sigma.max() / fit.radius) > WORST_SIGMA:
        raise log.refusal(
            f"too little coverage for its noise: the offset would be uncertain by {sigma:.0%} of the field. {_TURN_IT}"
        )

    if unit:
        warnings += _check_given_unit(log, unit, fit.radius, field_T)
    log.unit, log.unit_is_guess = (unit, False) if unit else _unit_of(log, fit.radius, field_T)
    factor = log.unit.factor
    field_T = field_T or fit.radius * factor
    if is_partial:
        warnings.append(
            f"The readings cover only {fit.coverage:.0%} of directions, so soft iron was not fitted. The offset is uncertain "
            f"by at least {fit.centre_sigma.max() * factor * 1e6:.2g} µT (1σ), and each 1% of soft iron "
            f"may move it by {0.01 * soft_iron_shift(log.values, fit) * factor * 1e6:.2g} µT more."
        )
    if flaw := _flaw(log.values, lengths, fit, factor * 1e6):
        warnings.append(flaw)
    if fit.rms > 0.005 and (rounding := _rounding(log, fit)):
        warnings.append(f"Most of the residual is there because {rounding}.")
    return IronCalibration(
        offset_T=fit.centre * factor,
        offset_sigma_T=fit.centre_sigma * factor,
        matrix=fit.matrix * field_T / factor,
        matrix_sigma=fit.matrix_sigma * field_T / factor,
        field_T=field_T,
        coverage=fit.coverage,
        scatter=fit.scatter,
        rms_T=fit.rms * field_T,
        account=[*log.account(), *timing],
        warnings=warnings,
        flaw=flaw,
    )


def _flaw(values: Floats, lengths: Floats | None, fit: Ellipsoid, to_uT: float) -> str | None:
    """An error that the σ leaves out, since the residual has a pattern and is no noise."""
    tolerated, (is_stretched, drift) = WORST_SIGMA * fit.radius, pattern_in(values, fit, lengths)
    if is_stretched and (shift := USUAL_SOFT_IRON * soft_iron_shift(values, fit)) > tolerated:
        return (
            f"The readings show soft iron but cover too little to fit it, so the offset may be {shift * to_uT:.2g} µT out. "
            f"{_TURN_IT}."
        )
    if drift / 2.0 > tolerated:  # the fit gives the middle of its path
        return (
            f"The offset moved by about {drift * to_uT:.2g} µT during the log, so no one value is right. "
            "Let the sensor warm up, and keep the iron and currents near it the same."
        )
    return None


def _screen(log: SensorLog, in_orbit: bool) -> None:
    if max(len(np.unique(column)) for column in log.values.T) <= FEW_VALUES:
        raise log.refusal(
            f"too little coverage for a fit: the sensor lay still, or its numbers are rounded to a few values. {_TURN_IT}"
        )
    screening.need_live_axes(log, "it was turned about that one axis alone")
    screens = [
        (screening.overflowed, "with an overflow code"),
        (screening.repeated, "that repeat the one before"),
        (screening.clipped, "clipped at the end of the sensor's range"),
        (screening.spikes, "far from all the others"),
    ]
    for find, why in screens + [(screening.resting, "where the sensor rested")] * (not in_orbit):
        log.leave_out(find(log.values), why)
        log.need(LEAST_SAMPLES)


def _is_determined(fit: Ellipsoid) -> bool:
    return fit.sensitivity > LEAST_SENSITIVITY * fit.scatter + 1e-6


def _fixes_soft_iron(fit: Ellipsoid) -> bool:
    return fit.coverage >= LEAST_COVERAGE and fit.elongation < MOST_ELONGATION and _is_determined(fit)


def _could_be_a_tumble(values: Floats) -> bool:
    """An accelerometer's readings lie on a sphere too, but its radius is the Earth's field in no unit."""
    if len(values) < LEAST_SAMPLES:
        return False
    fit = fit_ellipsoid(values[:: len(values) // 1000 + 1])
    return _fixes_soft_iron(fit) and fit.scatter < WORST_SCATTER and bool(_fitting_units(fit.radius, None))


def _rounding(log: SensorLog, fit: Ellipsoid) -> str | None:
    """The words for it, if it accounts for half the variance."""
    step = screening.resolution(log.values) / fit.radius
    return (
        f"its numbers are rounded to steps of {step:.0%} of the field. Log more digits"
        if step**2 / 12.0 > fit.rms**2 / 2.0
        else None
    )


def _check_scatter(log: SensorLog, fit: Ellipsoid, in_orbit: bool) -> None:
    if fit.scatter <= (WORST_SCATTER_IN_ORBIT if in_orbit else WORST_SCATTER):
        return
    found = f"({fit.coverage:.0%} of directions, scatter {fit.scatter:.0%})"
    if rounding := _rounding(log, fit):
        raise log.refusal(rounding)
    if screening.is_only_noise(log.values):
        raise log.refusal(f"too little coverage for a fit: the sensor lay still, and only its noise shows. {_TURN_IT}")
    if in_orbit:
        raise log.refusal(
            f"its strength does not follow the field along that orbit {found}. Check the orbit and the times"
        )
    raise log.refusal(
        f"the field's strength varies too much for a fit {found}. Keep iron and currents away as you turn the sensor. "
        "In orbit, give --scenario"
    )


def _hard_iron_alone(log: SensorLog, lengths: Floats | None, whole: Ellipsoid, is_allowed: bool) -> Ellipsoid:
    """For readings that do not fix the `whole` ellipsoid."""
    if whole.coverage >= LEAST_COVERAGE and _is_determined(whole):
        raise log.refusal(
            f"it reads {whole.elongation:.2g} times as much along one axis as along another. Check the columns, and the range of each axis"
        )
    fit = fit_ellipsoid(log.values, lengths, as_sphere=True)
    if fit.sensitivity < LEAST_SENSITIVITY * min(fit.scatter, whole.scatter) + 1e-6:
        raise log.refusal(
            "too little coverage for a fit: the readings lie in one plane, as when the sensor is turned about one axis "
            f"or hardly at all, and many centres fit those. {_TURN_IT}"
        )
    if not is_allowed:
        raise log.refusal(
            f"too little coverage for a fit: the readings are not spread over a sphere ({fit.coverage:.0%} of directions). "
            f"{_TURN_IT}. --allow-low-coverage fits hard iron alone"
        )
    return fit


def _is_plausible(radius_T: float, field_T: float | None) -> bool:
    least, most = (field_T, field_T) if field_T else EARTH_FIELD_T
    return least / 2.0 < radius_T < 2.0 * most


def _check_given_unit(log: SensorLog, unit: Unit, radius: float, field_T: float | None) -> list[str]:
    """Any warnings. It overrules the log's own only if the field's strength shows that one to be wrong."""
    is_plausible, found = (
        _is_plausible(radius * unit.factor, field_T),
        f"the field would be {radius * unit.factor * 1e6:.3g} µT",
    )
    doubt = f"{found}, which is not " + ("the one expected" if field_T else "the Earth's")
    if not log.unit or not log.contradicts(unit):
        return [] if is_plausible else [f"In {unit.name} {doubt}. Check --unit."]
    conflict = f"it says that it is in {log.unit.name}, and --unit says {unit.name}"
    if _is_plausible(radius * log.unit.factor, field_T):
        raise log.refusal(f"{conflict}. Leave --unit out")
    if not is_plausible:
        raise log.refusal(f"{conflict}, in which {doubt}. {_LOG_AGAIN}")
    return [f"The log says that it is in {log.unit.name}, which its field's strength rules out, so --unit was used."]


def _fitting_units(radius: float, field_T: float | None) -> list[Unit]:
    least, most = (0.7 * field_T, 1.4 * field_T) if field_T else EARTH_FIELD_T
    return [unit for unit in USUAL_UNITS if least < radius * unit.factor < most]


def _unit_of(log: SensorLog, radius: float, field_T: float | None) -> tuple[Unit, bool]:
    """The unit, and whether it is a guess."""
    advice = "Give --unit, such as uT, or the size of a count, such as 0.15uT"
    if log.unit:
        if not _is_plausible(radius * log.unit.factor, field_T):
            found = f"{radius * log.unit.factor * 1e6:.3g} µT"
            raise InputError(
                f"{log.path}: in {log.unit.name}, as it says, the field would be {found}. {advice}. {_LOG_AGAIN}"
            )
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
