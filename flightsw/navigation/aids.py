"""The sensors that correct the attitude, and what each says about it."""

import math
from collections.abc import Sequence

from firmware_interfaces import datasheets
from firmware_interfaces.records import StarTrackerSample
from flightsw.health import Monitor
from flightsw.navigation.settings import NavigationSettings
from flightsw.sensing import Sensing, VectorSensor, vector_sensors
from flightsw.workshop import Workshop
from spacemath.compiled import Record, kernel
from spacemath.rotations import Quat, conjugate
from spacemath.vectors import Mat3, Vec3, norm, reject, transpose

# An error that a data sheet leaves out lasts about this long, so samples in between tell nothing new about it.
ERROR_LASTS_S = 100.0
WITNESS_S = 3.0


class Aid(Record):
    monitor: Monitor
    blind_axis: Vec3  # a turn about this leaves it unmoved; zero for a star tracker
    agreed_s: float = -math.inf
    slack_rad: float  # how far wrong the estimate could then have been without its noticing
    disputed_since_s: float = math.inf


class Tracker(Aid):
    sample: StarTrackerSample
    from_body: Quat
    axes: Mat3  # its own, in body axes
    variance: Vec3


class Compass(Aid):
    """A magnetometer or a Sun sensor: one direction, in its own unit."""

    sensor: VectorSensor
    is_magnetometer: bool
    lasting_variance: float
    samples_per_error: float


def build_trackers(shop: Workshop) -> list[Tracker]:
    return [
        Tracker(
            monitor=shop.monitors[name],
            sample=shop.sample(name),
            from_body=conjugate(sheet.mounting_wxyz),
            axes=transpose(sheet.to_body),
            variance=[max(variance, 1e-18) for variance in sheet.variance(shop.period_s)],
        )
        for name, sheet in shop.briefing.all_of(datasheets.StarTracker).items()
    ]


def build_compasses(shop: Workshop, sensing: Sensing, settings: NavigationSettings) -> list[Compass]:
    magnetometers = sensing.magnetometers if shop.briefing.world.magnetic_field != "none" else []
    return [
        Compass(
            monitor=sensor.monitor,
            sensor=sensor,
            is_magnetometer=sensors is magnetometers,
            lasting_variance=uncertainty**2,
            samples_per_error=ERROR_LASTS_S / sensor.interval_s,
        )
        for sensors, uncertainty in (
            (magnetometers, settings.field_uncertainty_T),
            (vector_sensors(shop, datasheets.SunSensor), settings.sun_uncertainty_rad),
        )
        for sensor in sensors
    ]


@kernel
def has_witness(aids: Sequence[Aid], error: Vec3, time_s: float) -> bool:
    """Whether a healthy sensor would have noticed this error in the estimate, and has not."""
    for aid in aids:  # kernels have no generators
        if (
            aid.monitor.healthy
            and aid.disputed_since_s > time_s
            and time_s - aid.agreed_s < WITNESS_S
            and norm(reject(error, aid.blind_axis)) > aid.slack_rad
        ):
            return True
    return False
