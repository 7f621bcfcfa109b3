import numpy as np
import pytest

from flightsw.fdir.gyros import check_gyros, gyro_checks
from flightsw.fdir.symptoms import Symptom
from flightsw.sensing.vectors import sense
from spacemath.vectors import ZERO
from tests.flightsw.fdir.support import FAULT_S, GYRO, WHEEL, Craft, swing

JUMP_RAD_S = np.radians([0.0, 3.0, 0.0])
BIASES_RAD_S = {"a": 0.0, "b": np.radians([0.5, -0.3, 0.2]), "c": np.radians([-0.2, 0.4, 0.1])}
GAINS = {"a": 1.0, "b": 1.02, "c": 0.98}


def rest(_time_s):
    return np.zeros(3), ZERO


def drift(rate, since_s):
    """Too slow for Euler's equation to show."""
    return rate + np.array([3e-5 * since_s, 0.0, 0.0])


def gyros(names, faults=None, motion=swing, span_s=85, period_s=0.25, has_attitude=False):
    """With twice their noise, and uncalibrated. From FAULT_S, one in `faults` reads `fault(rate, seconds since)`."""
    craft, faults = Craft(dict.fromkeys(names, GYRO) | {"wheel": WHEEL}, period_s), faults or {}
    checks, estimates = gyro_checks(craft.fdir, craft.sensing, craft.sample_checks), craft.computer.estimates
    for time_s in craft.ticks(span_s):
        rate, estimates.stored_momentum_N_m_s = motion(time_s)
        for name in names:
            read = faults[name](rate, time_s - FAULT_S) if name in faults and time_s >= FAULT_S else rate
            craft.give(name, GAINS[name] * read + BIASES_RAD_S[name] + craft.noise(2.0 * GYRO["noise_rad_s"]))
        sense(craft.sensing, craft.computer)
        if has_attitude:  # a filter, which learns the bias of the gyro in use
            estimates.attitude_valid, estimates.gyro_bias_rad_s = True, estimates.rate_rad_s - rate
        check_gyros(checks, craft.computer)
    return craft


@pytest.mark.parametrize(("names", "period_s"), [("a", 0.25), ("ab", 0.25), ("abc", 0.25), ("ab", 2.0)])
@pytest.mark.parametrize("motion", [rest, swing])
def test_healthy_gyros_raise_nothing_and_the_first_stays_in_use(names, period_s, motion):
    craft = gyros(names, motion=motion, period_s=period_s, span_s=500 * period_s)
    assert (craft.raised, craft.context.events, craft.sensing.gyro) == ({}, [], 0)


@pytest.mark.parametrize(("names", "faulty"), [("ab", "a"), ("ab", "b"), ("abc", "a"), ("abc", "c")])
@pytest.mark.parametrize("fault", [lambda rate, _: rate + JUMP_RAD_S, lambda rate, _: -rate], ids=["jump", "mirror"])
def test_the_gyro_that_fits_worse_is_outvoted(names, faulty, fault):
    craft = gyros(names, {faulty: fault})
    craft.assert_raised(faulty, Symptom.OUTVOTED, within_s=2.0)
    assert names[craft.sensing.gyro] != faulty


def test_the_first_bad_sample_is_already_kept_from_the_laws():
    craft = gyros("ab", {"a": lambda rate, _: rate + JUMP_RAD_S}, rest, span_s=FAULT_S)
    assert craft.computer.estimates.rate_rad_s == pytest.approx(ZERO, abs=1e-3)


def test_a_lone_gyro_that_jumps_misleads():
    gyros("a", {"a": lambda rate, _: rate + JUMP_RAD_S}, rest).assert_raised("a", Symptom.MISLEADS, within_s=0.5)


def test_the_filters_bias_shows_that_the_gyro_in_use_has_drifted():
    craft = gyros("ab", {"a": drift}, rest, span_s=300, has_attitude=True)
    craft.assert_raised("a", Symptom.OUTVOTED, within_s=240.0)


@pytest.mark.parametrize("faulty", "ab")
@pytest.mark.parametrize("slowed", [1, 4])
def test_with_no_attitude_a_slow_drift_is_announced_as_ambiguous_and_neither_is_blamed(faulty, slowed):
    craft = gyros("ab", {faulty: lambda rate, since_s: drift(rate, since_s / slowed)}, rest, span_s=500)
    assert craft.raised == {}
    assert craft.events("ambiguous") != []
    assert craft.computer.in_doubt_until_s > craft.computer.time_s
