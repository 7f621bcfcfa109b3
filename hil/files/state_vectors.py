"""CCSDS orbit parameter and ephemeris messages (OPM and OEM), as KVN or XML."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files.frames import FROM_GCRS, in_gcrs
from hil.files.omm import KVN_LINE, xml_segments
from hil.files.tables import Row, heading
from spacemath.constants import EARTH_RADIUS
from spacemath.ephemeris import WorldModel, build_ephemeris
from spacemath.gravity import coast
from spacemath.orbits import OrbitState
from spacemath.timescales import TAI_MINUS_GPS_S, TT_MINUS_TAI_S, Epoch, tai_from_utc, utc_from_tai
from spacemath.vectors import ZERO

STALE, LONGEST_COAST = timedelta(hours=6), timedelta(days=366)
_STATE = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_AHEAD_OF_TAI_S = {"TAI": 0.0, "TT": TT_MINUS_TAI_S, "TDB": TT_MINUS_TAI_S, "GPS": -TAI_MINUS_GPS_S}
_IN_KM = {"": 1.0, "km": 1.0, "km/s": 1.0, "m": 1e-3, "m/s": 1e-3}
_EPHEMERIS_LINE = re.compile(r"\s*\d{4}-[\d-]+T")
_LEAP_SECOND, _SECOND = re.compile(r"23:59:60(?!\d)"), timedelta(seconds=1)

Entry = tuple[str, str, str, str]  # where it stands, its key, its value and its unit


@dataclass
class StateVectors:
    """One satellite's states, each with the metadata that stood above it."""

    name: str
    rows: list[Row] = field(default_factory=list)
    has_manoeuvres: bool = False
    catalogue_number: None = None

    @cached_property
    def _moments_tai(self) -> list[datetime]:
        """In TAI, which no leap second interrupts."""
        return [_tai(row) for row in self.rows]

    @property
    def epoch(self) -> datetime:
        return utc_from_tai(min(self._moments_tai))

    def _nearest(self, moment: datetime) -> tuple[datetime, Row]:
        """Its TAI, and its row. Of two at one time, as before and after a manoeuvre, the one on the side of `moment`."""
        tai = tai_from_utc(moment)
        order = {at: (abs(each - tai), at if each > tai else -at) for at, each in enumerate(self._moments_tai)}
        nearest = min(order, key=order.__getitem__)
        return self._moments_tai[nearest], self.rows[nearest]

    def state_at(self, moment: datetime) -> OrbitState:
        """The nearest state, carried to that moment under zonal gravity."""
        tai, row = self._nearest(moment)
        start, gap = Epoch(utc_from_tai(tai)), tai_from_utc(moment) - tai
        state = _state(row, start)
        if not gap:
            return state
        if abs(gap) > LONGEST_COAST:
            raise InputError(f"{row.where}: the nearest state, of {start.utc:%Y-%m-%d}, is over a year from run.epoch")
        ephemeris = build_ephemeris(start, WorldModel(gravity="j4", magnetic_field="none"))
        return OrbitState(*coast(ephemeris, 0.0, *state, gap.total_seconds(), ZERO))

    def age(self, moment: datetime) -> timedelta:
        return abs(self._nearest(moment)[0] - tai_from_utc(moment))

    def warnings(self, moment: datetime) -> Iterator[str]:
        if (gap := self.age(moment)) > STALE:
            hours = gap / timedelta(hours=1)
            yield f"run.epoch is {hours:.0f} h from its nearest state, which is carried there without drag."
        if self.has_manoeuvres:
            yield "its manoeuvres are not flown."


