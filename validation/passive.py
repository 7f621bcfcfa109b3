"""Barinova, Belokonov and Timbai's passive stabilisation."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import hil
from benchmarks.measure import HIL, process
from benchmarks.tables import Row
from hil.campaigns.results import Campaign
from hil.design.passive.layout import PassiveDesign, Specification, starting_attitude, statics_of
from validation.flights import fly, verdicts


def equilibria() -> Iterator[Row]:
    scenario = hil.load_scenario("samsat")
    statics = statics_of(scenario)
    for density in (0.0, 2e-13, 5.2e-13, 1.5e-12):
        found = replace(statics, density=density).settle(starting_attitude(scenario))
        assert found is not None
        _, attack, roll = found.angles_deg
        case = f"SamSat's equilibrium at {density:g} kg/m³: α, φ"
        yield Row(case, "Published for no stated density", f"{attack:.1f}°, {roll:.1f}°", met=None)


def nomograms(flights: int = 2000) -> Iterator[Row]:
    for name, sigmas in (
        ("passive-aero-3u", (0.05, 0.1)),
        ("passive-gravity-3u", (0.02, 0.04)),
        ("passive-6u", (0.005, 0.01)),
    ):
        design = PassiveDesign(hil.load_scenario(name), Specification(angle_deg=20.0, flights=flights))
        for sigma in sigmas:
            bound = design.well.probability(design.body, math.radians(sigma))
            flown = design.simulated_probability(math.radians(sigma))
            error = 2.0 * math.sqrt(bound * (1.0 - bound) / flights)
            case = f"`{name}` ({design.kind}): within 20° at σ = {sigma}°/s"
            yield Row(
                case,
                f"Nomogram {bound:.3f}, or more",
                f"{flown:.3f} ± {error:.3f} in {flights} flights",
                met=flown >= bound - error,
                word="met" if flown >= bound else "near miss",
            )


def rows() -> Iterator[Row]:
    yield from equilibria()
    flight = fly("samsat")
    attack, roll, _ = (each["worst"] for each in verdicts(flight))
    yield Row(
        "`samsat`: mean α and φ over a day",
        "86° ± 2°, 5° ± 2.5°",
        f"{attack:.1f}°, {roll:.1f}°",
        met=flight.outcome["passed"],
    )
    with tempfile.TemporaryDirectory() as folder:
        process(*HIL, "campaign", "samsat", "--runs", 200, "--out", folder)
        campaign = Campaign(Path(folder))
    stable = campaign.columns[campaign.rule_column(2, "passed")]
    swing = max(campaign.columns[campaign.rule_column(2, "worst")])
    measured = f"{sum(stable)} of {len(stable)} stay within 45°; the widest swing is {swing:.0f}°"
    yield Row("`hil campaign samsat`, across the measurement errors", "Three-axis stable", measured, met=all(stable))
    yield from nomograms()
    flight = fly("samsat-handover")
    off, captured = verdicts(flight)
    measured = f"Off at {off['settled_s']:.0f} s; within {captured['worst']:.0f}° for the last day"
    yield Row("`samsat-handover`", "Coils off, and captured for a day", measured, met=flight.outcome["passed"])
