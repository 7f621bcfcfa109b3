"""A chip that has browned out is back in its power-on state, in which it still answers, but with zeros or its last reading."""

import math

import numpy as np

from firmware_interfaces.drivers import Channel, Refusal

LEAST_CHANCE = 1e-12  # of a healthy gyro's run of zeros; at 100 Hz that is one false alarm in centuries
LEAST_CHANGES, LEAST_HOLD, HOLD_MARGIN = 20, 40, 30.0  # in readings, and over the longest hold so far


class ReadsZero(Refusal):
    def __init__(self, channel: Channel) -> None:
        super().__init__(
            f"{channel.name} reads exactly zero on every axis, as a chip does after a reset or a brown-out"
        )


class ZeroCheck:
    """No field is exactly zero. A still gyro with coarse steps may be, so it is judged by how often it has been before."""

    def __init__(self) -> None:
        self._readings, self._zeros = 0, np.zeros(3)  # on each axis, before the present run of zeros
        self._run = 0

    def check(self, channel: Channel) -> None:
        """Raises ReadsZero."""
        if channel.type not in ("magnetometer", "gyro") or not channel.reading.valid:
            return
        is_zero = channel.reading.memory[2:] == 0.0
        if not is_zero.all():
            self._readings, self._zeros = self._readings + self._run + 1, self._zeros + self._run + is_zero
            self._run = 0
            return
        self._run += 1
        chance = math.prod((self._zeros + 1) / (self._readings + 2)) if self._readings else 1.0
        if channel.type == "magnetometer" or chance**self._run < LEAST_CHANCE:
            self._run -= 1  # these are no readings, and must not make the next zeros seem likelier
            channel.reading.valid = False
            raise ReadsZero(channel)


class FreezeCheck:
    """Laid over the truth, a frozen sensor seems a perfect one. A quiet or slow one repeats too, but has done so before."""

    def __init__(self) -> None:
        self._last: list[float] = []
        self._changes = self._hold = self._longest_hold = 0

    def news(self, channel: Channel) -> str | None:
        """Once for each freeze."""
        if channel.type not in ("magnetometer", "gyro") or not channel.reading.valid:
            return None
        last, self._last = self._last, channel.reading.memory[2:].tolist()
        limit = max(LEAST_HOLD, round(HOLD_MARGIN * self._longest_hold))
        if last != self._last:
            is_usual = self._changes < LEAST_CHANGES or self._hold < limit
            self._longest_hold = max(self._longest_hold, self._hold * is_usual)
            self._changes, self._hold = self._changes + 1, 1
            return None
        self._hold += 1
        if self._changes < LEAST_CHANGES or self._hold != limit:
            return None
        return f"{channel.name} had noise, but has now given the same reading {limit} times. It may have frozen"
