"""The limits of a fault matrix, which come from the flight of the healthy craft, if that does its job."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from flightsw.core.computer import Mode
from hil.metrics.recovery import LAST_SHARE, SIGNALS
from hil.runs.scenario import Scenario
from hil.runs.trial import Trial, trial
from hil.scenario.requirements import Requirement

MARGIN = 1.5  # over what the healthy craft does
RATE_DEG_S, POINTING_DEG, AT_REST_DEG_S = 5.0, 0.5, 0.5
CUSTOM_POINTS_DEG = 20.0  # within which a user's own code is taken to be pointing
LOST_DEG = 40.0  # beyond which no craft is, unless its user says so
LEAST_SLOWING = 0.1  # of the first rate, for a craft that detumbles


@dataclass(frozen=True)
class Limits:
    rate_deg_s: float
    first_rate_deg_s: float  # for a fault that strikes while it still tumbles
    calm_s: float  # from when the healthy craft keeps the former
    pointing_deg: float | None  # None if it never points
    final_rate_deg_s: float  # in its place

    def overrides(self, fault: dict[str, Any]) -> dict[str, Any]:
        """The [recovery] table of one case."""
        rate = {"rate_deg_s": self.rate_deg_s if fault["at_s"] >= self.calm_s else self.first_rate_deg_s}
        back = {"pointing_deg": self.pointing_deg} if self.pointing_deg else {"final_rate_deg_s": self.final_rate_deg_s}
        return {"recovery": rate | back}


def fly_healthy(healthy: Scenario) -> Trial:
    commands = [name for name in healthy.signal_names() if name.startswith("command.") and "on_time" not in name]
    return trial(healthy, [*SIGNALS, "flightsw.mode", *commands])


def _late(flight: Trial, signal: str) -> float:
    """Its worst in the last part of the flight."""
    times = flight.columns["t_s"]
    return float(flight.columns[signal][times >= times[-1] * (1.0 - 3.0 * LAST_SHARE)].max())


def limits_of(flight: Trial, rate_deg_s: float | None, pointing_deg: float | None) -> Limits:
    """Those that are given are kept."""
    times, rates, mode = flight.columns["t_s"], flight.columns[SIGNALS[0]], flight.columns["flightsw.mode"][-1]
    calm_deg_s, error_deg = MARGIN * _late(flight, SIGNALS[0]), _late(flight, SIGNALS[1])
    points = mode == Mode.POINTING or (mode == Mode.CUSTOM and error_deg < CUSTOM_POINTS_DEG)
    rate_deg_s = rate_deg_s or max(RATE_DEG_S, calm_deg_s)
    return Limits(
        rate_deg_s=rate_deg_s,
        first_rate_deg_s=max(rate_deg_s, MARGIN * float(rates.max())),
        calm_s=float(times[MARGIN * rates > rate_deg_s].max(initial=-1.0)) + 1.0,
        pointing_deg=pointing_deg or (max(POINTING_DEG, MARGIN * error_deg) if points else None),
        final_rate_deg_s=max(AT_REST_DEG_S, calm_deg_s),
    )


def shortcomings(scenario: Scenario, flight: Trial, limits: Limits, pointing_deg: float | None) -> Iterator[str]:
    """Of the healthy craft. With any of them, to do as well as it does would show nothing."""
    rate_deg_s, error_deg = _late(flight, SIGNALS[0]), _late(flight, SIGNALS[1])
    mode, end_s = flight.columns["flightsw.mode"][-1], float(flight.columns["t_s"][-1])
    longer = ". A longer --duration-s may give it time" * (end_s < scenario.tables.run.duration_s)
    if limits.pointing_deg and not error_deg <= (pointing_deg or LOST_DEG):
        yield f"it is still {error_deg:.3g}° from its target late in {end_s:.10g} s{longer}"
    if not rate_deg_s <= limits.rate_deg_s:
        yield f"it still turns at {rate_deg_s:.3g}°/s late in {end_s:.10g} s, over --max-rate-deg-s{longer}"
    commands = [values for name, values in flight.columns.items() if name.startswith("command.")]
    if mode != Mode.IDLE and commands and not any(values.any() for values in commands):
        yield "it never commands an actuator"

    if rules := _job(scenario):
        orbit_s, run = scenario.mission.configs[""].orbit.period_s, scenario.tables.run
        whole_s = max(rule.until_s or (run.duration_s if rule.mean else rule.from_s + orbit_s) for rule in rules)
        timing = {"duration_s": min(run.duration_s, max(end_s, whole_s)), "log_period_s": run.log_period_s}
        tables = [rule.model_dump(exclude_none=True) for rule in rules]
        outcome = trial(scenario.with_overrides({"faults": [], "requirements": tables, "run": timing})).outcome
        for each in outcome["requirements"]:
            if not each["passed"]:
                yield f'it fails "{each["name"]}": {each["wording"]}; {each["finding"]}'
    elif not limits.pointing_deg and mode in (Mode.DETUMBLE, Mode.CUSTOM):
        settings, (first, *_, last) = scenario.mission.crafts[""][1], flight.columns[SIGNALS[0]]
        is_slowing = last < max(AT_REST_DEG_S, (1.0 - LEAST_SLOWING) * first)
        if not (is_slowing or getattr(settings.detumble, "spin_rad_s", None)):
            yield (
                f"it neither points nor detumbles, from {first:.3g}°/s to {last:.3g} in {end_s:.10g} s, "
                f"and no requirement says what else it should do{longer}"
            )


def _job(scenario: Scenario) -> list[Requirement]:
    """Its requirements. Where it has faults of its own, all but those on its motion may be about the faults."""
    rules = scenario.tables.requirements
    if not scenario.tables.faults:
        return rules
    return [rule for rule in rules if rule.signal.startswith(("truth.rate", "truth.pointing", "truth.target"))]
