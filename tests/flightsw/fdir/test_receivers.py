import math

import numpy as np
import pytest

from flightsw.fdir.receivers import DISPUTE_S, check_receivers, receiver_checks
from flightsw.fdir.symptoms import Symptom
from flightsw.navigation.orbit import BIAS_M, Receiver, gate_ratio
from spacemath.constants import EARTH_MU
from tests.flightsw.fdir.support import FAULT_S, Craft

SIGMA_M, SIGMA_M_S, RADIUS_M = 10.0, 0.05, 7e6
RATE_RAD_S = math.sqrt(EARTH_MU / RADIUS_M**3)


def orbit(time_s):
    cos, sin = math.cos(RATE_RAD_S * time_s), math.sin(RATE_RAD_S * time_s)
    return RADIUS_M * np.array([cos, sin, 0.0]), RADIUS_M * RATE_RAD_S * np.array([-sin, cos, 0.0])


def ahead(time_s):
    """Another true orbit, 7.5 km further along."""
    return orbit(time_s + 1.0)


def frozen(_time_s):
    return orbit(FAULT_S - 1.0)


def far_off(time_s):
    return orbit(time_s)[0] + np.array([3e5, 0.0, 0.0]), orbit(time_s)[1]


def receivers(**fixes):
    """Each has twice its noise, and from FAULT_S follows its function. A made-up filter holds `orbit` until it is reset."""
    craft, estimate, resets = Craft({name: {"type": "gnss"} for name in fixes}, period_s=1.0), orbit, []
    variances = {"position_variance": SIGMA_M**2, "velocity_variance": SIGMA_M_S**2}
    fitted = {name: Receiver(device=craft.devices[name], **variances) for name in fixes}
    checks = receiver_checks(craft.fdir, fitted.values())
    for time_s in craft.ticks(FAULT_S + 5.0 * DISPUTE_S):
        for name, receiver in fitted.items():
            if receiver.is_reset_asked:
                estimate, receiver.is_reset_asked = fixes[name], False
                resets.append((name, time_s))
            position, velocity = (fixes[name] if time_s >= FAULT_S else orbit)(time_s)
            receiver.position_m = position + craft.noise(2.0 * SIGMA_M)
            receiver.velocity_m_s, receiver.time_s = velocity + craft.noise(2.0 * SIGMA_M_S), time_s
            receiver.test_ratio = gate_ratio(receiver.position_m - estimate(time_s)[0], 3.0 * SIGMA_M**2, BIAS_M)
        check_receivers(checks, craft.computer)
    return craft, resets


def test_twice_the_noise_raises_nothing():
    craft, resets = receivers(a=orbit, b=orbit)
    assert (craft.raised, resets) == ({}, [])


@pytest.mark.parametrize("fault", [ahead, frozen, far_off])
def test_a_receiver_stays_out_while_another_confirms_the_orbit(fault):
    craft, resets = receivers(a=orbit, b=fault)
    craft.assert_raised("b", Symptom.DISAGREES, within_s=9.0)
    assert (craft.isolated(), resets) == ({"b"}, [])


@pytest.mark.parametrize("fault", [frozen, far_off])
def test_a_lone_receiver_whose_fixes_lie_on_no_orbit_never_prevails(fault):
    craft, resets = receivers(a=fault)
    craft.assert_raised("a", Symptom.DISAGREES, within_s=9.0)
    assert (craft.isolated(), resets) == ({"a"}, [])


def test_a_lone_receiver_whose_fixes_obey_gravity_resets_the_filter_and_is_cleared():
    craft, resets = receivers(a=ahead)
    assert resets == [("a", pytest.approx(FAULT_S + DISPUTE_S, abs=3.0))]
    assert ["not to blame" in event.message for event in craft.events("recovered")] == [True]
    assert craft.isolated() == set()
