"""The attitude by the gyro alone, in a frame of its own. It tells how the craft has turned since any recent sample."""

from flightsw.sensing import VectorSensor
from spacemath.compiled import Floats, Record, kernel
from spacemath.rotations import NO_ROTATION, Quat, conjugate, multiply, normalised, turned
from spacemath.vectors import Vec3, add, add_scaled, cross, scale, sub


class Reckoning(Record):
    attitude: Quat = NO_ROTATION  # now
    sampled: Quat = NO_ROTATION  # at the gyro's last sample
    sampled_s: float
    sampled_rate: Vec3  # with the bias still in it
    history: Floats  # the attitude at each of the last ticks, as a ring
    tick: int


@kernel
def take_rate(reckoning: Reckoning, rate: Vec3, time_s: float, bias: Vec3) -> None:
    """Integrate up to a sample, for a rate that changed evenly since the last."""
    span_s, before, after = time_s - reckoning.sampled_s, sub(reckoning.sampled_rate, bias), sub(rate, bias)
    turn = add_scaled(scale(add(before, after), 0.5 * span_s), cross(before, after), span_s * span_s / 12.0)
    reckoning.sampled = normalised(turned(reckoning.sampled, turn))
    reckoning.sampled_s, reckoning.sampled_rate = time_s, rate


@kernel
def follow_gyro(reckoning: Reckoning, gyro: VectorSensor, bias: Vec3) -> None:
    if gyro.time_s > reckoning.sampled_s or gyro.time_s == 0.0:
        take_rate(reckoning, gyro.value, gyro.time_s, bias)


@kernel
def reckon(reckoning: Reckoning, tick: int, time_s: float, bias: Vec3) -> Quat:
    """Carry on from the last sample until now. Returns the turn since the last call."""
    earlier, ring = reckoning.attitude, reckoning.history
    reckoning.attitude = reckoning.sampled
    if time_s > reckoning.sampled_s:
        reckoning.attitude = turned(
            reckoning.sampled, scale(sub(reckoning.sampled_rate, bias), time_s - reckoning.sampled_s)
        )
    slots = len(ring) // 4
    if slots > 1:
        for passed in range(max(tick - slots + 1, min(reckoning.tick + 1, tick)), tick + 1):
            at = 4 * (passed % slots)
            ring[at], ring[at + 1], ring[at + 2], ring[at + 3] = reckoning.attitude
    reckoning.tick = tick
    return multiply(conjugate(earlier), reckoning.attitude)


@kernel
def turn_since(reckoning: Reckoning, age_s: float, period_s: float) -> Quat:
    """Takes vectors from the body axes of `age_s` ago to those of now."""
    ring = reckoning.history
    ticks = min(int(age_s / period_s + 0.5), len(ring) // 4 - 1, reckoning.tick)
    if ticks <= 0:
        return NO_ROTATION
    at = 4 * ((reckoning.tick - ticks) % (len(ring) // 4))
    return multiply(conjugate(reckoning.attitude), (ring[at], ring[at + 1], ring[at + 2], ring[at + 3]))
