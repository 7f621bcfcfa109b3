import numpy as np
import pytest

from flightsw.fdir.attitude import DISPUTE_S, attitude_checks, check_attitude
from flightsw.fdir.gyros import MISFIT_RAD_S, gyro_checks
from flightsw.fdir.symptoms import Symptom
from flightsw.navigation.attitude.sources.star_tracker import ALIGNMENT_RAD
from flightsw.navigation.innovation import GATE_SIGMAS, AttitudeInnovation, FilterStatus
from spacemath.vectors import ZERO
from tests.flightsw.fdir.support import FAULT_S, GYRO, Craft

SOURCES = {  # the type, the direction that it measures, and its σ
    "tracker": ("star_tracker", ZERO, 1e-4),
    "tracker2": ("star_tracker", ZERO, 1e-4),
    "mag": ("magnetometer", (1.0, 0.0, 0.0), 0.01),
    "sun": ("sun_sensor", (0.0, 1.0, 0.0), 0.01),
}
KINDS = ["star_tracker", "magnetometer", "sun_sensor"]
ERROR_RAD = np.array([0.0, 0.0, 0.3])  # which every source can see


class Filtered(Craft):
    """With one gyro, and made-up innovations in place of a filter."""

    def __init__(self, *names):
        super().__init__({"gyro": GYRO} | {name: {"type": SOURCES[name][0]} for name in names})
        self.innovations = {
            name: AttitudeInnovation(kind=KINDS.index(kind), direction=direction, interval_s=self.period_s)
            for name, (kind, direction, _) in SOURCES.items()
            if name in names
        }
        self.status, self.resets_s = FilterStatus(started=True, largest_bias_rad_s=0.02), []
        self.gyros = gyro_checks(self.fdir, self.sensing, self.sample_checks)
        self.checks = attitude_checks(self.fdir, self.status, self.innovations, self.gyros)

    def run(self, span_s, disputing=(), error_rad=ERROR_RAD):
        """Each has twice its noise. Those `disputing` are `error_rad` from the estimate, until it is given up."""
        for time_s in self.ticks(span_s):
            for name, innovation in self.innovations.items():
                kind, direction, sigma = SOURCES[name]
                error = self.noise(2.0 * sigma) + error_rad * (name in disputing)
                innovation.error = error = error - np.dot(error, direction) * np.array(direction)
                innovation.time_s, innovation.innovation_rad = time_s, np.linalg.norm(error)
                gate = GATE_SIGMAS * sigma + ALIGNMENT_RAD * (kind == "star_tracker")
                innovation.test_ratio = innovation.innovation_rad / gate
                innovation.slack_rad = innovation.innovation_rad + gate
                if kind == "star_tracker" and innovation.test_ratio <= 1.0 and self.devices[name].healthy:
                    self.status.tracked_s = time_s
            check_attitude(self.checks, self.computer)
            if self.status.is_reset_asked:
                self.resets_s.append(time_s)
                self.status.is_reset_asked, disputing = False, ()
        return self


@pytest.mark.parametrize("names", [["tracker"], ["mag"], ["mag", "sun"], list(SOURCES)], ids="+".join)
def test_twice_the_noise_raises_nothing_and_keeps_the_estimate(names):
    craft = Filtered(*names).run(200)
    assert (craft.raised, craft.resets_s, craft.context.events) == ({}, [], [])


@pytest.mark.parametrize(
    ("names", "faulty"),
    [(["mag", "sun"], "mag"), (["mag", "sun"], "sun"), (["tracker", "mag", "sun"], "tracker")]
    + [(list(SOURCES), name) for name in SOURCES],
)
def test_a_source_that_disputes_what_another_confirms_disagrees(names, faulty):
    craft = Filtered(*names).run(FAULT_S).run(20, [faulty])
    craft.assert_raised(faulty, Symptom.DISAGREES, within_s=3.0)
    assert craft.resets_s == []


def test_samples_that_are_only_just_refused_raise_nothing():
    craft = Filtered("mag", "sun").run(FAULT_S).run(60, ["mag"], np.array([0.0, 0.0, 0.06]))  # the gate is 0.05
    assert craft.raised == {}


def test_a_few_outliers_raise_nothing():
    assert Filtered("mag", "sun").run(FAULT_S).run(1, ["mag"]).run(20).raised == {}


def test_a_lone_source_is_blamed_if_no_estimate_could_explain_it():
    craft = Filtered("mag").run(FAULT_S)
    craft.innovations["mag"].is_own_fault = True
    craft.run(20, ["mag"]).assert_raised("mag", Symptom.DISAGREES, within_s=3.0)


def test_a_dispute_that_nothing_settles_resets_the_filter_and_a_second_is_announced():
    craft = Filtered("tracker").run(FAULT_S).run(20, ["tracker"])
    assert craft.resets_s == [pytest.approx(FAULT_S + DISPUTE_S, abs=1.0)]
    assert craft.context.events == []
    craft.run(20, ["tracker"])
    assert [event.device for event in craft.events("ambiguous")] == ["tracker"]
    assert craft.computer.in_doubt_until_s > craft.computer.time_s
    assert craft.raised == {}


def test_the_field_and_the_sun_outvote_a_lone_tracker():
    craft = Filtered("tracker", "mag", "sun").run(FAULT_S).run(20, ["mag", "sun"])
    assert ("tracker", Symptom.MISLEADS) in craft.raised
    assert not craft.isolated() & {"mag", "sun", "gyro"}
    assert len(craft.resets_s) == 1


def test_a_dispute_is_blamed_on_a_lone_gyro_that_misfits_eulers_equation():
    craft = Filtered("tracker").run(FAULT_S)
    craft.gyros.all[0].fit.unexplained_rad_s = 2.0 * MISFIT_RAD_S
    craft.run(20, ["tracker"]).assert_raised("gyro", Symptom.MISLEADS, within_s=2.0)


def test_a_gyro_misleads_once_the_filter_is_sure_of_an_impossible_bias():
    craft = Filtered("tracker")
    estimates = craft.computer.estimates
    estimates.gyro_bias_rad_s, estimates.gyro_bias_sigma_rad_s = (0.05, 0.0, 0.0), (0.01, 0.01, 0.01)
    craft.run(FAULT_S)
    estimates.gyro_bias_sigma_rad_s = (1e-4, 1e-4, 1e-4)
    craft.run(1).assert_raised("gyro", Symptom.MISLEADS, after_s=FAULT_S + 0.25, within_s=0.0)
    assert craft.status.is_bias_false
