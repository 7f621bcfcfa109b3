"""Telemetry decimated for plotting, in one pass and flat memory, with every peak kept."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from hil.results.folder import Run
from hil.results.telemetry import column_of
from spacemath.compiled import Floats

BUCKETS = 700

Series = Callable[[pa.RecordBatch], Floats]


def decimate(run: Run, columns: Sequence[str], derived: Mapping[str, Series] | None = None) -> dict[str, Floats]:
    """Two points for each bucket of rows: its least and greatest value, in the order of its trend."""
    derived = derived or {}
    names = list(dict.fromkeys(["t_s", *columns, *derived]))
    rows = sum(block.num_rows for block in run.blocks())
    width = max(1, -(-rows // BUCKETS))
    least, most, first, last = np.full((4, len(names), -(-rows // width)), np.nan)
    done = 0
    for block in run.blocks():
        if done + block.num_rows > rows:  # the run is still going
            break
        values = np.stack([derived[name](block) if name in derived else column_of(block, name) for name in names])
        buckets, starts = np.unique(np.arange(done, done + block.num_rows) // width, return_index=True)
        least[:, buckets] = np.fmin(least[:, buckets], np.fmin.reduceat(values, starts, axis=1))
        most[:, buckets] = np.fmax(most[:, buckets], np.fmax.reduceat(values, starts, axis=1))
        first[:, buckets] = np.where(np.isnan(first[:, buckets]), values[:, starts], first[:, buckets])
        last[:, buckets] = values[:, np.append(starts[1:], block.num_rows) - 1]
        done += block.num_rows
    rising = first <= last
    points = np.stack([np.where(rising, least, most), np.where(rising, most, least)], axis=2).reshape(len(names), -1)
    return dict(zip(names, points, strict=True))


def time_unit(duration_s: float) -> tuple[str, float]:
    """The label of a time axis, and the seconds in its unit."""
    if duration_s <= 40_000:
        return "time, s", 1.0
    return ("time, h", 3600.0) if duration_s < 5e5 else ("time, days", 86400.0)
