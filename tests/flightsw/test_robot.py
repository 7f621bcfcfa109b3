import numpy as np
import pytest
from scipy.linalg import expm

from flightsw.actuators.scissored import scissored_angles
from hil.report.rendezvous import stage_costs
from spacemath.relative import hill_matrix
from tests.support import command_line, events_named

NEARBY = {
    "others.b.orbit": {"node_deg": 0, "true_anomaly_deg": 0.03},
    "flightsw.tour.rendezvous": True,
    "requirements": [],
}


@pytest.mark.parametrize(("radius", "least"), [(1.0, 1.25), (1.5, 0.36), (1.8, 0.04)])
def test_the_explicit_law_holds_the_momentum_far_from_singular(radius, least):
    assert np.degrees(scissored_angles((0.0, 0.0, 0.0))) == pytest.approx([35.26, -35.26, 215.26, 144.74], abs=0.01)
    for direction in np.random.default_rng(1).normal(size=(500, 3)):
        momentum = radius * direction / np.linalg.norm(direction)
        sine, cosine = np.sin(angles := scissored_angles(tuple(momentum))), np.cos(angles)
        jacobian = np.array([-sine, cosine * [1, 1, 0, 0], cosine * [0, 0, 1, 1]])
        assert [cosine.sum(), sine[:2].sum(), sine[2:].sum()] == pytest.approx(momentum)
        assert np.linalg.det(jacobian @ jacobian.T) > least


def test_a_singular_pyramid_asked_for_the_lost_axis_reports_the_error_with_bounded_rates(fly, tmp_path):
    (tmp_path / "push.py").write_text(
        "class Push:\n    def step(self, t, samples, estimates):\n        return {'torque_N_m': [-1, 0, 0]}\n"
    )
    run = fly({"flightsw": {"mode": "custom", "controller": {"file": "push.py"}}, "run.duration_s": 20}, "cmg-singular")
    rates = np.column_stack([run[f"command.cmg.rate{n}_rad_s"] for n in range(1, 5)])
    assert run["flightsw.cmg.singularity"][0] < 1e-6
    assert run["flightsw.cmg.torque_error_N_m"][1] > 0.8
    assert 0 < np.abs(rates).max() <= np.radians(10)


@pytest.mark.parametrize(
    "change",
    [
        {"flightsw.pointing.law": "pd"},
        {"flightsw.pointing.law": "sliding"},
        {"flightsw.pointing.law": "sliding_modified"},
        {"flightsw.allocation.steering": "robust"},
        {"devices.cmg.layout": "pyramid"},
        {"devices.cmg.mounting_rpy_deg": [10, 20, 30]},
        {"devices.cmg.angles_deg": [60, -60, 240, 120]},
    ],
    ids=str,
)
def test_cmgs_serve_every_law_and_layout(fly, change):
    run = fly(change, "cmg-slew")
    assert run["truth.pointing_error_deg"].max() < 0.3
    assert run["flightsw.cmg.singularity"].min() > 0.3
    assert events_named(run, "fault") == []


def test_a_dead_cluster_ends_pointing(fly):
    run = fly({"faults": [{"device": "cmg", "kind": "off", "at_s": 500, "duration_s": 100}]}, "cmg-slew")
    assert [event["message"].split(":")[0] for event in events_named(run, "mode")] == ["detumble", "pointing"]


@pytest.mark.parametrize(("gravity", "with_j2", "metres"), [("point", False, 0.3), ("j2", True, 6)])
def test_the_linear_models_follow_two_real_orbits(fly, load, gravity, with_j2, metres):
    start, orbit = [-200, 50, 30, 0.05, 0.02, -0.03], {"altitude_km": 570, "inclination_deg": 97.67}
    other = {"orbit": orbit, "spacecraft": {"mass_kg": 1, "inertia_kg_m2": [1, 1, 1]}}
    keys = {
        "others.b": other,
        "orbit": orbit | {"offset_state": start},
        "environment.gravity": gravity,
        "run.duration_s": 5000,
    }
    predicted = expm(hill_matrix(load(keys).mission.configs["b."].orbit, with_j2) * 5000) @ start
    assert np.linalg.norm(fly(keys)["truth.relative_position_m"][-1] - predicted[:3]) < metres


