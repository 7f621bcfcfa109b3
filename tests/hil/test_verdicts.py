"""A verdict never says more than the run showed."""

import json
import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import hil
from tests.support import CASES, HIL, command_line, events_named, has_flown, wait_for

CALM = {"name": "calm", "signal": "truth.rate_norm_deg_s", "below": 100}


@pytest.mark.parametrize(
    ("keys", "share", "cause"),
    [
        ({"until_s": 2100}, 100 / 2100, "the run ended at 100 s"),
        ({"after_fault_s": 1}, 0.2, "faults excused the rest"),
        ({"from_s": 50, "until_s": 125}, 2 / 3, None),
        ({"from_s": 50}, 1, None),
    ],
)
def test_a_requirement_tells_how_much_of_its_window_was_judged(fly, keys, share, cause):
    lasting = {"device": "gyro", "kind": "off", "at_s": 20}
    run = fly({"run.duration_s": 100, "requirements": [CALM | keys], "faults": [lasting]}, "detumble")
    (verdict,) = run.summary["requirements"]
    assert (verdict["passed"], verdict["judged_share"]) == (True, pytest.approx(share, abs=0.003))
    assert ("judged for" in verdict["finding"]) == (share < 1)
    assert [cause in each for each in run.summary["warnings"]] == [True] * bool(cause)
    assert len(events_named(run, "warning")) == bool(cause)


def test_a_fault_that_never_fired_is_warned_of():
    rare = 'faults=[{device="gyro",kind="off",mean_gap_s=1e8,duration_s=1}]'
    done = command_line("run", "detumble", "--link", "inproc", "--no-report", "--set", rare)
    assert (done.returncode, "warning: faults.0 never fired" in done.stderr) == (0, True)


def test_the_error_from_the_target_does_not_follow_a_slow_plan(fly):
    turn = {"at_s": 1000, "slew_s": 86400, "target": {"offset_rpy_deg": [0, 0, 90]}}
    run = fly({"flightsw.commands": [turn]}, "nadir-wheels")
    assert run["truth.pointing_error_deg"][-1] < 0.05
    assert run["truth.target_error_deg"][[999, -1]] == pytest.approx([0, 90], abs=0.3)


@pytest.fixture
def recorded(fly):
    return fly({"run.duration_s": 1000, "run.log_period_s": 0.25, "run.record_inputs": True}, "detumble").folder


@pytest.mark.parametrize("knows_sizes", [True, False])
@pytest.mark.parametrize("harm", ["cut short", "deleted"])
def test_a_finished_run_that_lost_rows_is_not_taken_as_whole(recorded, harm, knows_sizes):
    assert hil.open_run(recorded).damage == {}
    if not knows_sizes:
        summary = json.loads((recorded / "summary.json").read_text())
        (recorded / "summary.json").write_text(json.dumps(summary | {"file_sizes": {}}))
    for path in (recorded / "telemetry.arrows", recorded / "inputs.arrows"):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    if harm == "deleted":
        (recorded / "telemetry.arrows").unlink()
    for command in (["export", recorded, "--to", "rows.csv"], ["report", recorded]):
        done = command_line(*command)
        assert (done.returncode, f"telemetry.arrows was {harm}" in done.stderr) == (0, True)
    assert f"was {harm}" in (recorded / "report.html").read_text()
    done = command_line("replay", recorded)
    assert (done.returncode, "inputs.arrows was cut short" in done.stdout) == (1, True)


def test_every_kind_of_damage_to_a_summary_is_named_or_harmless(recorded):
    from hil.report.run_report import write_report

    path = recorded / "summary.json"
    whole, refused = json.loads(path.read_text()), 0
    (rule,) = whole["requirements"]
    damaged = [{key: value for key, value in whole.items() if key != lost} for lost in whole]
    damaged += [whole | {key: wrong} for key in whole for wrong in ([1], None)]
    damaged += [whole | {"requirements": [rule | {key: {}}]} for key in rule]
    for summary in damaged:
        path.write_text(json.dumps(summary))
        try:
            write_report(hil.open_run(recorded))
        except hil.InputError as error:
            refused += "summary.json" in str(error)
    assert refused > len(damaged) / 2
    path.write_text("{")
    assert command_line("export", recorded, "--to", "rows.csv").returncode == 0


@pytest.mark.parametrize("sink", [">/dev/full", ">&-", "| true"])
@pytest.mark.parametrize(("bound", "status"), [(100, 0), (1, 1)])
def test_a_closed_or_full_output_changes_no_status(sink, bound, status):
    sets = f"--set run.duration_s=5 --set requirements.0.from_s=0 --set requirements.0.below={bound}"
    script = f'set -o pipefail; "$@" run detumble --link inproc --no-report {sets} {sink}'
    done = subprocess.run(["bash", "-c", script, "bash", *HIL], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr or "Exception" in done.stderr) == (status, False)


