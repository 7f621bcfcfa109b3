"""The measurements that correct the MEKF, and their cross-check."""

import math
from collections.abc import Sequence

from firmware_interfaces import datasheets
from firmware_interfaces.records import StarTrackerSample
from flightsw.build_context import BuildContext
from flightsw.device_state import Monitor, VectorSensor
from flightsw.navigation.settings import NavigationSettings
from flightsw.sensing import Sensing, vector_sensors
from spacemath.compiled import Record, kernel
from spacemath.rotations import Quat, conjugate
from spacemath.vectors import Mat3, Vec3, norm, reject, transpose

# An error that a data sheet leaves out lasts about this long, so samples in between tell nothing new about it.
ERROR_LASTS_S = 100.0
CROSS_CHECK_S = 3.0


class Measurement(Record):
    monitor: Monitor
    blind_axis: Vec3  # a turn about this leaves it unmoved; zero for a star tracker
    agreed_s: float = -math.inf
    slack_rad: float  # how far wrong the estimate could then have been without its noticing
    disputed_since_s: float = math.inf


class Tracker(Measurement):
    sample: StarTrackerSample
    from_body: Quat
    axes: Mat3  # its own, in body axes
    variance: Vec3


class VectorMeasurement(Measurement):
    """A magnetometer or a Sun sensor: one direction, in its own unit."""

    sensor: VectorSensor
    is_magnetometer: bool
    lasting_variance: float
    samples_per_error: float


def build_trackers(context: BuildContext) -> list[Tracker]:
    return [
        Tracker(
            monitor=context.monitors[name],
            sample=context.sample(name),
            from_body=conjugate(sheet.mounting_wxyz),
            axes=transpose(sheet.to_body),
            variance=[max(variance, 1e-18) for variance in sheet.variance(context.period_s)],
        )
        for name, sheet in context.config.all_of(datasheets.StarTracker).items()
    ]


def build_vector_measurements(
    context: BuildContext, sensing: Sensing, settings: NavigationSettings
) -> list[VectorMeasurement]:
    magnetometers = sensing.magnetometers if context.config.world.magnetic_field != "none" else []
    return [
        VectorMeasurement(
            monitor=sensor.monitor,
            sensor=sensor,
            is_magnetometer=sensors is magnetometers,
            lasting_variance=uncertainty**2,
            samples_per_error=ERROR_LASTS_S / sensor.interval_s,
        )
        for sensors, uncertainty in (
            (magnetometers, settings.field_uncertainty_T),
            (vector_sensors(context, datasheets.SunSensor), settings.sun_uncertainty_rad),
        )
        for sensor in sensors
    ]


@kernel
def is_cross_checked(measurements: Sequence[Measurement], error: Vec3, time_s: float) -> bool:
    """Whether a healthy sensor would have noticed this error in the estimate, and has not."""
    for measurement in measurements:  # kernels have no generators
        if (
            measurement.monitor.healthy
            and measurement.disputed_since_s > time_s
            and time_s - measurement.agreed_s < CROSS_CHECK_S
            and norm(reject(error, measurement.blind_axis)) > measurement.slack_rad
        ):
            return True
    return False
