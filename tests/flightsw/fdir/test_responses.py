import pytest

from flightsw.fdir.margins import RELAPSE_S
from flightsw.fdir.responses import switch_power
from flightsw.fdir.symptoms import Symptom, clear_of_blame, count_symptom, raise_symptom
from tests.flightsw.fdir.support import GYRO, Craft

DEVICES = {"a": GYRO, "b": GYRO, "unwired": GYRO, "switch": {"type": "power_switch", "feeds": ["b", "a"]}}


def craft_with(**settings):
    return Craft(DEVICES, period_s=1.0, **settings)


def show(craft, symptom, name="a", span_s=1):
    for _ in craft.ticks(span_s):
        raise_symptom(craft.fdir.health[name], symptom)


def wait(craft, span_s):
    list(craft.ticks(span_s))


def seconds_until(craft, condition, most_s=3000):
    """None if it never holds."""
    for waited_s in range(most_s):
        if condition():
            return waited_s
        wait(craft, 1)
    return None


def time_out(craft, symptom):
    show(craft, symptom)
    return seconds_until(craft, lambda: craft.devices["a"].healthy)


def outlets_off(craft):
    command = craft.context.command("switch")
    command.memory[:] = 0.0  # as on every tick
    switch_power(craft.fdir.responder, craft.computer)
    return {name for name, off in zip("ba", command.memory, strict=True) if off}


@pytest.mark.parametrize("symptom", Symptom, ids=lambda symptom: symptom.name)
def test_each_symptom_isolates_its_device_alone_and_is_announced_once(symptom):
    craft = craft_with()
    show(craft, symptom, span_s=5)
    assert craft.isolated() == {"a"}
    assert craft.fdir.responder.unhealthy_devices == 1
    assert [(event.t_s, event.device) for event in craft.events("fault")] == [(1.0, "a")]


@pytest.mark.parametrize(("symptom", "samples"), [(Symptom.IMPLAUSIBLE, 4), (Symptom.DISAGREES, 12)])
def test_a_counted_symptom_must_persist(symptom, samples):
    craft = craft_with(persistence=4)
    for _ in craft.ticks(20):
        count_symptom(craft.fdir.health["a"], symptom, True)
    assert craft.raised == {("a", symptom): samples}


def test_a_check_that_is_off_isolates_nothing_and_the_others_still_do():
    craft = craft_with(off=["stuck"])
    show(craft, Symptom.STUCK, "a")
    show(craft, Symptom.STALE, "b")
    assert craft.isolated() == {"b"}


def test_the_wait_runs_from_the_last_time_that_the_symptom_showed():
    craft = craft_with(isolation_s=20)
    show(craft, Symptom.DISAGREES, span_s=100)
    wait(craft, 25)
    assert [(event.t_s, event.device) for event in craft.events("recovered")] == [(120.0, "a")]
    assert craft.fdir.responder.unhealthy_devices == 0


@pytest.mark.parametrize("symptom", [Symptom.IMPLAUSIBLE, Symptom.DISAGREES], ids=lambda symptom: symptom.name)
def test_a_sensors_wait_trebles_up_to_eight_minutes_and_it_is_never_given_up(symptom):
    craft = craft_with(retries=2)
    assert [time_out(craft, symptom) for _ in range(5)] == [30, 90, 270, 480, 480]


def test_relapses_are_forgotten_after_a_long_time_in_use():
    craft = craft_with()
    assert [time_out(craft, Symptom.DISAGREES) for _ in range(2)] == [30, 90]
    wait(craft, RELAPSE_S)
    assert time_out(craft, Symptom.DISAGREES) == 30


def test_an_actuator_is_left_out_for_good_after_its_retries():
    craft = craft_with(retries=3)
    assert [time_out(craft, Symptom.MISSES_COMMAND) for _ in range(4)] == [30, 90, 270, None]


def test_each_spin_up_uses_two_retries():
    craft = craft_with(retries=3)
    assert [time_out(craft, Symptom.SPINS_UP) for _ in range(3)] == [30, 270, None]


@pytest.mark.parametrize("symptom", [Symptom.STALE, Symptom.STUCK], ids=lambda symptom: symptom.name)
def test_a_frozen_sensor_is_cycled_once_for_a_second(symptom):
    craft, off = craft_with(), []
    for _ in range(5):
        show(craft, symptom)
        off.append(outlets_off(craft))
    assert off == [{"a"}, set(), set(), set(), set()]
    assert [event.message for event in craft.events("power")] == ["a is switched off for 1 s"]


def test_an_actuator_that_is_stuck_on_is_cut_until_its_trial_even_if_it_was_already_out():
    craft = craft_with()
    show(craft, Symptom.MISSES_COMMAND)
    assert outlets_off(craft) == set()
    show(craft, Symptom.STUCK_ON)
    assert outlets_off(craft) == {"a"}
    assert seconds_until(craft, lambda: not outlets_off(craft) or not craft.isolated()) == 27 * 30
    assert outlets_off(craft) == craft.isolated() == set()


def test_with_no_retries_the_cut_is_for_good():
    craft = craft_with(retries=0)
    assert time_out(craft, Symptom.STUCK_ON) is None
    assert outlets_off(craft) == {"a"}
    assert [event.message for event in craft.events("power")] == ["a is switched off for good"]


def test_a_device_with_no_outlet_is_only_isolated():
    craft = craft_with()
    show(craft, Symptom.STUCK_ON, "unwired")
    assert craft.isolated() == {"unwired"}
    assert craft.devices["unwired"].is_powered
    assert (outlets_off(craft), craft.events("power")) == (set(), [])


@pytest.mark.parametrize(("symptom", "is_back"), [(Symptom.DISAGREES, True), (Symptom.STUCK, False)])
def test_a_device_is_exonerated_at_once_unless_its_own_samples_are_bad(symptom, is_back):
    craft = craft_with()
    show(craft, symptom)
    for _ in craft.ticks(1):
        clear_of_blame(craft.fdir.health["a"])
    assert craft.devices["a"].healthy == is_back
    assert sum("not to blame" in event.message for event in craft.events("recovered")) == is_back


def test_clearing_a_healthy_device_does_not_excuse_a_later_symptom():
    craft = craft_with()
    clear_of_blame(craft.fdir.health["a"])
    wait(craft, 1)
    assert time_out(craft, Symptom.DISAGREES) == 30
