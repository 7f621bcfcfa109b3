import numpy as np
import pytest

import hil
from tests.support import WHEEL, events_named, open_loop, rotation

RUN = {"run": {"duration_s": 60, "log_period_s": 0.25}, "spacecraft.rate_deg_s": [1, 2, 3]}
DURING, AFTER = slice(80, 160), slice(160, None)


def with_and_without(fly, keys, signal, **fault):
    faulty = fly(RUN | keys | {"faults": [{"at_s": 20, "duration_s": 20, **fault}]})
    return faulty[signal], fly(RUN | keys)[signal], faulty


def the_kind_did_its_work(kind, faulty, clean, size):
    seen, true = faulty[DURING], clean[DURING]
    if kind == "noise":
        assert np.std(seen - true) == pytest.approx(size, rel=0.2)
    elif kind == "spike":
        assert set(np.round((seen - true).ravel() / size, 6)) == {0, 1}
    else:
        delayed = np.concatenate([true[:1].repeat(8, axis=0), true[:-8]])
        expected = {
            "stuck": true[:1] + 0 * true,
            "bias": true + size,
            "scale": true * size,
            "reversed": -true,
            "delayed": delayed,
        }
        np.testing.assert_allclose(seen, expected[kind], atol=1e-12)
    np.testing.assert_allclose(faulty[:80], clean[:80], atol=1e-12)
    np.testing.assert_allclose(faulty[AFTER], clean[AFTER], atol=1e-12)


KINDS = [
    ("stuck", 0),
    ("bias", 0.01),
    ("scale", 0.5),
    ("noise", 0.01),
    ("spike", 0.01),
    ("delayed", 2),
    ("reversed", 0),
]


@pytest.mark.parametrize(("kind", "size"), KINDS)
def test_each_kind_on_a_sensor(fly, kind, size):
    gyro = {"devices.gyro": {"type": "gyro", "noise_rad_s": 1e-4}}
    faulty, clean, _ = with_and_without(
        fly, gyro, "sample.gyro.rate_rad_s", device="gyro", kind=kind, **({"size": size} if size else {})
    )
    the_kind_did_its_work(kind, faulty, clean, size)


@pytest.mark.parametrize(("kind", "size"), KINDS)
def test_each_kind_on_an_actuator(fly, kind, size):
    commands = ({"at_s": t, "device": "mtq", "dipole_A_m2": [0.1, -0.05, 0.001 * t]} for t in range(1, 60))
    coils = {"devices.mtq": {"type": "magnetorquer"}} | open_loop(*commands)
    faulty, clean, run = with_and_without(
        fly, coils, "truth.mtq.dipole_A_m2", device="mtq", kind=kind, **({"size": size} if size else {})
    )
    the_kind_did_its_work(kind, faulty[1:], clean[1:], size)
    assert run["command.mtq.dipole_A_m2.x"][100] == 0.1


def test_off_and_intermittent_withhold_samples_and_an_axis_fails_alone(fly):
    gyro = {"devices.gyro": {"type": "gyro"}}
    assert not with_and_without(fly, gyro, "sample.gyro.valid", device="gyro", kind="off")[0][DURING].any()
    valid = with_and_without(fly, gyro, "sample.gyro.valid", device="gyro", kind="intermittent", probability=0.25)[0]
    assert valid[DURING].mean() == pytest.approx(0.75, abs=0.12)
    faulty, clean, _ = with_and_without(fly, gyro, "sample.gyro.rate_rad_s", device="gyro", kind="off", axis="y")
    np.testing.assert_array_equal(faulty[DURING], clean[DURING] * [1, 0, 1])


def test_a_trackers_bias_is_a_rotation_and_friction_slows_a_wheel(fly):
    star = {"devices.star": {"type": "star_tracker"}}
    faulty, clean, _ = with_and_without(fly, star, "sample.star.attitude", device="star", kind="bias", size=[0, 0.1, 0])
    np.testing.assert_allclose(
        (rotation(clean).inv() * rotation(faulty)).as_rotvec()[DURING] - [0, 0.1, 0], 0, atol=1e-9
    )
    wheel = {"devices.rw": WHEEL | {"speed_rad_s": 100}}
    speed = with_and_without(fly, wheel, "truth.rw.speed_rad_s", device="rw", kind="friction", size=2e-5)[0]
    assert speed[[80, 160, -1]] == pytest.approx([100, 80, 80], abs=0.1)