def test_the_node_difference_has_no_wobble(fly):
    coasting = {"run.duration_s": 20000, "flightsw.mode": "idle", "requirements": []}
    run = fly(coasting | {"others.b.orbit.true_anomaly_deg": 45}, "robot-plane-change")
    difference = run["truth.node_difference_deg"]
    rows = np.arange(len(difference))
    assert np.std(difference - np.polyval(np.polyfit(rows, difference, 1), rows)) < 1e-4


@pytest.mark.parametrize("model", ["schweighart_sedwick", "clohessy_wiltshire"])
def test_an_approach_is_reported_by_stage(fly, model):
    run = fly(NEARBY | {"flightsw.tour.model": model, "run.duration_s": 30000}, "robot-plane-change", report=True)
    stages = stage_costs(run)
    assert [stage[1] for stage in stages] == ["waiting", "far approach", "near approach", "arrived"]
    assert sum(stage[4] for stage in stages) == pytest.approx(run["truth.engine.propellant_kg"][-1])
    assert run["truth.relative_position_m"][-1] == pytest.approx([-200, 0, 0], abs=10)
    assert "Relative path" in (run.folder / "report.html").read_text()


def test_coming_from_ahead_it_goes_round_the_keep_out_sphere(fly):
    keys = {"others.b.orbit": {"node_deg": 0, "true_anomaly_deg": -0.005}, "run.duration_s": 40000}
    run = fly(NEARBY | keys | {"flightsw.tour": {"keep_out_m": 300, "aim_behind_m": 500}}, "robot-plane-change")
    assert run["truth.range_m"].min() > 300
    assert run["truth.relative_position_m"][-1] == pytest.approx([-500, 0, 0], abs=20)


def test_a_burn_is_held_while_the_pointing_is_bad(fly):
    fault = {"device": "cmg", "kind": "stuck", "at_s": 1380, "duration_s": 30}
    run = fly(
        {
            "run": {"duration_s": 2500, "log_period_s": 0.25},
            "flightsw.tour.max_pointing_error_deg": 0.05,
            "faults": [fault],
        },
        "robot-plane-change",
    )
    firing, error = run["command.engine.on_time_s"] > 0, run["truth.pointing_error_deg"]
    assert events_named(run, "hold")
    assert firing.any()
    assert error[firing].max() < 0.06 < error.max()


def test_design_transfer_says_when_there_is_too_little_time():
    assert "too little time" in command_line("design", "transfer", "robot-tour", "--time-s", 1e5).stdout
    assert command_line("design", "transfer", "detumble").returncode == 2


def test_a_restart_resumes_the_tour_where_it_was(fly):
    keys = NEARBY | {"others.b.orbit": {"node_deg": 0.01, "true_anomaly_deg": 0.5}, "run.duration_s": 75000}
    keys |= {"flightsw.tour": {"plane_change_s": 12000, "phasing_orbits": 3}}
    restarts = [{"device": "flightsw", "kind": "restart", "at_s": at_s} for at_s in (6000, 26000, 72000)]
    plain, broken = fly(keys, "robot-plane-change"), fly(keys | {"faults": restarts}, "robot-plane-change")
    times, stages = broken["t_s"], broken["flightsw.tour.stage"]
    assert [stages[times < each["at_s"]][-1] for each in restarts] == [2, 3, 6]  # plane change, phasing, arrived
    assert (np.diff(stages) >= 0).all()
    assert (np.diff(broken["flightsw.tour.arrivals"]) >= 0).all()
    assert broken["truth.relative_position_m"][-1] == pytest.approx([-200, 0, 0], abs=10)
    used = [run["truth.engine.propellant_kg"][-1] for run in (plain, broken)]
    assert used[1] == pytest.approx(used[0], rel=0.15)
