"""One satellite's SGP4 mean elements, and the inertial state that they give."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from hil.errors import InputError
from hil.files.frames import in_gcrs
from spacemath.orbits import OrbitState
from spacemath.timescales import J2000, J2000_JD, Epoch, tai_from_utc

STALE_DAYS = 14
NOT_SGP4 = "these are SGP4-XP elements (ephemeris type 4), which SGP4 would fly wrongly. Ask for a standard set"
_DECAYED = 6


@dataclass(frozen=True)
class ElementSet:
    name: str
    catalogue_number: int | None
    where: str
    parse: Callable[[], Satrec]  # deferred, so that a flaw in another satellite's entry does not matter

    @property
    def epoch(self) -> datetime:
        record = self.parse()
        return J2000 + timedelta(days=record.jdsatepoch - J2000_JD) + timedelta(days=record.jdsatepochF)

    def state_at(self, moment: datetime) -> OrbitState:
        """SGP4's osculating state."""
        record, minutes = self.parse(), (tai_from_utc(moment) - tai_from_utc(self.epoch)) / timedelta(minutes=1)
        # Past its decay, SGP4's orbit shrinks through zero and grows again, with no error to show for it.
        for passed in np.geomspace(1.0, minutes, 1000) if minutes > 1.0 else ():
            error = record.sgp4_tsince(passed)[0]
            if error == _DECAYED or (record.bstar > 0.0 and error and passed > 1.0):
                day = self.epoch + timedelta(minutes=passed)
                raise InputError(
                    f"{self.where}: by SGP4 the satellite has decayed by {day:%Y-%m-%d %H:%M} UTC, before the run's epoch"
                )
        error, position_km, velocity_km_s = record.sgp4_tsince(minutes)
        if error:
            raise InputError(f"{self.where}: SGP4 fails at {moment:%Y-%m-%d %H:%M} UTC: {SGP4_ERRORS[error]}")
        return in_gcrs("TEME", Epoch(moment), position_km, velocity_km_s)

    def age(self, moment: datetime) -> timedelta:
        return abs(moment - self.epoch)

    def warnings(self, moment: datetime) -> Iterator[str]:
        if (days := self.age(moment).days) > STALE_DAYS:
            yield f"run.epoch is {days} days from that of its elements, so the position is only rough."
