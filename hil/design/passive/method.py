"""The steps of the method, each adding to the sheet."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from hil.design.passive import nomograms
from hil.design.passive.flights import ORBITS
from hil.design.passive.layout import PassiveDesign, Specification, swings_of
from hil.design.torques import budget
from hil.report.sheet import Sheet
from hil.runs.scenario import Scenario
from spacemath.constants import EARTH_RADIUS

HANDOVER_SHARE = 0.8
MAX_EQUILIBRIA_SHOWN = 8


def design_passive(scenario: Scenario, specification: Specification, sheet: Sheet) -> None:
    design = PassiveDesign(scenario, specification)
    _torques(design, sheet)
    _equilibria(design, sheet)
    _probability(design, sheet)
    _resonances(design, sheet)
    balanced = _balance(design, sheet)
    _robustness(design, sheet)
    sheet.paste(balanced | _handover(design, sheet))


def _listed(values: Iterable[float], style: str) -> str:
    return ", ".join(format(value, style) for value in values)


def _torques(design: PassiveDesign, sheet: Sheet) -> None:
    scenario, body, density = design.scenario, design.body, design.statics.density
    altitude_km = np.array([scenario.mission.configs[""].orbit.semi_major_axis_m - EARTH_RADIUS]) / 1000.0
    torques = budget(scenario.tables.spacecraft, altitude_km, 1e3, scenario.aero_tables.get(""), density)
    peaks = {name: float(values[0]) for name, values in torques.items() if name != "neighbours"}
    sheet.heading("Torques and equilibria")
    centre, moments = _listed(body.centre_m, ".4g"), _listed(np.linalg.eigvalsh(body.inertia), ".4g")
    sheet.say(f"Mass {body.mass_kg:.4g} kg, centre ({centre}) m, principal moments ({moments}) kg·m².")
    ranked = ", ".join(f"{name} {peaks[name]:.2g}" for name in sorted(peaks, key=peaks.__getitem__, reverse=True))
    sheet.say(f"Air {density:.2g} kg/m³. Largest torques, N·m: {ranked}. The kind is {design.kind}.")
    restoring = design.well.depth(body) / design.angle_rad
    for name in ("residual dipole", "sunlight"):
        if peaks[name] > restoring:
            weakest = f"the weakest restoring torque, {restoring:.2g} N·m"
            sheet.say(f"The {name} can outweigh {weakest}, and the energy integral leaves it out.", alert=True)


def _equilibria(design: PassiveDesign, sheet: Sheet) -> None:
    found = sorted(design.equilibria, key=lambda each: (each is not design.chosen, each.stability == "unstable"))
    sheet.say(
        f"{len(found)} equilibria found. The rest is about the first, the stable one nearest the scenario's start."
    )
    rows = [
        [*(round(angle, 1) + 0.0 for angle in each.angles_deg), each.stability, _listed(swings_of(each), ".2f")]
        for each in found[:MAX_EQUILIBRIA_SHOWN]
    ]
    sheet.table(["ψ, deg", "α, deg", "φ, deg", "Stability", "Frequencies / orbit rate"], rows)


def _probability(design: PassiveDesign, sheet: Sheet) -> None:
    flights, sigmas = design.specification.flights, design.sigma_rad_s * np.array([0.5, 1.0, 2.0, 4.0])
    bounds = [design.well.probability(design.body, sigma) for sigma in sigmas]
    flown = [design.simulated_probability(sigma) for sigma in sigmas]
    rows = list(zip(np.degrees(sigmas), bounds, flown, strict=True))
    held = "the attitude" if design.axis is None else "its axis"
    sheet.heading(f"Probability that {held} stays within {design.specification.angle_deg:g}°")
    simulated = f"Each simulated figure is of {flights} flights of {ORBITS} orbits."
    sheet.say(f"The nomograms count a craft as lost if it has the energy to leave. {simulated}")
    sheet.table(["σ of each initial rate, deg/s", "Nomogram", "Simulated"], rows)
    for sigma_deg_s, bound, share in rows:
        if share < bound - 2.5 * math.sqrt(bound * (1.0 - bound) / flights) - 1.0 / flights:
            cause = "a resonance or another torque is at work"
            sheet.say(f"At σ = {sigma_deg_s:.2g} deg/s fewer stayed than the nomogram says: {cause}.", alert=True)
    sheet.plots(
        nomograms.against_rate(design, sigmas, flown),
        nomograms.against_margin(design),
        nomograms.against_inertia(design),
        nomograms.air_torque(design),
    )


def _resonances(design: PassiveDesign, sheet: Sheet) -> None:
    sheet.heading("Resonances")
    for one, other, ratio in design.resonances():
        sheet.say(f"{one.capitalize()} and {other} are near {ratio}, and can trade energy.", alert=True)
    fastest_deg_s = math.degrees(swings_of(design.chosen)[-1] * design.statics.orbit_rate)
    rates = _listed(fastest_deg_s * np.array([0.25, 0.5, 1.0, 2.0]), ".2g")
    sheet.say(f"Avoid handing over a spin near {rates} deg/s: a quarter of the fastest swing, a half, once and twice.")


def _balance(design: PassiveDesign, sheet: Sheet) -> dict[str, Any]:
    specification, (mass_kg, place, odds) = design.specification, design.balance()
    where = f"{mass_kg:.3g} kg at ({_listed(place, '.3g')}) m" if mass_kg else "No mass"
    target = f"σ = {specification.rate_sigma_deg_s:g} deg/s, for a target of {specification.probability:.1%}"
    sheet.heading("Balance mass")
    sheet.say(f"{where} gives {odds:.1%} at {target}.", alert=odds < specification.probability)
    if not mass_kg or odds < specification.probability:
        return {}
    sheet.say("The rest of this is for the craft without it: paste it, and run this again.")
    earlier = [each.model_dump() for each in design.scenario.tables.spacecraft.balance_masses or []]
    rounded_up = {"mass_kg": 1.001 * mass_kg, "centre_m": place.tolist()}
    return {"spacecraft": {"balance_masses": [*earlier, rounded_up]}}


def _robustness(design: PassiveDesign, sheet: Sheet) -> None:
    centre, inertia = f"±{1e3 * design.specification.centre_error_m:g} mm", f"±{design.specification.inertia_error:.1%}"
    sheet.heading("Across the measurement errors")
    sheet.say(f"The centre of mass within {centre}, and each term of the inertia within {inertia} of its least moment.")
    sheet.table(["Craft", "That"], [(count, fate) for fate, count in design.robustness().most_common()])


def _handover(design: PassiveDesign, sheet: Sheet) -> dict[str, Any]:
    angle, rate = np.degrees(design.well.handover(design.body, HANDOVER_SHARE)).tolist()
    limits = f"{angle:.2g}° of the equilibrium and {rate:.2g} deg/s of rest in the orbital frame"
    sheet.heading("Hand-over")
    sheet.say(f"Hand over within {limits}: {HANDOVER_SHARE:.0%} of the energy to leave.")
    target = {"type": "orbital", "offset_wxyz": design.chosen.attitude.as_quat(scalar_first=True).round(6).tolist()}
    return {"flightsw": {"target": target, "handover": {"angle_deg": angle, "rate_deg_s": rate}}} if rate else {}
