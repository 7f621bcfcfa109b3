"""Somov's servicing robot."""

import math
from collections.abc import Iterator

import numpy as np

import hil
from benchmarks.tables import Row
from flightsw.laws.lead_lag import LeadLag
from hil.design.transfer import estimate
from validation.flights import fly, on_all_cores, verdicts


def margins() -> Iterator[Row]:
    """Of the sampled loop on one axis, with the hold and the gimbal servo."""
    tables = hil.load_scenario("cmg-slew").tables
    assert tables.flightsw and isinstance(tables.flightsw.pointing, LeadLag)
    step_s, s = tables.flightsw.period_s, 1j * np.geomspace(0.01, 10.0, 5000)
    law, z = tables.flightsw.pointing.coefficients(step_s), np.exp(s * step_s)
    control = law.k * (law.p + law.c / (z - law.b)) * law.smoothing * z / (z - 1.0 + law.smoothing)
    loop = control * (1.0 - 1.0 / z) / (s * step_s) / (1.0 + s * tables.devices["cmg"].lag_s) / s**2
    lead = np.unwrap(np.angle(-loop))
    phase = math.degrees(lead[np.argmax(np.abs(loop) < 1.0)])
    gain = -20.0 * math.log10(abs(loop[np.argmax(lead < 0.0)]))
    yield Row(
        "The lead-lag's margins",
        "Not published; we ask 45° and 12 dB",
        f"{phase:.0f}°; {gain:.0f} dB",
        met=phase > 45 and gain > 12,
    )


def slews() -> Iterator[Row]:
    flight = fly("cmg-slew")
    error, singularity, _ = (each["worst"] for each in verdicts(flight))
    yield Row(
        "`cmg-slew`", "Under 0.02°; det AAᵀ over 0.3", f"{error:.4f}°; {singularity:.2f}", met=flight.outcome["passed"]
    )
    _, escape, pointing = found = verdicts(fly("cmg-singular"))
    measured = f"det AAᵀ over 0.1 from {escape['settled_s']:.0f} s; {pointing['worst']:.4f}°"
    target = "Escapes by 400 s, and then points to 0.02°"
    yield Row("`cmg-singular`", target, measured, met=all(each["passed"] for each in found))


def estimates() -> Iterator[Row]:
    config = hil.load_scenario("robot-plane-change").mission.configs[""]
    for law, flown in (("meridian", "robot-plane-change"), ("normal", "robot-plane-change-normal")):
        found, used_kg = estimate(config, law, math.radians(0.84), 220_200), verdicts(fly(flown))[1]["worst"]
        case, measured = (
            f"`hil design transfer`, {law} law: T_d and propellant",
            f"{found.half_burn_s:.0f} s; {found.propellant_kg:.2f} kg",
        )
        yield Row(
            case,
            f"Within 1% of the {used_kg:.2f} kg flown",
            measured,
            met=abs(found.propellant_kg / used_kg - 1) < 0.01,
        )


def _tour(seed: int) -> tuple[bool, list[float]]:
    flight = fly(
        "robot-tour",
        {"run.seed": seed, "devices.engine.scale_error": 0.02 * (-1) ** seed},
        "truth.engine.propellant_kg",
    )
    arrived_s = verdicts(flight)[0]["settled_s"] or math.inf
    return flight.outcome["passed"], [
        *(each["worst"] for each in verdicts(flight)[1:]),
        arrived_s,
        flight.columns["truth.engine.propellant_kg"][-1],
    ]


def rows() -> Iterator[Row]:
    yield from (*margins(), *slews(), *estimates())
    for name, target in (("robot-plane-change", "13.26 kg ± 5%"), ("robot-plane-change-normal", "10 kg or less")):
        flight = fly(name)
        node, propellant = verdicts(flight)[:2]
        measured = f"{abs(node['worst']):.5f}° left, from {node['settled_s']:.0f} s; {propellant['worst']:.2f} kg"
        yield Row(f"`{name}`", f"0.84° to 0.005° in 220 200 s; {target}", measured, met=flight.outcome["passed"])
    passed, found = zip(*on_all_cores(_tour, range(1, 21)), strict=True)
    (error, speed, _, time_s, propellant_kg), nearest = np.max(found, axis=0), np.min(found, axis=0)[2]
    measured = f"{sum(passed)} pass; {error:.1f} m; {speed:.4f} m/s; {nearest:.0f} m; at most {time_s / 86400:.1f} days and {propellant_kg:.1f} kg"
    yield Row(
        "`robot-tour`, 20 seeds, thrust ±2%", "Within 10 m and 0.02 m/s; never under 100 m", measured, met=all(passed)
    )
