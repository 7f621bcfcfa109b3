"""How well a real-time run kept its deadlines, in memory that does not grow."""

import math
from typing import Any

import numpy as np

from spacemath.compiled import Record

BINS_PER_DECADE, SHORTEST_S, DECADES = 100, 1e-7, 10


class Timing(Record):
    """For requirements and the live view. It stays out of the telemetry, which is then the same as in lockstep."""

    lateness_s: float  # of this tick's start
    latency_s: float  # from sending its samples to having the commands
    jitter_s: float  # σ of the lateness so far
    missed_deadlines: float


class Spread:
    def __init__(self) -> None:
        self._bins = [0] * (BINS_PER_DECADE * DECADES)
        self._count, self._sum, self._squares, self._worst = 0, 0.0, 0.0, 0.0

    def add(self, seconds: float) -> None:
        self._bins[min(len(self._bins) - 1, int(BINS_PER_DECADE * math.log10(max(seconds / SHORTEST_S, 1.0))))] += 1
        self._count, self._sum, self._squares = self._count + 1, self._sum + seconds, self._squares + seconds**2
        self._worst = max(self._worst, seconds)

    @property
    def sigma(self) -> float:
        return math.sqrt(max(0.0, self._squares / self._count - (self._sum / self._count) ** 2)) if self._count else 0.0

    def summary(self) -> dict[str, Any]:
        """Percentiles are the upper edges of bins 2% wide."""
        edges, counts = SHORTEST_S * 10.0 ** (np.arange(1, len(self._bins) + 1) / BINS_PER_DECADE), np.array(self._bins)
        median, p99 = np.minimum(
            self._worst, edges[np.searchsorted(counts.cumsum(), [0.5 * self._count, 0.99 * self._count])]
        )
        coarse = counts.reshape(-1, 10).sum(axis=1)
        histogram = [
            [float(f"{edge:.3g}"), int(count)] for edge, count in zip(edges[9::10], coarse, strict=True) if count
        ]
        return {"median": float(median), "p99": float(p99), "worst": self._worst, "histogram": histogram}
