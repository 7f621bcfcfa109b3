"""CelesTrak's space weather (https://celestrak.org/SpaceData/), as CSV or in its older text format."""

import re
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from hil.errors import InputError
from hil.files.tables import Row, read_rows
from hil.files.text import MEBIBYTE, read_text
from plant.atmosphere import SpaceWeather, Weather
from plant.settings import BURST_SFU, USUAL_AP

MAX_BYTES = 16 * MEBIBYTE
_DAY = timedelta(days=1)
_FLUX, _MEAN_FLUX, _AP = "F10.7_OBS", "F10.7_OBS_CENTER81", "AP_AVG"
_RANGES = {_FLUX: (30.0, 1000.0), _MEAN_FLUX: (30.0, 500.0), _AP: (0.0, 400.0)}
_TEXT_ROW = re.compile(r"^\s*\d{4}\s+\d\d?\s+\d\d?\s+\d{4}\s", re.MULTILINE)


def read_space_weather(
    path: Path, first: date, last: date, ap_index: float | None = None
) -> tuple[SpaceWeather, list[str]]:
    """The indices for every day from first to last, and warnings. `ap_index` serves where the file predicts none."""
    rows, warnings = _rows_by_day(path), []
    months = sorted(day for day, row in rows.items() if day.day == 1 and not row.text(_AP))
    last_daily = max(rows.keys() - months, default=date.max)

    def row_for(day: date) -> Row:
        # The daily predictions may end some weeks before the monthly ones begin.
        is_between = bool(months) and last_daily < day < months[0] < last_daily + 62 * _DAY
        month = months[0] if is_between else day.replace(day=1)
        if day not in rows and month not in months:
            covered = f"it covers {min(rows)} to {max(rows)}" if rows else "it has no rows"
            has_gap = bool(rows) and min(rows) < day < max(rows)
            raise InputError(f"{path}: no row for {day}, which the run needs; {covered}{', with a gap' * has_gap}")
        return rows.get(day) or rows[month]

    weather, monthly_rows = {}, [rows[month] for month in months]
    for day in (first + count * _DAY for count in range((last - first).days + 1)):
        yesterday, today = row_for(day - _DAY), row_for(day)
        flux = _index(yesterday, _FLUX)
        if flux > BURST_SFU:
            warnings.append(f"{yesterday.where}: a flux of {flux:g} is a radio burst. Taking the 81-day mean instead.")
            flux = _index(yesterday, _MEAN_FLUX)
        if today in monthly_rows:
            ap = USUAL_AP if ap_index is None else ap_index
            warnings.append(f"{today.where}: is a month's prediction, with no Ap. Taking environment.ap_index, {ap:g}.")
        else:
            ap = _index(today, _AP)
        weather[day] = Weather(flux, _index(today, _MEAN_FLUX), ap)
    if ap_index is not None and not any(row_for(day) in monthly_rows for day in weather):
        warnings.append(f"environment.ap_index has no effect, since {path.name} gives Ap for the whole run.")
    return weather, list(dict.fromkeys(warnings))


def _index(row: Row, column: str) -> float:
    value, (low, high) = row.number(column), _RANGES[column]
    if not low <= value <= high:
        raise InputError(f"{row.where}: {column} is {value:g}, outside {low:g} to {high:g}")
    return value


def _rows_by_day(path: Path) -> dict[date, Row]:
    text, rows = read_text(path, MAX_BYTES), dict[date, Row]()
    for row in _text_rows(path, text) if _TEXT_ROW.search(text) else read_rows(path, text, ["DATE", *_RANGES]):
        earlier = rows.setdefault(row.moment("DATE").date(), row)
        is_month = not row.text(_AP) and row.moment("DATE").day == 1  # it may repeat a day that is predicted too
        if not is_month and any(earlier.text(column) != row.text(column) for column in _RANGES):
            raise InputError(f"{row.where}: {row.text('DATE')} appears a second time, with other values")
    return rows


def _text_rows(path: Path, text: str) -> Iterator[Row]:
    """Predictions leave some columns blank, so the fluxes are counted from the end."""
    for number, line in enumerate(text.split("\n"), 1):
        if _TEXT_ROW.match(line):
            values, where = line.split(), f"{path}, line {number}"
            is_daily = 29 <= len(values) <= 33
            if not (is_daily or 11 <= len(values) <= 13) or not all(re.fullmatch(r"\d+[.,]\d", v) for v in values[-5:]):
                raise InputError(f"{where}: does not have the columns of CelesTrak's space weather")
            cells = {_FLUX: values[-3], _MEAN_FLUX: values[-2], _AP: values[22] if is_daily else ""}
            yield Row(where, {"DATE": "-".join(values[:3])} | cells)
