"""Each device's own stream of random numbers, and the error model that all of them share."""

import hashlib
import math

import numpy as np

from firmware_interfaces.datasheets import Datasheet
from spacemath.compiled import Callback, Floats, Record, Task, kernel, run
from spacemath.rotations import from_rotation_vector, to_matrix
from spacemath.settings import Settings, SignedPerAxis, Vector
from spacemath.vectors import ZERO, Mat3, Vec3, add, clamp, matvec, per_axis

_BLOCK = 3 * 2048


def generator(seed: int, name: str) -> np.random.Generator:
    """Keyed by name, so that adding a device changes no other's numbers."""
    key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:16], "little")
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence([seed, key])))


class Stream(Record):
    """Standard normal numbers, drawn by numpy a block at a time."""

    block: Floats
    used: int
    refill: Task


def stream(seed: int, name: str) -> Stream:
    source, block = generator(seed, name), np.zeros(_BLOCK)

    def refill() -> None:
        source.standard_normal(out=block)

    return Stream(block=block, used=_BLOCK, refill=Callback(refill))


@kernel
def _take(source: Stream, count: int) -> int:
    """Where in the block the next `count` numbers are."""
    if source.used + count > _BLOCK:
        run(source.refill, source)
        source.used = 0
    source.used += count
    return source.used - count


@kernel
def draw_one(source: Stream, sigma: float) -> float:
    return source.block[_take(source, 1)] * sigma if sigma != 0.0 else 0.0


@kernel
def draw(source: Stream, sigma: Vec3) -> Vec3:
    if sigma[0] + sigma[1] + sigma[2] == 0.0:
        return ZERO
    at = _take(source, 3)
    return per_axis((source.block[at], source.block[at + 1], source.block[at + 2]), sigma)


class Biased(Settings):
    bias: SignedPerAxis = ZERO
    """The bias at the start, per axis."""


class Distorted(Biased):
    scale_error: SignedPerAxis = ZERO
    """The share by which each axis is too large."""
    misalignment_rad: Vector = ZERO
    """The turn from the nominal axes to the true ones, as a rotation vector."""

    def distortion(self) -> Mat3:
        """Takes a vector in the nominal device axes to what the real ones see."""
        x, y, z = np.diag(np.add(1.0, self.scale_error)) @ np.transpose(
            to_matrix(from_rotation_vector(self.misalignment_rad))
        )
        return tuple(x), tuple(y), tuple(z)


class ErrorModel(Record):
    gain: Mat3  # mounting, misalignment and scale
    bias: Vec3
    walk_step: Vec3
    noise: Vec3
    resolution: float
    range: float
    source: Stream


def error_model(sheet: Datasheet, bias: Vec3, gain: Mat3 | Floats, interval_s: float, source: Stream) -> ErrorModel:
    return ErrorModel(
        gain=gain,
        bias=bias,
        walk_step=np.multiply(sheet.bias_walk, math.sqrt(interval_s)),
        noise=sheet.white_noise(interval_s),
        resolution=sheet.resolution,
        range=getattr(sheet, "range", None) or math.inf,
        source=source,
    )


@kernel
def random_error(errors: ErrorModel) -> Vec3:
    """The next sample's bias and white noise."""
    step = draw(errors.source, errors.walk_step)
    mean_bias = add(errors.bias, per_axis(step, (0.5, 0.5, 0.5)))
    errors.bias = add(errors.bias, step)
    return add(mean_bias, draw(errors.source, errors.noise))


@kernel
def digitise(errors: ErrorModel, value: float) -> float:
    if errors.resolution > 0.0:
        value = errors.resolution * np.rint(value / errors.resolution)
    return clamp(value, -errors.range, errors.range)


@kernel
def corrupt(errors: ErrorModel, true: Vec3) -> Vec3:
    """gain · true + bias + noise, rounded to the resolution and clipped to the range."""
    x, y, z = add(matvec(errors.gain, true), random_error(errors))
    return digitise(errors, x), digitise(errors, y), digitise(errors, z)


@kernel
def corrupt_one(errors: ErrorModel, true: float) -> float:
    """The same for a single value, by the errors of the first axis."""
    step, bias = draw_one(errors.source, errors.walk_step[0]), errors.bias[0]
    errors.bias = bias + step, 0.0, 0.0
    return digitise(errors, errors.gain[0][0] * true + bias + 0.5 * step + draw_one(errors.source, errors.noise[0]))
