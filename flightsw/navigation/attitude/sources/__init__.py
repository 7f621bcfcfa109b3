"""The kinds of sensor that correct the attitude filter. Each is one module, with `SHEETS` and `build`; see base.py."""

from flightsw.navigation.attitude.sources import horizon, magnetometer, star_tracker, sun

SOURCES = star_tracker, magnetometer, sun, horizon  # in the order in which a tick takes their samples
