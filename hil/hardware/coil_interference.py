"""Whether a real magnetometer's reading may have felt real coils. Times are by time.monotonic()."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from firmware_interfaces.drivers import Channel
from spacemath.compiled import Floats

TIME_CONSTANTS = 5.0  # after which under 1% of a coil's field is left
READINGS_AS_EVIDENCE = 8
NOISE_MARGIN = 2.5  # on the variance
LEAST_NOISE_T = 50e-9  # for a sensor whose table gives none


@dataclass
class _Evidence:
    quiet_field: Floats | None = None
    # The squared distances from it of the latest doubtful readings: those with the coils on, and those just after.
    squares: dict[bool, deque[float]] = field(
        default_factory=lambda: {while_on: deque(maxlen=READINGS_AS_EVIDENCE) for while_on in (True, False)}
    )


class CoilInterference:
    """One for the whole bench, since coils and magnetometers are seldom on the same line."""

    def __init__(self) -> None:
        self._spells: dict[object, tuple[float, float]] = {}  # for each set of coils: when it is off, and when quiet
        self._evidence: dict[str, _Evidence] = {}

    def note_on(self, coils: Channel) -> None:
        self._spells[coils.name, coils.axes] = math.inf, math.inf

    def note_off(self, coils: Channel, at: float, latency_s: float) -> None:
        """`latency_s` is how long the order to switch off may take to arrive."""
        key = coils.name, coils.axes
        if at < self._spells.get(key, (-math.inf,))[0]:
            self._spells[key] = at, at + latency_s + TIME_CONSTANTS * coils.sheet.time_constant_s

    def were_resting(self) -> bool:
        """Whether every coil's last order had an end, so that a quiet reading was meant to follow."""
        return all(off_at < math.inf for off_at, _ in list(self._spells.values()))

    def may_have_felt(self, sensor: Channel, began: float) -> bool:
        """For a reading that was asked for at `began`, and has just come.

        One that was not taken in quiet is doubtful. It passes only if such readings differ from a quiet one by no more
        than noise, as when the sensor lies far from the coils.
        """
        evidence, reading = self._evidence.setdefault(sensor.name, _Evidence()), np.array(sensor.reading.field_T)
        spells = list(self._spells.values())
        if all(began >= quiet_at for _, quiet_at in spells):
            evidence.quiet_field = reading
            return False
        if evidence.quiet_field is None:
            return True
        squares = evidence.squares[any(began < off_at for off_at, _ in spells)]
        squares.append(float(np.sum((reading - evidence.quiet_field) ** 2)))
        variance = max(*sensor.sheet.noise, sensor.sheet.resolution, LEAST_NOISE_T) ** 2
        return len(squares) < READINGS_AS_EVIDENCE or not np.mean(squares) <= NOISE_MARGIN * 6.0 * variance
