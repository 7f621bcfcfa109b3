"""Real teams' craft, on cheap sensors and default settings. The files in tests/cases/craft credit their figures."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import hil
from benchmarks.tables import Row
from hil.runs.trial import trial
from hil.scenario.document import plain
from spacemath.compiled import Floats
from validation.beliefs import mistaken
from validation.flights import on_all_cores, parts, stacked

FOLDER = Path(__file__).parents[1] / "tests" / "cases" / "craft"
CASES = 100
KNOWLEDGE = ["flightsw.attitude_valid", "truth.knowledge_error_deg", *parts("flightsw.attitude_sigma_rad")]
DIODES = {"type": "photodiodes", "noise": 0.01, "scale_error": [0.03, -0.02, 0.01, -0.04, 0.02, 0.03]}
ON_DIODES = {"devices": {"sun": False, "diodes": DIODES}, "environment.albedo": 0.3}


def dispersed(name: str, case: int, is_mistaken: bool = True) -> dict[str, Any]:
    """Any attitude, day and hour. Each sensor's error keeps its direction free and its size within half of the file's."""
    draw, scenario = np.random.default_rng(case), hil.load_scenario(FOLDER / f"{name}.toml")
    changes: dict[str, Any] = {
        "run.seed": case,
        "run.epoch": datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=int(draw.integers(365 * 86400))),
        "spacecraft.attitude_wxyz": Rotation.random(None, draw).as_quat(),
    }
    for device, table in scenario.resolved().get("devices", {}).items():
        for key in (key for key in table if key in ("bias_T", "bias_rad_s", "scale_error", "misalignment_rad")):
            if np.ndim(table[key]) and np.any(table[key]):
                changes[f"devices.{device}.{key}"] = Rotation.random(None, draw).apply(table[key]) * draw.uniform(
                    0.5, 1.5
                )
    return dict(plain(changes)) | (mistaken(scenario, draw) if is_mistaken else {})


def flown(name: str, changes: dict[str, Any]) -> Floats:
    """Whether it passed, its figure, and the rows in which its attitude was flagged valid and was then within 3σ."""
    scenario = hil.load_scenario(FOLDER / f"{name}.toml", changes)
    navigates = KNOWLEDGE[0] in scenario.signal_names()
    flight, counts = trial(scenario, KNOWLEDGE if navigates else []), [0, 0]
    if navigates:
        valid, sigma = (
            flight.columns[KNOWLEDGE[0]] > 0,
            np.linalg.norm(stacked(flight, "flightsw.attitude_sigma_rad"), axis=1),
        )
        counts = [valid.sum(), (flight.columns[KNOWLEDGE[1]] < 3.0 * np.degrees(sigma))[valid].sum()]
    return np.array([flight.outcome["passed"], flight.outcome["requirements"][0]["worst"], *counts], dtype=float)


def _case(name: str, case: int) -> Floats:
    return flown(name, dispersed(name, case))


def spin_axis() -> Row:
    vectors = [*parts("truth.attitude", "wxyz"), *parts("truth.position_m"), *parts("truth.velocity_m_s")]
    flight = trial(hil.load_scenario(FOLDER / "upmsat2-50kg-spin.toml"), vectors)
    axis = Rotation.from_quat(stacked(flight, "truth.attitude", "wxyz"), scalar_first=True).apply([0, 0, 1])
    normal = np.cross(stacked(flight, "truth.position_m"), stacked(flight, "truth.velocity_m_s"))
    cosine = (np.sum(axis * normal, axis=1) / np.linalg.norm(normal, axis=1))[flight.columns["t_s"] >= 35_000].min()
    worst = np.degrees(np.arccos(cosine))
    return Row(
        "`upmsat2-50kg-spin`: its axis from the orbit normal", "Under 15°", f"{worst:.1f}° at worst", met=worst < 15
    )


def nominal() -> Iterator[Row]:
    for path in sorted(FOLDER.glob("*.toml")):
        (rule,), (passed, figure, *_) = hil.load_scenario(path).tables.requirements, flown(path.stem, {})
        target = f"Mean under {rule.below:g}°" if rule.mean else f"{rule.above:g} to {rule.below:g} rad/s"
        yield Row(f"`{path.stem}`", target, f"{figure:.2g}°" if rule.mean else f"{figure:.3f} rad/s", met=bool(passed))
    yield spin_axis()
    for name, bound in (("argus-1u-sun", 15.0), ("pan-3u-hard-iron", 5.0)):
        figure = flown(name, ON_DIODES)[1]
        yield Row(
            f"`{name}` on photodiodes, with an albedo of 0.3",
            f"Mean under {bound:g}°",
            f"{figure:.2g}°",
            met=figure < bound,
        )


def campaigns() -> Iterator[Row]:
    for path in sorted(FOLDER.glob("*.toml")):
        passed, figures, valid, within = np.transpose(on_all_cores(partial(_case, path.stem), range(CASES)))
        honest = within.sum() / valid.sum() if valid.any() else 1.0
        measured = f"{passed.sum():.0f} pass; median {np.median(figures):.3g}" + f"; {honest:.1%}" * bool(valid.any())
        target = "90 pass" + "; within 3σ for 95% of the time" * bool(valid.any())
        yield Row(f"`{path.stem}`, {CASES} cases", target, measured, met=passed.sum() >= 90 and honest >= 0.95)
