"""The probability of capture, plotted against what a designer can change."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from hil.design.passive.layout import PassiveDesign
from hil.report.plot import ALARM, Plot
from plant.aero_table import PHIS_DEG
from spacemath.compiled import Floats


def against_rate(design: PassiveDesign, flown_sigmas: Floats, flown: list[float]) -> Plot:
    sigmas = design.sigma_rad_s * np.geomspace(0.1, 30.0, 60)
    plot = Plot("Against the initial rate", "σ, deg/s", "probability", log_x=True)
    plot.line("nomogram", np.degrees(sigmas), [design.well.probability(design.body, sigma) for sigma in sigmas])
    plot.points("simulated", np.degrees(flown_sigmas), flown, 8, ALARM)
    return plot


def _static_margin_m(design: PassiveDesign, ahead: Floats) -> float:
    """From the lever of the air's force when the craft is turned a little off the flow."""
    across = np.cross(ahead, np.eye(3)[np.abs(ahead).argmin()])
    force, torque = design.statics.air(Rotation.from_rotvec(0.3 * across).apply(ahead))
    lever = np.cross(force, ahead)
    return float(torque @ lever / (lever @ lever)) if lever.any() else 0.0


def against_margin(design: PassiveDesign) -> Plot:
    body, ahead = design.body, design.chosen.attitude.as_matrix()[0]
    length_m = math.sqrt(12.0 * np.linalg.eigvalsh(body.inertia)[-1] / body.mass_kg)
    shifts, sigmas = np.linspace(-0.1, 0.25, 15) * length_m, design.sigma_rad_s * np.geomspace(0.1, 25.0, 20)
    moved = [body._replace(centre_m=body.centre_m + shift * ahead) for shift in shifts]
    odds = [[design.well.probability(each, sigma) for each in moved] for sigma in sigmas]
    margin_m, label = _static_margin_m(design, ahead), "centre of mass ahead of the centre of pressure, mm"
    plot = Plot("Against static margin and initial rate", label, "σ, deg/s", log_y=True)
    plot.contours("probability", 1e3 * (margin_m + shifts), np.degrees(sigmas), odds)
    plot.points("this craft", [1e3 * margin_m], [design.specification.rate_sigma_deg_s], 9, ALARM)
    return plot


def against_inertia(design: PassiveDesign) -> Plot:
    moments, axes = np.linalg.eigh(design.body.inertia)

    def probability(least: float, greatest: float) -> float:
        if greatest > 1.0 + least:  # no body has such moments
            return math.nan
        inertia = axes @ np.diag(moments[1] * np.array([least, 1.0, greatest])) @ axes.T
        return design.well.probability(design.body._replace(inertia=inertia), design.sigma_rad_s)

    across, up = np.linspace(0.05, 1.0, 20), np.linspace(1.0, 1.6, 16)
    plot = Plot("Against the inertia ratios", "least / middle moment", "greatest / middle moment")
    plot.contours("probability", across, up, [[probability(x, y) for x in across] for y in up])
    plot.points("this craft", [moments[0] / moments[1]], [moments[2] / moments[1]], 9, ALARM)
    return plot


def air_torque(design: PassiveDesign) -> Plot:
    def torque(alpha: float, phi: float) -> float:
        flow = np.array([math.cos(alpha), math.sin(alpha) * math.sin(phi), math.sin(alpha) * math.cos(phi)])
        return float(np.linalg.norm(design.statics.air(flow)[1]))

    alphas, phis = np.arange(0.0, 181.0, 6.0), PHIS_DEG[::3]
    plot = Plot("Torque of the air", "φ, deg", "α, deg")
    plot.contours("nN·m", phis, alphas, [[1e9 * torque(a, p) for p in np.radians(phis)] for a in np.radians(alphas)])
    return plot
