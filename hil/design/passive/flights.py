"""Full simulations that confirm what the energy integral says."""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from hil.runs.scenario import Scenario
from hil.runs.trial import trial
from spacemath.compiled import Floats

ORBITS, PERIOD_S = 3, 10.0
_ERROR = [f"truth.attitude_error_deg.{axis}" for axis in "xyz"]


def coasting(scenario: Scenario) -> Scenario:
    """The same craft, with nothing on board."""
    removed: dict[str, Any] = {
        key: False for key in ("devices", "flightsw", "faults", "others", "campaign") if key in scenario.document.tables
    }
    period_s = scenario.mission.configs[""].orbit.period_s
    bare = scenario.simulated().with_overrides(
        removed | {"requirements": [], "run": {"duration_s": ORBITS * period_s, "log_period_s": 2 * PERIOD_S}}
    )
    return bare.with_overrides({"flightsw": {"period_s": PERIOD_S}})


def widest_swing_rad(scenario: Scenario, craft: dict[str, Any], centre: Rotation, axis: Floats | None) -> float:
    """From `centre`: of the whole attitude, or of one axis."""
    columns = trial(scenario.with_overrides({"spacecraft": craft}), _ERROR).columns
    turns = centre.inv() * Rotation.from_rotvec(np.column_stack([columns[name] for name in _ERROR]), degrees=True)
    return (
        float(turns.magnitude().max()) if axis is None else math.acos(min(1.0, float((turns.apply(axis) @ axis).min())))
    )


def share_captured(scenario: Scenario, centre: Rotation, axis: Floats | None, angle_rad: float, rates: Floats) -> float:
    start = {"attitude_frame": "orbital", "attitude_wxyz": centre.as_quat(scalar_first=True)}
    return float(
        np.mean([widest_swing_rad(scenario, start | {"rate_rad_s": rate}, centre, axis) < angle_rad for rate in rates])
    )
