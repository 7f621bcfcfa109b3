"""Brings a state from the frame that a file names into GCRS."""

from collections.abc import Callable

import erfa
import numpy as np

from spacemath.compiled import Floats
from spacemath.constants import EARTH_RATE
from spacemath.orbits import OrbitState
from spacemath.timescales import Epoch


def _to_teme(epoch: Epoch) -> Floats:
    """TEME meets the Earth-fixed frame through the 1982 sidereal time; GCRS does through the rotation angle."""
    turn = erfa.era00(*epoch.ut1(0.0)) - erfa.gmst82(*epoch.ut1(0.0))
    return np.asarray(erfa.rz(turn, erfa.c2i06a(*epoch.tt(0.0))))


FROM_GCRS: dict[str, Callable[[Epoch], Floats]] = {
    **dict.fromkeys(("GCRF", "ICRF"), lambda epoch: np.eye(3)),
    **dict.fromkeys(("EME2000", "J2000"), lambda epoch: erfa.bp06(*epoch.tt(0.0))[0]),
    "MOD": lambda epoch: erfa.pmat06(*epoch.tt(0.0)),
    "TOD": lambda epoch: erfa.pnm06a(*epoch.tt(0.0)),
    "TEME": _to_teme,
    "ITRF": lambda epoch: erfa.c2t06a(*epoch.tt(0.0), *epoch.ut1(0.0), 0.0, 0.0),
}


def in_gcrs(frame: str, epoch: Epoch, position_km: Floats, velocity_km_s: Floats) -> OrbitState:
    if frame == "ITRF":
        velocity_km_s = velocity_km_s + np.cross([0.0, 0.0, EARTH_RATE], position_km)
    to_frame = FROM_GCRS[frame](epoch)
    position, velocity = (tuple((1000.0 * (vector @ to_frame)).tolist()) for vector in (position_km, velocity_km_s))
    return OrbitState(position, velocity)
