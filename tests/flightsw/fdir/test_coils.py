import numpy as np
import pytest

from flightsw.actuators.coils import build_coils, sense_coils
from flightsw.fdir.coils import check_coils, coil_checks
from flightsw.fdir.symptoms import Symptom, raise_symptom
from tests.flightsw.fdir.support import COILS, FAULT_S, MAGNETOMETER, Craft

LIMIT_A_M2, Y_COIL = COILS["max_dipole_A_m2"], "coils's y coil"


def coils(fault=None, effort=1.0, period_s=0.25, span_s=85, craft=None):
    """With twice their noise, gains 10% out and a duty of 0.8. From FAULT_S, the y coil gives `fault(command)`."""
    craft = craft or Craft({"coils": COILS}, period_s)
    fitted, command = build_coils(craft.context, craft.cycle), craft.context.command("coils")
    checks, command.on_time_s = coil_checks(craft.fdir, fitted), 0.8 * period_s
    for time_s in craft.ticks(span_s):
        in_use = [coil.part.healthy for coil in fitted.all]
        command.dipole_A_m2 = dipole = effort * LIMIT_A_M2 * np.sin(0.5 * time_s + np.arange(3)) * in_use
        measured = 0.8 * dipole * [0.9, 1.0, 1.1]
        if fault and time_s >= FAULT_S:
            measured[1] = fault(measured[1])
        craft.give("coils", measured + craft.noise(2.0 * COILS["noise_A_m2"]))
        check_coils(checks, craft.computer)
        sense_coils(fitted, craft.computer)
    return craft


@pytest.mark.parametrize("effort", [0.0, 0.03, 1.0])
@pytest.mark.parametrize("period_s", [0.05, 0.25, 2.0])
def test_coils_with_twice_their_noise_raise_nothing(period_s, effort):
    assert coils(None, effort, period_s, span_s=600 * period_s).raised == {}


@pytest.mark.parametrize("gain", [0.0, -1.0])
def test_an_open_or_reversed_coil_is_blamed_alone(gain):
    coils(lambda command: gain * command).assert_raised(Y_COIL, Symptom.MISSES_COMMAND, within_s=10.0)


def test_polarity_shows_a_reversed_coil_whose_commands_are_too_faint_to_fall_short():
    assert coils(lambda _: 0.0, effort=0.12, span_s=200).raised == {}
    craft = coils(lambda command: -command, effort=0.12, span_s=200)
    craft.assert_raised(Y_COIL, Symptom.MISSES_COMMAND, within_s=120.0)  # it must first forget the healthy minute


def test_a_coil_that_carries_current_after_it_is_isolated_is_stuck_on():
    craft = coils(lambda _: LIMIT_A_M2)
    craft.assert_raised(Y_COIL, Symptom.MISSES_COMMAND, Symptom.STUCK_ON, within_s=5.0)
    assert craft.computer.stray_dipole_A_m2 == pytest.approx((0.0, LIMIT_A_M2, 0.0), abs=0.01)


@pytest.mark.parametrize(("dipole_A_m2", "isolated"), [(LIMIT_A_M2, {Y_COIL}), (0.0, {Y_COIL, "mag"})])
def test_only_a_coil_that_is_stuck_on_clears_a_magnetometer_of_blame(dipole_A_m2, isolated):
    craft = Craft({"coils": COILS, "mag": MAGNETOMETER}, isolation_s=200)
    raise_symptom(craft.fdir.health["mag"], Symptom.DISAGREES)
    assert coils(lambda _: dipole_A_m2, craft=craft).isolated() == isolated
