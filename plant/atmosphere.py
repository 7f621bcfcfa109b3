"""Air density. A model is evaluated in batches along the predicted orbit, and kernels interpolate."""

import math
from collections.abc import Callable, Mapping
from datetime import date
from typing import NamedTuple

import erfa
import numpy as np

from plant.craft import Craft
from plant.settings import EnvironmentSettings
from spacemath.compiled import Callback, Floats, Record, Task, kernel, run
from spacemath.ephemeris import to_earth_fixed
from spacemath.gravity import propagate
from spacemath.timescales import Epoch
from spacemath.vectors import ZERO, matvec, norm

GRID_S = 10.0
POINTS = 61
STRAY_M = 100.0  # in height, from the prediction: about 0.2% of the density in low orbit

# Base altitudes (km) and densities (kg/m³) of the exponential model in Vallado, Fundamentals of Astrodynamics.
_EXPONENTIAL = {
    0: 1.225, 50: 1.057e-3, 80: 1.905e-5, 90: 3.396e-6, 100: 5.297e-7, 110: 9.661e-8, 120: 2.438e-8, 130: 8.484e-9,
    140: 3.845e-9, 150: 2.070e-9, 180: 5.464e-10, 200: 2.789e-10, 250: 7.248e-11, 300: 2.418e-11, 350: 9.518e-12,
    400: 3.725e-12, 450: 1.585e-12, 500: 6.967e-13, 600: 1.454e-13, 700: 3.614e-14, 800: 1.170e-14, 900: 5.245e-15,
    1000: 3.019e-15,
}  # fmt: skip
_TOP_SCALE_HEIGHT_KM = 268.0
_VACUUM_KG_M3 = 1e-30


class Weather(NamedTuple):
    """What MSIS needs for one UTC day."""

    flux_yesterday_sfu: float
    flux_81_day_sfu: float
    ap_index: float


SpaceWeather = Mapping[date, Weather]
DensityModel = Callable[[Floats, Floats], Floats]  # from times and Earth-fixed positions


def exponential_density(altitude_km: Floats) -> Floats:
    logarithm = np.interp(altitude_km, list(_EXPONENTIAL), np.log(list(_EXPONENTIAL.values())))
    return np.asarray(np.exp(logarithm - np.maximum(0.0, altitude_km - 1000.0) / _TOP_SCALE_HEIGHT_KM))


def density_model(settings: EnvironmentSettings, epoch: Epoch, weather: SpaceWeather | None) -> DensityModel:
    def model(times_s: Floats, positions: Floats) -> Floats:
        if settings.atmosphere == "constant":
            return np.full(len(times_s), settings.density_kg_m3)
        longitude, latitude, height = erfa.gc2gd(erfa.WGS84, positions)
        if settings.atmosphere == "exponential":
            return exponential_density(height / 1000.0)
        import pymsis

        moments = np.datetime64(epoch.utc.replace(tzinfo=None)) + (times_s * 1e6).astype("timedelta64[us]")
        if weather is None:
            indices = np.tile([settings.solar_flux_sfu, settings.solar_flux_sfu, settings.ap_index], (len(moments), 1))
        else:  # the file covers the run; only the prediction beyond its end may need the last day again
            indices = np.array(
                [weather.get(day) or weather[max(weather)] for day in moments.astype("datetime64[D]").tolist()]
            )
        flux, mean_flux, ap = indices.T
        place = np.degrees(longitude), np.degrees(latitude), np.maximum(0.0, height / 1000.0)
        found = pymsis.calculate(moments, *place, flux, mean_flux, np.repeat(ap[:, None], 7, axis=1), version=0)
        return np.asarray(found[:, pymsis.Variable.MASS_DENSITY], dtype=np.float64)

    return model


class DensityTrack(Record):
    """The logarithm of air density along the predicted orbit, at even steps of time."""

    start_s: float
    end_s: float = -1.0
    logarithms: Floats
    positions: Floats  # Earth-fixed, three numbers a point
    radii_m: Floats
    fill: Task


def density_track(model: DensityModel) -> DensityTrack:
    track = DensityTrack(logarithms=np.zeros(POINTS), radii_m=np.zeros(POINTS), positions=np.zeros(3 * POINTS))

    def fill() -> None:
        density = model(track.start_s + GRID_S * np.arange(POINTS), track.positions.reshape(POINTS, 3))
        track.logarithms[:] = np.log(np.maximum(density, _VACUUM_KG_M3))

    track.fill = Callback(fill)
    return track


@kernel
def _predict(track: DensityTrack, craft: Craft) -> None:
    position, velocity = craft.truth.position_m, craft.truth.velocity_m_s
    track.start_s, track.end_s = craft.time_s, craft.time_s + GRID_S * (POINTS - 1)
    for point in range(POINTS):
        time_s, at = craft.time_s + GRID_S * point, 3 * point
        fixed = matvec(to_earth_fixed(craft.ephemeris, time_s), position)
        track.positions[at], track.positions[at + 1], track.positions[at + 2] = fixed
        track.radii_m[point] = norm(position)
        position, velocity = propagate(craft.ephemeris, time_s, position, velocity, GRID_S, ZERO)
    run(track.fill, track)


@kernel
def _along(track: DensityTrack, values: Floats, time_s: float) -> float:
    place = (time_s - track.start_s) / GRID_S
    before = min(int(place), POINTS - 2)
    return float(values[before] + (values[before + 1] - values[before]) * (place - before))


@kernel
def density_ahead(track: DensityTrack, craft: Craft, ahead_s: float) -> float:
    """Thrust and drag are not predicted, so the prediction starts anew when they have moved the craft off it."""
    now_s = craft.time_s
    if (
        now_s + ahead_s >= track.end_s
        or abs(norm(craft.truth.position_m) - _along(track, track.radii_m, now_s)) > STRAY_M
    ):
        _predict(track, craft)
    return math.exp(_along(track, track.logarithms, now_s + ahead_s))
