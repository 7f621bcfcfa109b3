"""Recognises the readings that would mislead a fit: overflowed, clipped, repeated, resting or coarsely rounded."""

import numpy as np
from scipy.ndimage import median_filter

from hil.files.sensor_log import SensorLog
from spacemath.compiled import Floats, Mask

CELLS_ACROSS, MOST_DWELL = 20, 5  # a cell keeps at most that many times the usual cell's readings
HARMLESS_SURPLUS = 0.1  # any hand lingers a little


def resolution(values: Floats) -> float:
    """The least step between two readings of an axis."""
    steps = np.diff(np.sort(values, axis=0), axis=0)
    return float(np.min(steps[steps > 0.0], initial=np.inf))


def need_live_axes(log: SensorLog, otherwise: str) -> None:
    """An axis that changes only in a rare glitch is dead too."""
    changes = np.count_nonzero(np.diff(log.values, axis=0), axis=0)
    if dead := [axis for axis, count in zip("xyz", changes, strict=True) if count <= 0.02 * changes.max()]:
        raise log.refusal(
            f"its {' and '.join(dead)} readings never change. The sensor is dead or saturated there, or {otherwise}"
        )


def overflowed(values: Floats) -> Mask:
    """An overflow code is a value that recurs, far beyond all the others of its axis."""
    found = np.zeros(len(values), bool)
    for column in values.T:
        levels, counts = np.unique(column, return_counts=True)
        if len(levels) > 3:
            low, high = np.quantile(levels, [0.3, 0.7], method="nearest")
            is_apart = np.diff(levels) > 5.0 * (high - low)
            for end in (0, -1):
                found |= (column == levels[end]) & is_apart[end] & (counts[end] > 1)
    return found


def clipped(values: Floats) -> Mask:
    """Noise thins readings out towards their extremes, while a limit piles them up there."""
    found = np.zeros(len(values), bool)
    for column in values.T:
        levels, counts = np.unique(column, return_counts=True)
        for end, inner in ((0, counts[1:4]), (-1, counts[-4:-1])) if len(levels) > 10 else ():
            found |= (column == levels[end]) & (counts[end] > 2 + 2 * inner.max())
    return found


def repeated(values: Floats) -> Mask:
    """The same as the reading before."""
    return np.asarray((np.diff(values, axis=0, prepend=np.nan) == 0.0).all(axis=1))


def is_oversampled(values: Floats) -> bool:
    """Whether it was logged faster than it measures. Its axes then hold still together, and not just by chance."""
    holds = np.diff(values, axis=0) == 0.0
    return bool(1.0 - holds.all(axis=1).mean() < 0.9 * (1.0 - holds.mean(axis=0).prod()))


def lines_per_reading(is_repeat: Mask) -> float:
    """Of an oversampled log. A long freeze does not count."""
    holds = np.diff(np.flatnonzero(~is_repeat), append=len(is_repeat))
    return float(holds[holds <= 3.0 * np.median(holds) + 2.0].mean())


def is_only_noise(values: Floats) -> bool:
    """Whether the readings jump about, and crowd in their middle where a tumble's leave a hollow."""
    distances = np.linalg.norm((values - np.median(values, axis=0)) / values.std(axis=0), axis=1)
    jumps = np.diff(values, axis=0).std(axis=0) > 0.3 * values.std(axis=0)
    return bool(jumps.all() and np.mean(distances < 1.0) > 0.12)  # for Gaussian noise that share is 0.2


def _extent(values: Floats) -> tuple[Floats, float]:
    """The middle and the width of where the readings went, but for brief spikes."""
    smooth = median_filter(values, size=(5, 1), mode="mirror")
    return (smooth.max(axis=0) + smooth.min(axis=0)) / 2.0, float(np.ptp(smooth, axis=0).max() or np.ptp(values))


def spikes(values: Floats) -> Mask:
    middle, width = _extent(values)
    return np.asarray(np.linalg.norm(values - middle, axis=1) > 2.0 * width)


def resting(values: Floats) -> Mask:
    """The surplus where the sensor dwelt, which would outweigh the rest of a tumble."""
    cells = np.floor(values * CELLS_ACROSS / _extent(values)[1])
    _, cell, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(cell := cell.ravel(), kind="stable")
    rank = np.empty(len(values), int)
    rank[order] = np.arange(len(values)) - (np.cumsum(counts) - counts)[cell[order]]
    is_surplus = rank % np.ceil(counts / (MOST_DWELL * np.median(counts)))[cell] > 0
    return np.asarray(is_surplus & (is_surplus.mean() > HARMLESS_SURPLUS))
