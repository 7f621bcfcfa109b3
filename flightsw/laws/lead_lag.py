"""Somov's discrete law: a filtered lead-lag on the angle alone, with the reference's motion fed forward."""

import math
from typing import Any

import numpy as np

from flightsw.core.computer import Computer
from flightsw.core.rigid_body import torque_for
from flightsw.laws.base import TorqueLaw
from flightsw.laws.pd import Pd
from spacemath.compiled import Floats, Record, Task, kernel
from spacemath.rotations import vector_part
from spacemath.settings import Positive
from spacemath.vectors import Vec3, add, add_scaled, cross, scale, sub


class Filter(Record):
    smoothing: float  # the share of the way that the low-pass goes each tick
    b: float
    c: float
    k: float
    p: float
    damping_per_s: float
    running_s: float = -math.inf
    error: Vec3
    g: Vec3


@kernel
def lead_lag(law: Filter, computer: Computer) -> None:
    """g[k+1] = B·g + C·e, m = K(g + P·e) and u = ω × G + J(Cε_p + Cω_p × ω + m), where e is −4σ, filtered."""
    state = computer.estimates
    correction = scale(state.rate_error_rad_s, -law.damping_per_s)  # with no angle to work on, only damp the rate
    if state.error_valid:
        error = scale(vector_part(state.attitude_error), -4.0 / (1.0 + state.attitude_error[0]))
        if computer.time_s - law.running_s > 1.5 * computer.period_s:
            law.error, law.g = error, scale(error, law.c / (1.0 - law.b))
        law.running_s, law.error = computer.time_s, add_scaled(law.error, sub(error, law.error), law.smoothing)
        correction = scale(add_scaled(law.g, law.error, law.p), law.k)
        law.g = add_scaled(scale(law.g, law.b), law.error, law.c)
    torque = torque_for(computer.inertia, state.rate_rad_s, add(state.reference_acceleration_rad_s2, correction))
    computer.demand.torque_N_m = add(torque, cross(state.rate_error_rad_s, state.stored_momentum_N_m_s))
    computer.wants_torque = state.rate_valid


class LeadLag(TorqueLaw):
    """K(1 + s/zero)/(1 + s/pole) by Tustin's rule, after a first-order low-pass."""

    gain_per_s2: Positive | None = None
    """K in K(1 + s/zero)/(1 + s/pole)."""
    zero_per_s: Positive | None = None
    """That zero."""
    pole_per_s: Positive | None = None
    """That pole."""
    filter_per_s: Positive | None = None
    """The corner of the low-pass before it."""

    def gains_for(self, attitude_per_s: Floats, rate_per_s: Floats, inertia: Floats) -> dict[str, Any]:
        zero, crossover = float(attitude_per_s.min()), float(rate_per_s.min())
        return {
            "gain_per_s2": zero * crossover,
            "zero_per_s": zero,
            "pole_per_s": 8.0 * crossover,
            "filter_per_s": 16.0 * crossover,
        }

    def _numbers(self) -> tuple[float, float, float, float]:
        assert self.gain_per_s2 and self.zero_per_s and self.pole_per_s and self.filter_per_s
        return self.gain_per_s2, self.zero_per_s, self.pole_per_s, self.filter_per_s

    def without_memory(self, inertia: Floats) -> tuple[TorqueLaw, float]:
        gain, zero, pole, smoothing = self._numbers()
        return Pd().filled(
            Pd().gains_for(np.full(3, zero), np.full(3, gain / zero), inertia)
        ), 1.0 / pole + 1.0 / smoothing

    def coefficients(self, period_s: float) -> Filter:
        gain, zero, pole, smoothing = self._numbers()
        lead, lag = 2.0 / (zero * period_s), 2.0 / (pole * period_s)
        b, p = (lag - 1.0) / (lag + 1.0), (lead + 1.0) / (lag + 1.0)
        return Filter(
            smoothing=1.0 - math.exp(-smoothing * period_s),
            b=b,
            c=(1.0 - p) * (1.0 - b),
            k=gain,
            p=p,
            damping_per_s=gain / zero,
        )

    def build(self, period_s: float) -> Task:
        return Task(lead_lag, self.coefficients(period_s))
