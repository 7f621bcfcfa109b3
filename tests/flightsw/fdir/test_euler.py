import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flightsw.fdir.euler import euler_fit, follow_euler
from flightsw.fdir.gyros import MISFIT_RAD_S, RUNAWAY_RAD_S
from flightsw.sensing.vectors import sense
from spacemath.vectors import ZERO
from tests.flightsw.fdir.support import FAULT_S, GYRO, INERTIA, Craft, swing

TURN = Rotation.from_rotvec(np.radians([3.0, 4.0, 0.0])).as_matrix()
WRONG_INERTIA = TURN @ (INERTIA * [1.1, 0.95, 0.9]) @ TURN.T


def tumble(rate_deg_s):
    """Free of torque. The craft is symmetric about z, so its rate goes round that axis."""
    across, along = math.radians(rate_deg_s) * 0.8, math.radians(rate_deg_s) * 0.6
    nutation = (INERTIA[2, 2] / INERTIA[0, 0] - 1.0) * along
    return lambda t: (np.array([across * math.cos(nutation * t), across * math.sin(nutation * t), along]), ZERO)


def worst_unexplained(motion, fault=None, inertia=WRONG_INERTIA, period_s=0.25, torque=ZERO):
    """Of a gyro with twice its noise, which from FAULT_S reads `fault(rate)`."""
    craft, worst = Craft({"gyro": GYRO}, period_s, inertia), 0.0
    fit = euler_fit(craft.sensing.gyros[0], inertia, lag_s=0.0)
    for time_s in craft.ticks(90):
        rate, craft.computer.estimates.stored_momentum_N_m_s = motion(time_s)
        rate = fault(rate) if fault and time_s >= FAULT_S else rate
        craft.give("gyro", rate + craft.noise(2.0 * GYRO["noise_rad_s"]))
        sense(craft.sensing, craft.computer)
        follow_euler(fit, torque, craft.computer)
        worst = max(worst, fit.unexplained_rad_s)
    return worst


@pytest.mark.parametrize("period_s", [0.1, 0.5, 2.0])
@pytest.mark.parametrize("motion", [swing, tumble(0), tumble(5), tumble(30)], ids=["swing", "rest", "5°/s", "30°/s"])
def test_a_healthy_gyro_fits_although_the_inertia_is_10_percent_and_5_degrees_wrong(motion, period_s):
    assert worst_unexplained(motion, period_s=period_s) < MISFIT_RAD_S


def test_a_healthy_gyro_fits_a_fast_tumble():
    assert worst_unexplained(tumble(100)) < MISFIT_RAD_S


def test_a_change_of_rate_fits_only_if_its_torque_is_known():
    def pushed(time_s):
        return np.array([0.0, 0.0, 1e-4 / INERTIA[2, 2] * time_s]), ZERO

    assert worst_unexplained(pushed, inertia=INERTIA, torque=(0.0, 0.0, 1e-4)) < MISFIT_RAD_S
    assert worst_unexplained(pushed, inertia=INERTIA) > RUNAWAY_RAD_S


def test_a_jump_is_unexplained_by_its_own_size():
    jump = np.radians([0.0, 3.0, 0.0])
    assert worst_unexplained(tumble(0), lambda rate: rate + jump) == pytest.approx(jump[1], rel=0.05)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("gain", [0.0, -1.0])
def test_an_axis_that_misses_or_mirrors_what_the_wheels_did_does_not_fit(axis, gain):
    gains = np.where(np.arange(3) == axis, gain, 1.0)
    assert worst_unexplained(swing, lambda rate: rate * gains, INERTIA) > MISFIT_RAD_S