@pytest.mark.parametrize("rate_hz", [1e-300, 5e-324, 1e-12])
def test_an_absurd_rate_is_bad_input(load, rate_hz):
    with pytest.raises(hil.InputError, match=r"devices\.mag\.rate_hz: .*beyond the limit"):
        load({"devices.mag.rate_hz": rate_hz}, "detumble")


def test_a_wrong_curve_key_is_named(start):
    link = ["detumble", "--link", "zmq", "--address", f"ipc://{Path.cwd()}/s", "--set", "link.connect_timeout_s=2"]
    for folder in ("ours", "theirs"):
        command_line("keys", folder)
    plant = start("plant", *link, "--set", "link.keys_folder=ours", "--no-report")
    flight = command_line("flightsw", *link, "--set", "link.keys_folder=theirs")
    assert "wrong CURVE key" in flight.stderr
    assert "wrong CURVE key" in plant.communicate(timeout=100)[1]


def test_a_campaign_never_passes_on_a_requirement_that_it_cannot_judge():
    done = command_line("campaign", CASES / "verdicts/deadlines.toml", "--runs=2")
    assert (done.returncode, '"keeps its deadlines" needs real time' in done.stderr) == (2, True)

    timing = {"name": "prompt", "signal": "timing.missed_deadlines", "below": 1}
    keys = {"requirements": [CALM, timing], "realtime.enabled": True, "run.duration_s": 5}
    cases = hil.campaign("detumble", 2, "c", overrides=keys, workers=1)
    assert (cases.exit_status, cases.table()["requirement.calm.passed"].to_pylist()) == (1, [True, True])
    assert "was not judged" in ElementTree.parse("c/junit.xml").find(".//testcase[@name='prompt']/failure").text
    assert "was not judged" in Path("c/report.html").read_text()


def test_flight_software_that_never_answers_in_time_is_no_pass():
    done = command_line("run", CASES / "verdicts/deadlines.toml", "--set=requirements=[]", "--set=run.duration_s=1")
    assert (done.returncode, "answered no tick in time" in done.stderr) == (3, True)


@pytest.mark.parametrize(
    ("signal", "device"),
    [
        ("sample.gyro.rate_rad_s.x", "gyro"),
        ("flightsw.field_T.x", "mag"),
        ("flightsw.attitude_sigma_rad.x", ["mag", "star"]),
        ("truth.knowledge_error_deg", ["mag", "star"]),
        ("flightsw.unhealthy_devices", "link"),
        ("command.rw1.torque_N_m", "link"),
    ],
)
def test_a_signal_that_was_never_valid_is_no_evidence(fly, signal, device):
    keys = {"requirements": [{"name": "r", "signal": signal, "below": 1000}], "run.duration_s": 2000}
    fault = {"device": device, "kind": "cut" if device == "link" else "off"}
    assert fly(keys | {"faults": [fault | {"at_s": 1990}]}, "nadir-wheels").passed
    run = fly(keys | {"faults": [fault | {"at_s": 0}]}, "nadir-wheels")
    assert (run.exit_status, "never valid" in run.summary["requirements"][0]["finding"]) == (1, True)


def test_a_run_with_no_requirements_says_so():
    done = command_line("run", "detumble", "--set=requirements=[]", "--set=run.duration_s=1", "--out=run")
    assert done.returncode == 0
    for said in (done.stdout, Path("run/junit.xml").read_text(), Path("run/report.html").read_text()):
        assert "nothing was judged" in said


def test_the_first_compilation_does_not_count_against_the_time_to_connect(start, tmp_path):
    """Each side in turn has an empty cache, and so keeps the other waiting."""
    keys = ["--set=link.connect_timeout_s=4", "--set=run.duration_s=5", "--set=requirements=[]"]
    assert command_line("run", "detumble", *keys[1:], "--no-report").returncode == 0
    for cold in ("plant", "flightsw"):
        link = ["detumble", f"--address=ipc://{tmp_path}/{cold}.link", *keys]
        caches = {cold: {"NUMBA_CACHE_DIR": str(tmp_path / cold)}}
        sides = [start(side, *link, env=os.environ | caches.get(side, {})) for side in ("plant", "flightsw")]
        errors = [side.communicate(timeout=200)[1] for side in sides]
        assert [side.returncode for side in sides] == [0, 0], errors
        assert "Compiling" in "".join(errors)


def test_a_run_that_is_killed_leaves_an_error_for_ci(start):
    process = start("run", "detumble", "--link=inproc", "--set=run.duration_s=1e8", "--out=run")
    wait_for(lambda: has_flown(1), "the run")
    process.kill()
    assert "killed" in ElementTree.parse("run/junit.xml").find(".//error").text