def test_random_faults_follow_the_seed_never_overlap_and_cover_every_pair(fly):
    fault = {"device": ["mag", "gyro"], "kind": ["off", "bias"], "mean_gap_s": 50, "duration_s": 10}

    def injected(seed):
        run = fly({"faults": [fault], "run": {"seed": seed, "duration_s": 3000}}, "detumble")
        assert run["truth.faults_active"].max() == 1
        return [(event["t_s"], event["message"]) for event in events_named(run, "injected")]

    first = injected(1)
    assert first == injected(1) != injected(2)
    assert len({message for _, message in first[:4]}) == 4
    assert len(first) == pytest.approx(50, rel=0.3)


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ({"device": "mga", "kind": "off"}, "did you mean mag"),
        ({"device": "mag", "kind": "friction"}, "would do nothing to mag"),
        ({"device": "link", "kind": "bias"}, "would do nothing to link"),
        ({"device": "mag", "kind": "off", "size": 1}, "size: has no effect"),
        ({"device": "mag", "kind": "bias", "size": 0}, "would change nothing"),
        ({"device": "mag", "kind": "off", "at_s": 1e6}, "after the run has ended"),
        ({"device": "flightsw", "kind": "restart", "duration_s": 5}, "duration_s: has no effect"),
    ],
)
def test_a_fault_that_nothing_would_apply_is_refused(load, fault, complaint):
    with pytest.raises(hil.InputError, match=complaint):
        load({"faults": [{"at_s": 1} | fault]}, "detumble")


@pytest.mark.parametrize("link", ["inproc", "zmq", "serial"])
def test_a_garbling_link_changes_no_number_and_a_cut_makes_the_actuators_safe(fly, link):
    lasting = [
        {"device": "link", "kind": "cut", "at_s": 20, "duration_s": 10},
        {"device": "flightsw", "kind": "restart", "at_s": 25},
    ]
    garbling = {"device": "link", "kind": ["drop", "corrupt", "duplicate", "delay"], "at_s": 0, "probability": 0.05}
    keys = {"run": RUN["run"], "link.retry_s": 0.01}
    run = fly(keys | {"faults": [*lasting, garbling]}, "detumble", link=link)
    plain = fly(keys | {"faults": lasting}, "detumble")
    counters = ["truth.faults_active", "truth.since_fault_s"]
    assert run.summary["link_retries"] > 20
    assert run.telemetry.drop(counters).equals(plain.telemetry.drop(counters))
    dipole = run["command.mtq.dipole_A_m2.x"]
    assert dipole[83] == dipole[79] != 0
    assert not dipole[84:121].any()  # after the restart, B-dot needs a second sample
    assert dipole[121] != 0


def test_the_two_process_soak(fly):
    run = fly({}, "soak-link", link="zmq", report=True)
    assert run.passed
    assert run.summary["link_retries"] > 50
    assert '"type":"path"' in (run.folder / "report.html").read_text()


def test_random_faults_may_strike_one_axis_or_last_long_and_be_judged_meanwhile(fly):
    fault = {"device": "mag", "kind": "bias", "mean_gap_s": 20, "duration_s": 5, "axis_share": 0.5, "long_share": 0.3}
    rule = {"name": "none", "signal": "truth.faults_active", "below": 0.5}
    rules = [rule | {"after_fault_s": 10}, rule | {"after_change_s": 10}, rule | {"after_change_s": 60}]
    run = fly({"faults": [fault | {"long_s": 50}], "requirements": rules, "run.duration_s": 3000}, "detumble")
    starts, ends = events_named(run, "injected"), events_named(run, "cleared")
    assert {event["message"] for event in starts} == {"mag: bias", *(f"mag: bias on {axis}" for axis in "xyz")}
    assert {round(end["t_s"] - start["t_s"]) for start, end in zip(starts, ends, strict=False)} == {5, 50}
    assert [each["passed"] for each in run.summary["requirements"]] == [True, False, True]
