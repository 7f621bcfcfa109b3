"""Rate feedback alone, as in Rakisheva's geostationary study. It leaves the attitude wherever it ends."""

from typing import Any

from flightsw.core.computer import Computer
from flightsw.laws.base import TorqueLaw
from spacemath.compiled import Floats, Record, Task, kernel
from spacemath.settings import Positive
from spacemath.vectors import matvec, scale


class Gain(Record):
    per_s: float


@kernel
def proportional(gain: Gain, computer: Computer) -> None:
    """u = −k·J·Δω"""
    computer.demand.torque_N_m = scale(matvec(computer.inertia, computer.estimates.rate_error_rad_s), -gain.per_s)
    computer.wants_torque = True


class Proportional(TorqueLaw):
    law: str = "proportional"
    gain_per_s: Positive | None = None
    """k in u = −k·J·Δω."""

    def gains_for(self, attitude_per_s: Floats, rate_per_s: Floats, inertia: Floats) -> dict[str, Any]:
        return {"gain_per_s": float(rate_per_s.min())}

    def build(self, period_s: float) -> Task:
        return Task(proportional, Gain(per_s=self.gain_per_s))