def read_state_vectors(path: Path, text: str) -> list[StateVectors]:
    satellites: dict[str, StateVectors] = {}
    metadata: dict[str, str] = {}
    satellite, row = None, Row(str(path), {})
    for where, key, value, unit in _xml_entries(path, text) if text.lstrip()[0] == "<" else _kvn_entries(path, text):
        if key == "EPOCH":  # of a state or of a covariance
            row = Row(where, metadata | {key: value})
        elif key in _STATE:
            if key in row.cells:
                raise InputError(f"{where}: {key} appears a second time")
            row.cells |= {key: value, f"{key} unit": unit}
            if key == "X":
                name = metadata.get("OBJECT_NAME", "").strip()
                satellite = satellites.get(name) or satellites.setdefault(name, StateVectors(name))
                satellite.rows.append(row)
        elif key in ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM"):
            metadata[key] = value
        elif key == "MAN_EPOCH_IGNITION" and satellite:
            satellite.has_manoeuvres = True
    if not satellites:
        raise InputError(f"{path}: holds no state vector")
    return list(satellites.values())


def _kvn_entries(path: Path, text: str) -> Iterator[Entry]:
    for number, line in enumerate(text.split("\n"), 1):
        where = f"{path}, line {number}"
        if pair := KVN_LINE.match(line[:1000]):
            yield where, heading(pair[1]), pair[2], (pair[3] or "").strip("[] ")
        elif _EPHEMERIS_LINE.match(line):
            if len(values := line.split()) not in (7, 10):
                raise InputError(f"{where}: has {len(values) - 1} values after its time, where a state has 6 or 9")
            yield from ((where, key, value, "") for key, value in zip(_STATE, values, strict=False))


def _xml_entries(path: Path, text: str) -> Iterator[Entry]:
    for where, nodes in xml_segments(path, text):
        yield from ((where, name, node.text or "", node.get("units", "")) for name, node in nodes)


def _tai(row: Row) -> datetime:
    system = row.text("TIME_SYSTEM").upper()
    if system == "UTC" and _LEAP_SECOND.search(text := row.text("EPOCH")):
        before = Row(row.where, {"EPOCH": _LEAP_SECOND.sub("23:59:59", text)}).moment("EPOCH")
        if tai_from_utc(before + _SECOND) - tai_from_utc(before) == _SECOND:
            raise InputError(f"{row.where}: EPOCH is {text!r:.40}, but that day had no leap second")
        return tai_from_utc(before) + _SECOND
    if system in ("UTC", "UT1"):
        return tai_from_utc(row.moment("EPOCH"))
    if system not in _AHEAD_OF_TAI_S:
        raise InputError(f"{row.where}: TIME_SYSTEM is {system!r:.40}, not one of UTC, {', '.join(_AHEAD_OF_TAI_S)}")
    return row.moment("EPOCH") - timedelta(seconds=_AHEAD_OF_TAI_S[system])


def _state(row: Row, epoch: Epoch) -> OrbitState:
    frame = re.sub(r"^(ITRF|ICRF).*", r"\1", row.text("REF_FRAME").upper())
    if frame not in FROM_GCRS:
        raise InputError(f"{row.where}: REF_FRAME is {frame!r:.40}, not one of {', '.join(FROM_GCRS)}")
    if row.text("CENTER_NAME").upper() != "EARTH":
        raise InputError(f"{row.where}: CENTER_NAME is {row.text('CENTER_NAME')!r:.40}, and only EARTH can be read")
    units = [row.text(f"{key} unit").lower() for key in _STATE[1:]]
    if unknown := set(units) - set(_IN_KM):
        raise InputError(f"{row.where}: its state is in {unknown.pop()!r:.40}, where km and km/s are expected")
    values = np.array([row.number(key) * _IN_KM[unit] for key, unit in zip(_STATE[1:], units, strict=True)])
    if not 0.99 < np.linalg.norm(values[:3]) * 1e3 / EARTH_RADIUS < 235.0:
        raise InputError(f"{row.where}: its position is in no Earth orbit. Is it in kilometres?")
    if frame in ("MOD", "TOD", "TEME") and row.text("REF_FRAME_EPOCH"):
        epoch = Epoch(row.moment("REF_FRAME_EPOCH"))
    return in_gcrs(frame, epoch, values[:3], values[3:])
