"""`hil design formation`: the weights that converge fastest without saturating, and what a wrong density costs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from flightsw.core.onboard_config import OnboardConfig
from flightsw.missions.formation.regulator import INPUTS, regulator
from hil.errors import InputError
from hil.report.plot import ALARM, Plot
from hil.report.sheet import Sheet
from hil.runs.scenario import Scenario
from hil.runs.trial import trial
from spacemath.compiled import Floats
from spacemath.panel import drag_of, lift_of
from spacemath.relative import hill_matrix

DENSITY_FACTORS = (1 / 3, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0)


@dataclass
class Authority:
    unit_m_s2: float  # k = ρV²S/m
    drag: float  # the largest differences, in that unit
    lift: float


def authority(config: OnboardConfig, density_kg_m3: float) -> Authority:
    panel, orbit = config.mass.panel, config.orbit
    assert panel is not None
    unit = (
        density_kg_m3
        * (orbit.mean_motion_rad_s * orbit.semi_major_axis_m) ** 2
        * panel.area_m2
        / config.mass.whole.mass_kg
    )
    lift = max(lift_of(sine, panel.specular, panel.thermal) for sine in np.linspace(0.0, 1.0, 200))
    return Authority(unit, drag_of(1.0, panel.specular, panel.thermal), 2.0 * lift)


def error_ellipsoid(config: OnboardConfig, in_plane_m: float, across_m: float, drift_m_s: float) -> Floats:
    """Takes the unit ball to the initial errors. None of them drifts along the track."""
    axes = np.diag([in_plane_m, across_m, in_plane_m, 0.0, drift_m_s, drift_m_s])
    axes[3, 2] = 2.0 * config.orbit.mean_motion_rad_s * in_plane_m
    return axes


def linear_flight(
    config: OnboardConfig, weights: tuple[float, float], start: Floats, times_s: Floats
) -> tuple[Floats, Floats]:
    """Errors and demands at even times from zero, with no limits."""
    gains = regulator(config.orbit, *weights)[0]
    step, errors = expm((hill_matrix(config.orbit, with_j2=False) - INPUTS @ gains) * times_s[1]), [start]
    for _ in times_s[1:]:
        errors.append(step @ errors[-1])
    return np.array(errors), -np.einsum("ij,tj...->ti...", gains, errors)


def appraise(
    config: OnboardConfig, limits: Authority, ellipsoid: Floats, weights: tuple[float, float]
) -> tuple[float, float, float]:
    """The decay of the slowest pole, and the largest drag and lift that any error in the ellipsoid asks for at once."""
    gains = regulator(config.orbit, *weights)[0]
    decay = -np.linalg.eigvals(hill_matrix(config.orbit, with_j2=False) - INPUTS @ gains).real.max()
    demands = gains @ ellipsoid / limits.unit_m_s2
    return float(decay), float(np.linalg.norm(demands[0])), float(np.linalg.norm(demands[1:], 2))


def search(
    config: OnboardConfig, limits: Authority, ellipsoid: Floats
) -> tuple[Floats, Floats, Floats, tuple[float, float] | None]:
    """The two grids of weights, the decay where nothing saturates (a row for each lift weight), and the best pair."""
    size = np.abs(ellipsoid).max() / limits.unit_m_s2
    drags = (size / limits.drag) ** 2 * np.geomspace(0.1, 100, 46)
    lifts = (size / limits.lift) ** 2 * np.geomspace(0.01, 10, 46)
    decay, drag, lift = np.array(
        [[appraise(config, limits, ellipsoid, (x, yz)) for x in drags] for yz in lifts]
    ).transpose(2, 0, 1)
    feasible = np.where((drag <= limits.drag) & (lift <= limits.lift), decay, np.nan)
    if np.isnan(feasible).all():
        return drags, lifts, feasible, None
    # The slowest pole is across the track and ignores r_x, so among equals take the most eager drag.
    row, column = np.argwhere(feasible >= 0.999 * np.nanmax(feasible))[0]
    return drags, lifts, feasible, (float(drags[column]), float(lifts[row]))


def density_sweep(scenario: Scenario, estimating: bool) -> tuple[Floats, Floats, Floats]:
    """Assumed densities; the cost of each flight over the ideal; and its worst error in the second half."""
    settings = scenario.mission.crafts[""][1].formation
    assert settings is not None
    densities, results = settings.density_kg_m3 * np.array(DENSITY_FACTORS), []
    for density in densities:
        keys = {"flightsw.formation": {"density_kg_m3": density, "estimate_density": estimating}, "requirements": []}
        columns = trial(scenario.with_overrides(keys), ["truth.formation_cost", "truth.formation_error_m"]).columns
        results.append(
            (columns["truth.formation_cost"][-1], columns["truth.formation_error_m"][len(columns["t_s"]) // 2 :].max())
        )
    costs, errors = np.transpose(results)
    return densities, costs, errors


def design_formation(scenario: Scenario, errors: tuple[float, float, float], sweep: bool, sheet: Sheet) -> None:
    settings = scenario.tables.flightsw and scenario.tables.flightsw.formation
    if not settings:
        raise InputError(f"{scenario.name}: has no [flightsw.formation]; `hil init NAME --from formation` gives one")
    config = scenario.mission.configs[""]
    limits, ellipsoid = authority(config, settings.density_kg_m3), error_ellipsoid(config, *errors)
    drags, lifts, feasible, best = search(config, limits, ellipsoid)
    choices = {"the scenario's": (settings.drag_weight, settings.lift_weight)} | ({"designed": best} if best else {})
    sheet.say(
        f"k = ρV²S/m is {limits.unit_m_s2:.3g} m/s². The panels give up to {limits.drag:.3g} k of drag or {limits.lift:.2g} k of lift."
    )
    rows = []
    for name, weights in choices.items():
        decay, drag, lift = appraise(config, limits, ellipsoid, weights)
        rows.append([name, *(f"{weight:.2g}" for weight in weights), 1.0 / decay / 3600.0, drag, lift])
    sheet.table(["Weights", "r_x", "r_yz", "Slowest time constant, h", "Largest drag, k", "Largest lift, k"], rows)
    region = Plot("Weights that never saturate, and their slowest time constant", "r_x", "r_yz", log_x=True, log_y=True)
    region.contours("hours", drags, lifts, 1.0 / feasible / 3600.0)
    for (name, (drag_weight, lift_weight)), colour in zip(choices.items(), ("black", ALARM), strict=False):
        region.points(name, [drag_weight], [lift_weight], 9, colour)
    plots = [region]
    if sweep:
        plots.append(
            Plot("Cost of the flight against the assumed density", "kg/m³", "cost / ideal cost", log_x=True, log_y=True)
        )
        table = {estimating: density_sweep(scenario.simulated(), estimating) for estimating in (False, True)}
        for estimating, (densities, costs, _) in table.items():
            plots[-1].line("estimated in flight" if estimating else "taken as assumed", densities, costs)
        headings = [
            "Assumed density, kg/m³",
            "Cost / ideal",
            "Late error, m",
            "With the estimate: cost / ideal",
            "Late error, m",
        ]
        sheet.table(headings, np.column_stack([*table[False], *table[True][1:]]).tolist())
    sheet.plots(*plots)
    if best is None or not math.isfinite(best[0]):
        sheet.say("No weights searched avoid saturation: the errors are too large for these panels.", alert=True)
        return
    sheet.paste({"flightsw": {"formation": {"drag_weight": best[0], "lift_weight": best[1]}}})
