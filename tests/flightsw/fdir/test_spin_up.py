import math

import numpy as np
import pytest

from flightsw.actuators.coils import build_coils
from flightsw.fdir.spin_up import build_spin_up, watch_spin_up
from flightsw.fdir.symptoms import Symptom
from flightsw.sensing.vectors import sense
from spacemath.vectors import ZERO
from tests.flightsw.fdir.support import COILS, FAULT_S, GYRO, INERTIA, MAGNETOMETER, Craft

FIELD_T, DEMAND_A_M2 = 3e-5, (0.1, 0.0, 0.0)


def detumble(start_deg_s, gain_deg_s2, cause="coils", period_s=0.5, span_s=160):
    """A spin about x, which changes from FAULT_S. The sensors have twice their noise."""
    craft = Craft({"coils": COILS, "gyro": GYRO, "a": MAGNETOMETER, "b": MAGNETOMETER}, period_s)
    watch = build_spin_up(craft.fdir, craft.sensing, build_coils(craft.context, craft.cycle).array, 0.0)
    computer, angle = craft.computer, 0.0
    for time_s in craft.ticks(span_s):
        gained = math.radians(gain_deg_s2) * max(0.0, time_s - FAULT_S)
        rate = math.radians(start_deg_s) + gained
        angle += (rate - gained * (cause == "gyro's bias")) * period_s
        computer.estimates.stored_momentum_N_m_s = (-INERTIA[0, 0] * gained * (cause == "wheels"), 0.0, 0.0)
        computer.stray_dipole_A_m2 = (0.2 * (cause == "stuck coil"), 0.0, 0.0)
        craft.give("gyro", np.array([rate, 0.0, 0.0]) + craft.noise(2.0 * GYRO["noise_rad_s"]))
        for name in "ab":
            field = FIELD_T * np.array([0.0, math.cos(angle), -math.sin(angle)])
            craft.give(name, field + craft.noise(2.0 * MAGNETOMETER["noise_T"]))
        sense(craft.sensing, computer)
        computer.demand.dipole_A_m2 = DEMAND_A_M2
        watch_spin_up(watch, computer)
    return craft


@pytest.mark.parametrize(("start_deg_s", "gain_deg_s2"), [(0, 0.0), (10, 0.0), (10, -0.05), (100, -0.05)])
@pytest.mark.parametrize("period_s", [0.25, 2.0])
def test_a_steady_or_falling_rate_raises_nothing(start_deg_s, gain_deg_s2, period_s):
    craft = detumble(start_deg_s, gain_deg_s2, period_s=period_s)
    assert (craft.raised, craft.context.events) == ({}, [])
    assert craft.computer.demand.dipole_A_m2 == DEMAND_A_M2


def test_a_rising_rate_is_blamed_on_the_magnetometer_in_use_and_the_next_takes_over():
    craft = detumble(5, 0.05, span_s=140)
    craft.assert_raised("a", Symptom.SPINS_UP, after_s=FAULT_S + 30.0, within_s=50.0)  # 1.5°/s takes 30 s
    assert craft.sensing.magnetometer == 1


@pytest.mark.parametrize("cause", ["gyro's bias", "wheels", "stuck coil"])
def test_a_rise_with_another_cause_raises_nothing(cause):
    assert detumble(5, 0.05, cause).raised == {}


def test_a_rise_that_is_too_fast_for_the_period_stops_the_coils_and_blames_nothing():
    craft = detumble(45, 0.1, period_s=2.0, span_s=200)
    assert craft.raised == {}
    assert ["too fast" in event.message for event in craft.events("warning")] == [True]
    assert craft.computer.demand.dipole_A_m2 == ZERO
