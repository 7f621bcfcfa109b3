"""Finds a satellite in a file of element sets or state vectors, whose format is told by its content."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from sgp4.alpha5 import from_alpha5

from hil.errors import InputError
from hil.files import omm
from hil.files.element_set import ElementSet
from hil.files.state_vectors import StateVectors, read_state_vectors
from hil.files.text import MEBIBYTE, read_text
from hil.files.tle import ELEMENT_LINE, read_tle
from spacemath.settings import SettingError, suggestion

MAX_BYTES = 64 * MEBIBYTE
_STATE_MESSAGE = re.compile(r"CCSDS_O[PE]M_VERS|<(\w+:)?(o[pe]m|stateVector)\b|^\s*(X_DOT\s*=|META_START)", re.M | re.I)
_MEAN_ELEMENTS = re.compile("MEAN_MOTION|MEAN_ELEMENT_THEORY|CCSDS_OMM_VERS", re.I)

OrbitSource = ElementSet | StateVectors


def read_element_sets(path: Path) -> Sequence[OrbitSource]:
    text = read_text(path, MAX_BYTES)
    start = text.lstrip()[:20_000]
    if _STATE_MESSAGE.search(start) and not _MEAN_ELEMENTS.search(start):
        return read_state_vectors(path, text)
    if start.startswith(("[", "{", "//", "/*")):
        reader = omm.json_rows
    elif start.startswith("<"):
        reader = omm.xml_rows
    elif re.search(r"^\s*(MEAN_MOTION|SEMI_?MAJOR_AXIS|CCSDS_OMM_VERS)\s*=", start, re.MULTILINE | re.IGNORECASE):
        reader = omm.kvn_rows
    elif any(ELEMENT_LINE.match(line.strip()[:200]) for line in start.split("\n")):
        return list(read_tle(path, text))
    elif "EPOCH" in start.upper():
        reader = omm.csv_rows
    else:
        raise InputError(f"{path}: holds neither two-line elements nor a CCSDS OMM, OPM or OEM")
    return [omm.element_set(row) for row in reader(path, text)]


def find_satellite(path: Path, wanted: str | int | None) -> OrbitSource:
    """By name or catalogue number. Of several sets for one satellite, the newest."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return _find(path, wanted, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=32)
def _find(path: Path, wanted: str | int | None, _edition: tuple[int, int]) -> OrbitSource:
    sets = read_element_sets(path)
    if not sets:
        raise InputError(f"{path}: holds no element set")
    names = [entry.name or str(entry.catalogue_number) for entry in sets]
    if wanted is not None:
        sets = [entry for entry in sets if _is_called(entry, str(wanted))]
        if not sets:
            raise SettingError("satellite", f"{wanted} is not in {path.name}{suggestion(str(wanted), names)}")
    satellites = {entry.catalogue_number or entry.name for entry in sets}
    if len(satellites) > 1 and wanted is None:
        raise SettingError("satellite", f"is needed, since {path.name} holds {len(satellites)}{suggestion('', names)}")
    if len(satellites) > 1:
        numbers = sorted(map(str, satellites))
        raise SettingError(
            "satellite", f"{wanted} names {len(numbers)} objects in {path.name}{suggestion('', numbers)}"
        )
    return max(sets, key=lambda entry: entry.epoch)


def _is_called(entry: OrbitSource, wanted: str) -> bool:
    wanted = " ".join(wanted.upper().split())
    if re.fullmatch(r"[A-Z]\d{4}|\d{1,9}", wanted, re.ASCII) and from_alpha5(wanted) == entry.catalogue_number:
        return True
    return " ".join(entry.name.upper().split()) == wanted
