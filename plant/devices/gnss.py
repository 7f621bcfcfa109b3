"""A GNSS receiver, whose antenna looks along its z axis."""

import math

from firmware_interfaces import datasheets
from firmware_interfaces.records import GnssSample
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.noise import ErrorModel, corrupt, draw
from spacemath.compiled import Record, Task, kernel
from spacemath.ephemeris import ground_velocity, to_earth_fixed
from spacemath.rotations import rotate
from spacemath.settings import NonNegative
from spacemath.timescales import GPS_WEEK_S
from spacemath.vectors import Z_AXIS, Vec3, add, dot, matvec, norm, sub


class Gnss(Record):
    reading: GnssSample
    errors: ErrorModel
    velocity_noise_m_s: Vec3
    antenna: Vec3
    edge_cosine: float
    first_fix_s: float


@kernel
def fix(sensor: Gnss, craft: Craft, time_s: float) -> None:
    truth, reading, ephemeris = craft.truth, sensor.reading, craft.ephemeris
    earth = to_earth_fixed(ephemeris, time_s)
    over_ground = sub(truth.velocity_m_s, ground_velocity(ephemeris, truth.position_m))
    reading.position_m = corrupt(sensor.errors, matvec(earth, truth.position_m))
    reading.velocity_m_s = add(matvec(earth, over_ground), draw(sensor.errors.source, sensor.velocity_noise_m_s))
    reading.gps_week = math.floor((ephemeris.gps_epoch_s + time_s) / GPS_WEEK_S)
    reading.gps_time_of_week_s = ephemeris.gps_epoch_s - reading.gps_week * GPS_WEEK_S + time_s


@kernel
def measure(sensor: Gnss, craft: Craft) -> None:
    truth = craft.truth
    upward = dot(rotate(truth.attitude, sensor.antenna), truth.position_m)
    sensor.reading.valid = craft.time_s >= sensor.first_fix_s and upward >= sensor.edge_cosine * norm(truth.position_m)
    if sensor.reading.valid:
        fix(sensor, craft, craft.time_s)


class Model(datasheets.Gnss, DeviceModel):
    time_to_first_fix_s: NonNegative = 0.0
    """It gives no fix before this time."""
    half_angle_rad: datasheets.HalfAngle | None = None
    """It gives no fix unless its antenna points this near the zenith."""

    def fault_size(self) -> float:
        return 1000.0

    def build(self, context: DeviceContext) -> Behaviour:
        sensor = Gnss(
            reading=context.reading,
            errors=self.errors(context),
            velocity_noise_m_s=self.velocity_noise_m_s,
            antenna=rotate(self.mounting_wxyz, Z_AXIS),
            edge_cosine=-math.inf if self.half_angle_rad is None else math.cos(self.half_angle_rad),
            first_fix_s=self.time_to_first_fix_s,
        )
        return Behaviour(Task(measure, sensor))
