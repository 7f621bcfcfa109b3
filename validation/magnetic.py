"""Kaliyeva's study of magnetic control."""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.tables import Row
from validation.flights import fly, on_all_cores, verdicts

ORBIT_S = 5960.0
RATE, ERROR = "truth.rate_norm_deg_s", "truth.pointing_error_deg"


def final_rate(residual_A_m2: float, inertia: tuple[float, ...] = (0.0505, 0.0505, 0.0109)) -> float:
    """The mean over the last two orbits of twelve, in rad/s."""
    craft = {"residual_dipole_A_m2": [residual_A_m2, 0, 0], "inertia_kg_m2": inertia}
    columns = fly("study-residual-dipole", {"spacecraft": craft, "run.duration_s": 12 * ORBIT_S}, RATE).columns
    return math.radians(columns[RATE][columns["t_s"] > 10 * ORBIT_S].mean())


def detumbling() -> Iterator[Row]:
    for name, published in (("study-bdot", 9936), ("study-bang-bang", 1867), ("study-follow-field", 2450)):
        flight = fly(name)
        took = verdicts(flight)[1]["settled_s"]
        yield Row(
            f"`{name}`",
            f"{published} s ± 15%",
            f"{took:.0f} s ({took / published - 1:+.0%})",
            met=flight.outcome["passed"],
            word="fitted" if name == "study-bdot" else "met",
        )
    dipoles = (0.0, 0.005, 0.05, 0.5)
    for inertia in ((0.0505, 0.0505, 0.0109), (0.0459, 0.0328, 0.0328), (0.0017, 0.0015, 0.002), (0.4, 0.4, 0.08)):
        rates = [final_rate(dipole, inertia) for dipole in dipoles]
        case = f"`study-residual-dipole`, J = {inertia}: final rad/s at 0, 0.005, 0.05 and 0.5 A·m²"
        yield Row(
            case,
            "Worst with the largest dipole",
            ", ".join(f"{r:.4f}" for r in rates),
            met=rates[3] == max(rates),
        )
    found = verdicts(fly("detumble"))[0]
    yield Row("`detumble`", "Under 0.5°/s by 9000 s", f"From {found['settled_s']:.0f} s", met=found["passed"])


def _random_start(seed: int) -> tuple[bool, float]:
    draw = np.random.default_rng(seed)
    attitude, direction = draw.normal(size=4), draw.normal(size=3)
    craft = {
        "attitude_wxyz": attitude / np.linalg.norm(attitude),
        "residual_dipole_A_m2": 0.05 * direction / np.linalg.norm(direction),
    }
    flight = fly("magnetic-pd", {"run.seed": seed, "spacecraft": craft})
    return flight.outcome["passed"], verdicts(flight)[2]["worst"]


def coils_alone() -> Iterator[Row]:
    for name in ("magnetic-pd", "magnetic-sliding", "magnetic-sliding-modified"):
        flight = fly(name)
        acquired, held, residual = verdicts(flight)
        measured = f"{acquired['settled_s'] / ORBIT_S:.1f} orbits; {held['worst']:.2f}°; {residual['worst'] / 0.05:.1%}"
        target = "Under 5° in 6 orbits; 2° over orbits 9 and 10; dipole to 10%"
        yield Row(f"`{name}`", target, measured, met=flight.outcome["passed"])
    held = verdicts(fly("magnetic-pd-uncancelled"))[0]
    yield Row(
        "`magnetic-pd-uncancelled`",
        "Far worse than with the dipole cancelled",
        f"{held['worst']:.0f}° over orbits 9 and 10",
        met=held["worst"] > 10,
    )
    for factor in (1, 3):
        gains = {"kp_N_m": factor * 1e-5, "kd_N_m_s": 1e-2}
        settled = verdicts(fly("magnetic-pd", {"flightsw.pointing": gains}))[0]["settled_s"]
        measured = "Never" if settled is None else f"{settled / ORBIT_S:.1f} orbits"
        case = f"`magnetic-pd` with K_p = {factor}e-5, K_d = 1e-2"
        yield Row(case, "Not published: when it is under 5°", measured, met=None)
    passed, errors = zip(*on_all_cores(_random_start, range(100)), strict=True)
    case = "`magnetic-pd` from 100 random attitudes, with the dipole in random directions"
    measured = f"{sum(passed)} pass; {max(errors) / 0.05:.1%}"
    yield Row(case, "95 pass; every dipole to 10%", measured, met=sum(passed) >= 95 and max(errors) < 0.005)


def manoeuvres() -> Iterator[Row]:
    for law, arrival, hold in (("pd", 0.0044, 0.004), ("sliding", 0.0088, 0.01), ("sliding-modified", 0.0048, None)):
        flight = fly(f"manoeuvre-{law}", None, ERROR)
        errors = np.sin(np.radians(flight.columns[ERROR][flight.columns["t_s"] >= 150]) / 2)
        coils = fly(f"magnetic-{law}", {"run.duration_s": 150}, ERROR).columns[ERROR][-1]
        measured = f"{errors[0]:.4f} (coils alone: {math.sin(math.radians(coils) / 2):.2f})"
        yield Row(f"`manoeuvre-{law}`: Δq at 150 s", f"{arrival}", measured, met=errors[0] <= arrival, word="on wheels")
        if hold:
            yield Row(
                f"`manoeuvre-{law}`: worst Δq of the next 260 s",
                f"{hold}",
                f"{errors.max():.4f}",
                met=errors.max() <= hold,
                word="on wheels",
            )
