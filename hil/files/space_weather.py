"""CelesTrak's space-weather CSV (https://celestrak.org/SpaceData/)."""

from datetime import date, timedelta
from pathlib import Path

from hil.errors import InputError
from hil.files.tables import Row, read_rows
from hil.files.text import MEBIBYTE, read_text
from plant.atmosphere import SpaceWeather, Weather

MAX_BYTES = 16 * MEBIBYTE
_DAY = timedelta(days=1)
_RANGES = {"F10.7_OBS": (30.0, 1000.0), "F10.7_OBS_CENTER81": (30.0, 500.0), "AP_AVG": (0.0, 400.0)}


def read_space_weather(path: Path, first: date, last: date) -> SpaceWeather:
    """The indices for every day from first to last."""
    rows: dict[date, Row] = {}
    for row in read_rows(path, read_text(path, MAX_BYTES), ["DATE", *_RANGES]):
        earlier = rows.setdefault(row.moment("DATE").date(), row)
        if any(earlier.text(column) != row.text(column) for column in _RANGES):
            raise InputError(f"{row.where}: {row.text('DATE')} appears a second time, with other values")

    def index(day: date, column: str) -> float:
        if day not in rows:
            covered = f"it covers {min(rows)} to {max(rows)}" if rows else "it has no rows"
            raise InputError(f"{path}: no row for {day}, which the run needs; {covered}")
        value, (low, high) = rows[day].number(column), _RANGES[column]
        if not low <= value <= high:
            raise InputError(f"{rows[day].where}: {column} is {value:g}, outside {low:g} to {high:g}")
        return value

    days = (first + count * _DAY for count in range((last - first).days + 1))
    return {
        day: Weather(index(day - _DAY, "F10.7_OBS"), index(day, "F10.7_OBS_CENTER81"), index(day, "AP_AVG"))
        for day in days
    }
