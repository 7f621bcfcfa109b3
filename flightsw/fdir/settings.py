"""The [flightsw.fdir] table. The other thresholds follow from each device's data sheet."""

import math
from typing import Annotated, Literal

from pydantic import Field

from spacemath.settings import Count, Fraction, Positive, Settings

Check = Literal["range", "innovation", "staleness", "stuck", "response", "spin_up", "gyro_vote", "dynamics"]


class FdirSettings(Settings):
    off: list[Check] = []
    """The checks that are to isolate nothing: "range", "innovation", "staleness", "stuck", "response", "spin_up",
    "gyro_vote" or "dynamics"."""
    persistence: Annotated[Count, Field(ge=1, le=10**6)] = 3
    """How many bad samples make a fault. A filter refuses an outlier anyway, so it waits for three times as many."""
    repeats: Annotated[Count, Field(ge=2)] = 12
    """How many identical samples show a noisy sensor to be stuck."""
    isolation_s: Positive = 30.0
    """How long a device must show no symptom before it is used again. It trebles with each relapse."""
    retries: Count = 5
    """How often an actuator is tried again, before it is left out for good."""
    friction_share: Fraction = 0.1
    """The share of a rotor's limit that may go unexplained. A coil is allowed three tenths of that."""
    spin_up_rad_s: Positive = math.radians(1.5)
    """How far the rate may rise under B-dot, before its magnetometer is changed or the coils stop."""
