"""Gyro propagation: the attitude by the gyro alone, in a frame of its own. It tells how the craft has turned since any recent sample."""

from flightsw.sensing.vectors import VectorSensor
from spacemath.compiled import Floats, Record, kernel
from spacemath.rotations import NO_ROTATION, Quat, conjugate, multiply, normalised, turned
from spacemath.vectors import Vec3, add, add_scaled, cross, scale, sub


class GyroPropagation(Record):
    attitude: Quat = NO_ROTATION  # now
    sampled: Quat = NO_ROTATION  # at the gyro's last sample
    sampled_s: float
    sampled_rate: Vec3  # with the bias still in it
    history: Floats  # the attitude at each of the last ticks, as a ring
    tick: int


@kernel
def take_rate(propagation: GyroPropagation, rate: Vec3, time_s: float, bias: Vec3) -> None:
    """Integrate up to a sample, for a rate that changed evenly since the last."""
    span_s, before, after = time_s - propagation.sampled_s, sub(propagation.sampled_rate, bias), sub(rate, bias)
    turn = add_scaled(scale(add(before, after), 0.5 * span_s), cross(before, after), span_s * span_s / 12.0)
    propagation.sampled = normalised(turned(propagation.sampled, turn))
    propagation.sampled_s, propagation.sampled_rate = time_s, rate


@kernel
def follow_gyro(propagation: GyroPropagation, gyro: VectorSensor, bias: Vec3) -> None:
    if gyro.time_s > propagation.sampled_s or gyro.time_s == 0.0:
        take_rate(propagation, gyro.value, gyro.time_s, bias)


@kernel
def propagate_to_now(propagation: GyroPropagation, tick: int, time_s: float, bias: Vec3) -> Quat:
    """Carry on from the last sample until now. Returns the turn since the last call."""
    earlier, ring = propagation.attitude, propagation.history
    propagation.attitude = propagation.sampled
    if time_s > propagation.sampled_s:
        propagation.attitude = turned(
            propagation.sampled, scale(sub(propagation.sampled_rate, bias), time_s - propagation.sampled_s)
        )
    slots = len(ring) // 4
    if slots > 1:
        for passed in range(max(tick - slots + 1, min(propagation.tick + 1, tick)), tick + 1):
            at = 4 * (passed % slots)
            ring[at], ring[at + 1], ring[at + 2], ring[at + 3] = propagation.attitude
    propagation.tick = tick
    return multiply(conjugate(earlier), propagation.attitude)


@kernel
def turn_since(propagation: GyroPropagation, age_s: float, period_s: float) -> Quat:
    """Takes vectors from the body axes of `age_s` ago to those of now."""
    ring = propagation.history
    ticks = min(int(age_s / period_s + 0.5), len(ring) // 4 - 1, propagation.tick)
    if ticks <= 0:
        return NO_ROTATION
    at = 4 * ((propagation.tick - ticks) % (len(ring) // 4))
    return multiply(conjugate(propagation.attitude), (ring[at], ring[at + 1], ring[at + 2], ring[at + 3]))
