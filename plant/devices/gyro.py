"""A three-axis rate gyro."""

import math
from collections.abc import Sequence

from firmware_interfaces import datasheets
from firmware_interfaces.records import GyroSample
from plant.craft import Craft
from plant.devices.base import Behaviour, DeviceContext, DeviceModel
from plant.noise import Distorted, ErrorModel, Stream, corrupt, draw
from spacemath.compiled import Record, Task, kernel
from spacemath.vectors import Vec3, add, add_scaled

# Flicker noise, as equal Gauss-Markov processes a decade apart. Their Allan variance is then 2·ln 2 / ln 10 of each one's.
FLICKER_TIMES_S = 0.3, 3.0, 30.0, 300.0, 3000.0, 30000.0
FLICKER_SIGMA = math.sqrt(math.log(10.0) / (2.0 * math.log(2.0)))


class Wander(Record):
    value: Vec3
    kept: float  # from one sample to the next
    step: Vec3


class Gyro(Record):
    reading: GyroSample
    errors: ErrorModel
    flicker: Sequence[Wander]
    flicker_source: Stream
    bias_rad_s: Vec3


@kernel
def measure(sensor: Gyro, craft: Craft) -> None:
    for wander in sensor.flicker:
        change = add_scaled(draw(sensor.flicker_source, wander.step), wander.value, wander.kept - 1.0)
        wander.value, sensor.errors.bias = add(wander.value, change), add(sensor.errors.bias, change)
    sensor.reading.rate_rad_s = corrupt(sensor.errors, craft.truth.rate_rad_s)
    sensor.bias_rad_s = sensor.errors.bias


class Model(datasheets.Gyro, DeviceModel, Distorted):
    def fault_size(self) -> float:
        return 0.01

    def build(self, context: DeviceContext) -> Behaviour:
        gyro = Gyro(reading=context.reading, errors=self.errors(context, self.to_body))
        if self.bias_instability_rad_s:
            sigma = FLICKER_SIGMA * self.bias_instability_rad_s
            kept = [math.exp(-context.interval_s / each) for each in FLICKER_TIMES_S if each > context.interval_s / 2.0]
            gyro.flicker = [Wander(kept=each, step=[sigma * math.sqrt(1.0 - each**2)] * 3) for each in kept]
            gyro.flicker_source = context.stream(" flicker")
        return Behaviour(Task(measure, gyro), truth=[(gyro, "bias_rad_s")])
