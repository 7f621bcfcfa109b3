import math

import numpy as np
import pytest

from flightsw.fdir.symptoms import Symptom
from tests.flightsw.fdir.support import FAULT_S, GYRO, MAGNETOMETER, WHEEL, Craft

FIELD_T = np.array([2e-5, -1e-5, 3e-5])


def magnetometers(fault, sigma_T=1e-7, sheet=MAGNETOMETER, span_s=90, **settings):
    """Two in a steady field. From FAULT_S, `fault(craft, reading)` gives the samples of "a"."""
    craft = Craft({"a": sheet, "b": sheet}, **settings)
    step_T = sheet.get("resolution_T", 1e-20)
    for time_s in craft.ticks(span_s):
        for name in "ab":
            reading = np.round((FIELD_T + craft.noise(sigma_T)) / step_T) * step_T
            if fault and name == "a" and time_s >= FAULT_S:
                fault(craft, reading)
            else:
                craft.give(name, reading)
    return craft


@pytest.mark.parametrize("resolution_T", [1e-9, 9e-8, 1e-6])
@pytest.mark.parametrize("sigma_T", [0.5e-7, 2e-7])
def test_half_or_twice_the_noise_raises_nothing_however_coarse_the_steps(sigma_T, resolution_T):
    craft = magnetometers(None, sigma_T, MAGNETOMETER | {"resolution_T": resolution_T}, span_s=300)
    assert craft.raised == {}
    assert craft.devices["a"].fresh


@pytest.mark.parametrize("error_T", [2e-4, math.nan, math.inf])
def test_an_impossible_field_is_implausible_and_is_not_passed_on(error_T):
    craft = magnetometers(lambda craft, reading: craft.give("a", reading + error_T), span_s=FAULT_S + 2)
    craft.assert_raised("a", Symptom.IMPLAUSIBLE, within_s=0.5)
    assert not craft.devices["a"].fresh


@pytest.mark.parametrize(("every", "expected"), [(20, set()), (5, {("a", Symptom.IMPLAUSIBLE)})])
def test_spikes_are_a_fault_only_if_they_are_frequent(every, expected):
    def spike(craft, reading):
        craft.give("a", reading + 2e-4 * (round(craft.computer.time_s / craft.period_s) % every == 0))

    assert set(magnetometers(spike).raised) == expected


@pytest.mark.parametrize(("spoilt", "expected"), [(0.25, set()), (0.0, {("a", Symptom.IMPLAUSIBLE)})])
def test_a_magnetometer_may_read_anything_while_the_coils_are_on(spoilt, expected):
    def swamp(craft, reading):
        craft.give("a", reading + 2e-4 * (craft.computer.time_s % 0.5 == spoilt))

    assert set(magnetometers(swamp, quiet_s=0.2).raised) == expected  # they rest before every other sample


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(lambda craft, _: craft.give_nothing("a"), id="silent"),
        pytest.param(lambda craft, reading: craft.give("a", reading, valid=False), id="invalid"),
        pytest.param(lambda craft, reading: craft.give("a", reading, age_s=5.0), id="late"),
    ],
)
def test_no_new_sample_for_three_intervals_and_a_second_is_stale(fault):
    magnetometers(fault).assert_raised("a", Symptom.STALE, after_s=FAULT_S + 1.5, within_s=0.5)


def test_neither_a_slow_sensor_nor_a_blind_one_is_stale():
    craft = Craft({"slow": GYRO | {"rate_hz": 0.2}, "sun": {"type": "sun_sensor", "noise_rad": 0.01}})
    for time_s in craft.ticks(60):
        craft.give("sun", 0.0, valid=False)
        if time_s % 5.0 == 0.0:
            craft.give("slow", craft.noise(2e-4))
        else:
            craft.give_nothing("slow")
    assert craft.raised == {}


def test_a_frozen_reading_is_stuck():
    magnetometers(lambda craft, _: craft.give("a", FIELD_T)).assert_raised("a", Symptom.STUCK, within_s=3.0)


def test_one_frozen_axis_is_stuck():
    craft = magnetometers(lambda craft, reading: craft.give("a", reading * [1, 0, 1]))
    craft.assert_raised("a", Symptom.STUCK, within_s=9.0)


def test_an_axis_that_clips_and_a_wheel_at_rest_may_repeat_themselves():
    craft = Craft({"gyro": GYRO | {"range_rad_s": 1.0}, "wheel": WHEEL})
    for _ in craft.ticks(60):
        craft.give("gyro", [1.0, *craft.noise(1e-4, 2)])
        craft.give("wheel", 0.0)
    assert craft.raised == {}


def test_a_check_that_is_off_raises_nothing():
    assert magnetometers(lambda craft, _: craft.give("a", FIELD_T), off=["stuck"]).raised == {}
