"""One satellite's SGP4 mean elements, and the inertial state that they give."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

import erfa
from sgp4.api import SGP4_ERRORS, Satrec

from hil.errors import InputError
from spacemath.orbits import OrbitState
from spacemath.timescales import J2000, J2000_JD, Epoch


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
        """SGP4's osculating state, turned from TEME to GCRS."""
        error, position_km, velocity_km_s = self.parse().sgp4_tsince((moment - self.epoch) / timedelta(minutes=1))
        if error:
            raise InputError(f"{self.where}: SGP4 fails at {moment:%Y-%m-%d %H:%M} UTC: {SGP4_ERRORS[error]}")
        epoch = Epoch(moment)
        # TEME meets the Earth-fixed frame through the 1982 sidereal time; GCRS does through the rotation angle.
        to_teme = erfa.rz(erfa.era00(*epoch.ut1(0.0)) - erfa.gmst82(*epoch.ut1(0.0)), erfa.c2i06a(*epoch.tt(0.0)))
        position, velocity = (tuple((1000.0 * (vector @ to_teme)).tolist()) for vector in (position_km, velocity_km_s))
        return OrbitState(position, velocity)
