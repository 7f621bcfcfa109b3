import math

import numpy as np
import pytest

from flightsw.actuators.cmgs import build_cmgs
from flightsw.fdir.rotors import check_rotors, rotor_checks
from flightsw.fdir.symptoms import Symptom
from spacemath.relative import wrapped
from tests.flightsw.fdir.support import FAULT_S, WHEEL, Craft

LIMIT_N_M = WHEEL["max_torque_N_m"]
CLUSTER = {"type": "cmg_cluster", "layout": "pyramid", "momentum_N_m_s": 0.01, "max_rate_rad_s": 1, "noise_rad": 1e-3}


def wheels(fault=None, period_s=0.25, effort=0.5, span_s=85, rate_hz=None):
    """Two with twice their noise, some friction and a gain 10% low. From FAULT_S, "a" gives `fault(command)`."""
    craft = Craft(dict.fromkeys("ab", WHEEL | {"rate_hz": rate_hz}), period_s)
    checks, speeds = rotor_checks(craft.fdir, build_cmgs(craft.context)), dict.fromkeys("ab", 100.0)
    for time_s in craft.ticks(span_s):
        for name in "ab":
            command = craft.context.command(name)
            command.torque_N_m = effort * LIMIT_N_M * math.cos(0.2 * time_s) * craft.devices[name].healthy
            torque = 0.9 * command.torque_N_m - 0.02 * LIMIT_N_M * np.sign(speeds[name])
            if fault and name == "a" and time_s >= FAULT_S:
                torque = fault(command.torque_N_m)
            speeds[name] += torque / WHEEL["spin_inertia_kg_m2"] * period_s
            if rate_hz is None or time_s * rate_hz % 1.0 == 0.0:
                craft.give(name, speeds[name] + craft.noise(2.0 * WHEEL["noise_rad_s"], 1))
            else:
                craft.give_nothing(name)
        check_rotors(checks, craft.computer)
    return craft


@pytest.mark.parametrize("effort", [0.0, 0.05, 1.0])
@pytest.mark.parametrize(("period_s", "rate_hz"), [(0.05, None), (0.25, None), (0.25, 1.0), (2.0, None)])
def test_wheels_with_friction_and_twice_their_noise_raise_nothing(period_s, rate_hz, effort):
    assert wheels(None, period_s, effort, span_s=800 * period_s, rate_hz=rate_hz).raised == {}


def test_a_gain_that_falls_by_a_fifth_is_within_the_doubt_of_its_scale():
    assert wheels(lambda command: 0.8 * command, effort=1.0).raised == {}


@pytest.mark.parametrize("gain", [0.0, 0.3])
def test_a_dead_or_weak_wheel_misses_its_commands(gain):
    wheels(lambda command: gain * command).assert_raised("a", Symptom.MISSES_COMMAND, within_s=5.0)


def test_a_reversed_wheel_misses_its_commands():
    wheels(lambda command: -command).assert_raised("a", Symptom.MISSES_COMMAND, within_s=2.0)


def test_a_runaway_is_found_in_two_samples():
    wheels(lambda _: LIMIT_N_M, effort=0.1, span_s=FAULT_S + 0.25).assert_raised("a", Symptom.STUCK_ON, within_s=0.25)


def test_a_wheel_that_creeps_up_with_no_command_is_stuck_on():
    craft = wheels(lambda _: 0.05 * LIMIT_N_M, effort=0.0)
    craft.assert_raised("a", Symptom.MISSES_COMMAND, Symptom.STUCK_ON, within_s=2.0)
    assert FAULT_S < craft.raised["a", Symptom.STUCK_ON] < FAULT_S + 5.0


def gimbals(gain_of_third):
    """They keep turning, so their angles wrap."""
    craft = Craft({"cmg": CLUSTER})
    checks, angles = rotor_checks(craft.fdir, build_cmgs(craft.context)), np.zeros(4)
    for time_s in craft.ticks(85):
        rates = craft.context.command("cmg").memory[:4] = 0.6 + 0.3 * np.sin(0.3 * time_s + np.arange(4))
        angles += rates * [1.0, 0.9, gain_of_third if time_s >= FAULT_S else 1.0, 1.1] * craft.period_s
        craft.give("cmg", [wrapped(angle) for angle in angles + craft.noise(2.0 * CLUSTER["noise_rad"], 4)])
        check_rotors(checks, craft.computer)
    return craft


def test_gimbals_with_twice_their_noise_raise_nothing():
    assert gimbals(1.0).raised == {}


@pytest.mark.parametrize("gain", [0.0, -1.0])
def test_a_jammed_or_reversed_gimbal_is_blamed_alone(gain):
    gimbals(gain).assert_raised("cmg's gimbal 3", Symptom.MISSES_COMMAND, within_s=3.0)
