"""What the 3-D view plays: the body's axes and the target's, with the Sun, the field and nadir, all in inertial axes."""

import math
import tomllib
from datetime import datetime
from typing import Any

import numpy as np

from hil.report.estimates import vector_of
from hil.results.folder import SCENARIO, Run
from hil.results.telemetry import column_of
from spacemath.compiled import Floats
from spacemath.ephemeris import sun_at
from spacemath.rotations import rotate, turned
from spacemath.timescales import Epoch
from spacemath.vectors import Vec3, cross, scale, unit

MAX_FRAMES = 600
_VECTORS = "position_m", "velocity_m_s", "field_T", "attitude_error_deg"


def _box(run: Run) -> Vec3:
    try:
        size = tomllib.loads((run.folder / SCENARIO).read_text(encoding="utf-8"))["spacecraft"]["size_m"]
        return scale(size, 1.0 / max(size))
    except (OSError, ValueError, LookupError, TypeError, ZeroDivisionError):
        return 0.6, 0.6, 0.6


def _suns(epoch: Epoch, times_s: Floats) -> Floats:
    """The ephemeris is slow, and a value a day is enough for a picture."""
    days_s = np.linspace(times_s[0], times_s[-1], 2 + int((times_s[-1] - times_s[0]) / 86400.0))
    return np.column_stack([np.interp(times_s, days_s, part) for part in sun_at(epoch, days_s).T])


def attitude_view(run: Run) -> dict[str, Any] | None:
    if "epoch" not in run.summary or not {f"truth.{name}.x" for name in _VECTORS} <= set(run.schema.names):
        return None
    stride, done, kept = math.ceil(sum(block.num_rows for block in run.blocks()) / MAX_FRAMES) or 1, 0, []
    for block in run.blocks():
        vectors = [vector_of(block, f"truth.{name}") for name in _VECTORS]
        values = np.column_stack([column_of(block, "t_s"), vector_of(block, "truth.attitude", "wxyz"), *vectors])
        kept += values[-done % stride :: stride].tolist()
        done += block.num_rows
    if not (rows := [row for row in kept if all(map(math.isfinite, row))]):
        return None
    suns = _suns(Epoch(datetime.fromisoformat(run.summary["epoch"])), np.array(rows)[:, 0])
    frames = []
    for row, sun in zip(rows, suns.tolist(), strict=True):
        attitude, (position, velocity, field, error) = (
            tuple(row[1:5]),
            (tuple(row[at : at + 3]) for at in range(5, 17, 3)),
        )
        parts = {
            "body": attitude,
            "target": turned(attitude, scale(error, -math.pi / 180.0)),
            "sun": unit(sun),
            "field": unit(rotate(attitude, field)),
            "nadir": unit(scale(position, -1.0)),
            "normal": unit(cross(position, velocity)),
        }
        frames.append({"t": row[0]} | {name: [round(value, 3) for value in part] for name, part in parts.items()})
    return {"box": _box(run), "frames": frames}
