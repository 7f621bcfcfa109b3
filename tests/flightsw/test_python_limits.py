"""A user's Python cannot hang a run, leave it as a pass, or carry anything from one case to the next."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import hil
from firmware_interfaces.user_code import files
from hil.runs.replay import replay
from tests.flightsw.test_custom import controller, logging_class, project
from tests.support import command_line

LIMIT = {"flightsw.controller.timeout_s": 0.2}
SWALLOWS = "try: {}\n        except BaseException: pass"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("while True: pass", "time limit of 0.2 s"),
        ("import threading; threading.Event().wait()", "time limit"),
        (SWALLOWS.format("import time; time.sleep(1000)"), "time limit"),
        ("import os; os._exit(0)", "called os._exit(0)"),
        (SWALLOWS.format("import os; os.execlp('true', 'true')"), "called os.execv"),
        ("raise GeneratorExit", "GeneratorExit"),
    ],
)
def test_code_that_hangs_or_leaves_aborts_with_safe_actuators_and_its_line(fly, body, message):
    run = fly(controller(body) | LIMIT, "detumble")
    assert re.search(rf"at t = 2 s.*mine\.py, line 5.*{re.escape(message)}", run.summary["abort"])
    assert list(run["command.mtq.dipole_A_m2.x"][-2:]) == [0.1, 0.0]


@pytest.mark.parametrize("body", ["while True: pass", "import time; time.sleep(1000)"])
def test_the_time_limit_holds_on_another_thread(fly, body):
    with ThreadPoolExecutor() as pool:
        assert "time limit" in pool.submit(fly, controller(body) | LIMIT, "detumble").result().summary["abort"]


def test_the_time_limit_covers_loading_constructors_estimators_and_models(fly, load):
    Path("hangs.py").write_text("while True: pass")
    with pytest.raises(hil.InputError, match=r"hangs\.py, line 1.*time limit"):
        load({"disturbances.own": {"file": "hangs.py", "timeout_s": 0.2}})
    Path("own.py").write_text(logging_class("1", start="while True: pass"))
    for key, scenario in (("disturbances.own", "detumble"), ("flightsw.estimator", "cubesat-3u")):
        abort = fly({key: {"file": "own.py", "timeout_s": 0.2}}, scenario).summary["abort"]
        assert re.search(r"own\.py, line 5.*time limit", abort)


@pytest.mark.parametrize("timeout_s", [1, 2.5])
def test_over_a_link_the_abort_says_where_the_code_was(fly, timeout_s):
    run = fly(controller("while True: pass") | {"link.timeout_s": timeout_s}, "detumble", link="zmq")
    assert re.search(r"mine\.py, line 5.*time limit", run.summary["abort"])


def test_neither_a_breakpoint_nor_many_short_steps_count_against_the_limit():
    keys = project("team", {"mine.py": logging_class("1", "import time", "breakpoint()", "time.sleep(0.1)")})
    keys |= {"flightsw.controller.timeout_s": 0.6, "link.type": "inproc"}
    script = f"import hil; exit(hil.run('detumble', report=False, overrides={keys!r}).exit_status)"
    done = subprocess.run([sys.executable, "-c", script], input="import time; time.sleep(1)\nc\n", text=True)
    assert done.returncode == 0


@pytest.mark.parametrize(
    "body",
    [
        "import ctypes; ctypes.CDLL(None).exit(0)",
        "import os, threading; t = threading.Timer(0, os._exit, [0]); t.start(); t.join()",
    ],
)
def test_an_exit_that_cannot_be_undone_leaves_the_status_and_files_of_an_abort(body):
    controller(body)
    sets = "--set", "flightsw.mode=custom", "--set", "flightsw.controller.file=mine.py"
    assert command_line("run", "detumble", *sets, "--link", "inproc", "--out", "run").returncode == 3
    assert re.match(r"at t = 2 s.*exit\(", hil.open_run("run").summary["abort"])
    assert "<error" in Path("run/junit.xml").read_text()


def test_a_forked_child_may_still_leave(fly):
    each = "self.status = os.waitstatus_to_exitcode(os.waitpid(os.fork() or os._exit(7), 0)[1])"
    run = fly(project("team", {"mine.py": logging_class("self.status", "import os", each=each)}), "detumble")
    assert run["flightsw.user.v"][-1] == 7


def test_a_hang_or_an_exit_costs_a_campaign_only_its_case():
    top = "import itertools, os\nfrom firmware_interfaces.user_code.watchdog import Watchdog"
    each = "[lambda: all(1 for _ in itertools.count()), lambda: os._exit(0), lambda: all(itertools.count(1)), int][self.k]()"
    start = "self.k, Watchdog.grace_s = parameters['k'], 0.3; import time; time.sleep(0.15)"
    keys = project("team", {"mine.py": logging_class("1", top, start, each)}, parameters={"k": 0}, timeout_s=0.5)
    sweep = {"key": "flightsw.controller.parameters.k", "by": "sweep", "values": [0, 1, 2, 3]}
    table = hil.campaign("detumble", 4, overrides=keys | {"campaign.vary": [sweep]}, workers=1).table().to_pydict()
    assert table["status"] == ["aborted"] * 3 + ["passed"]
    for error in table["error"][:3]:
        assert re.search(r"(^| )scenario-files/1/mine\.py, line 8", error)


def test_draws_depend_only_on_the_case_and_leave_the_callers_alone(fly):
    top = "import random, numpy as np\nAT_LOAD = random.random()"
    keys = project("team", {"mine.py": logging_class("AT_LOAD + random.random() + np.random.normal()", top)})
    done = hil.campaign("detumble", 3, overrides=keys | {"campaign.metrics": ["flightsw.user.v"]}, workers=1)
    drawn = done.table()["final.flightsw.user.v"].to_pylist()
    assert len(set(drawn)) == 3
    before = np.random.get_state()[1:3]
    for link in ("inproc", "zmq"):
        again = fly(
            done.results[2]["overrides"] | {"run.record_inputs": True}, done.folder / "scenario.toml", link=link
        )
        assert again["flightsw.user.v"][-1] == drawn[2]
    np.testing.assert_equal(np.random.get_state()[1:3], before)


def test_commands_that_were_drawn_replay_exactly(fly):
    keys = controller("import random; return {'dipole_A_m2': [0.1 * random.random(), 0, 0]}")
    run = fly(keys | {"run.duration_s": 5, "run.record_inputs": True}, "detumble")
    assert replay(run, {}).verdict.summary()["passed"]


def test_cases_share_no_data_through_the_class_of_an_object():
    class Mine:
        signals, seen = ["v"], []

        def step(self, t_s, samples, estimates):
            self.seen.append(t_s)
            return {"log": {"v": len(self.seen)}}

    keys = {"run.duration_s": 2, "campaign.metrics": ["flightsw.user.v"]}
    assert hil.campaign("detumble", 2, overrides=keys, controller=Mine).table()[
        "final.flightsw.user.v"
    ].to_pylist() == [9, 9]


@pytest.mark.parametrize(
    "code",
    [
        logging_class("self.gains.k", "import pickle", "self.gains = pickle.load(open('gains.pkl', 'rb'))"),
        logging_class("pickle.loads(DATA).k", "import pickle\nDATA = open('gains.pkl', 'rb').read()"),
        logging_class("sys.modules['tuning'].Gains.k", "import sys, tuning"),
        logging_class("GAINS.k", "import numpy\nGAINS = numpy.load('gains.pkl', allow_pickle=True)\nimport tuning"),
    ],
    ids=range(4),
)
def test_a_module_beside_the_controller_is_found_by_its_bare_name(fly, code):
    runs = []
    for k in (1, 2):
        keys = project(
            "team", {"mine.py": code, "tuning.py": f"class Gains: k = {k}", "gains.pkl": "ctuning\nGains\n)R."}
        )
        runs.append(fly(keys, "detumble"))
    assert [run["flightsw.user.v"][-1] for run in (*runs, fly({}, runs[0].folder))] == [1, 2, 1]
    assert "tuning" not in sys.modules


@pytest.mark.parametrize(("name", "kept"), [("parameters['name']", set()), ("'GAINS'.lower()", {"other.csv"})])
def test_a_name_that_is_worked_out_takes_no_large_file_and_no_new_one_blocks_a_campaign(name, kept):
    code = logging_class("self.k", start=f"name = {name}; self.k = open(f'{{name}}.csv').read()")
    parameters = {} if kept else {"name": "gains"}
    keys = project("team", {"mine.py": code, "gains.csv": "1", "other.csv": "", "log.csv": ""}, parameters=parameters)
    os.truncate("team/log.csv", files.MAX_FILE_BYTES + 1)
    assert hil.campaign("detumble", 1, "out", overrides=keys, workers=1).results[0]["status"] == "passed"
    Path("team/new.csv").write_text("2")
    assert len(hil.campaign("detumble", 2, "out", overrides=keys, workers=1).results) == 2
    assert {each.name for each in Path("out/scenario-files/1").iterdir()} == {"mine.py", "gains.csv", *kept}
    Path("team/gains.csv").write_text("2")
    with pytest.raises(hil.InputError, match="another scenario"):
        hil.campaign("detumble", 3, "out", overrides=keys, workers=1)


def test_a_case_inherits_neither_the_environment_nor_the_folder_of_the_last():
    each = "self.seen += ('MINE' in os.environ) + os.getcwd().endswith('team') if t_s == 0 else 0; os.environ['MINE'] = '1'"
    each += f"; os.chdir({str(Path('team').absolute())!r})"
    keys = project("team", {"mine.py": logging_class("self.seen", "import os", "self.seen = 0", each)})
    done = hil.campaign("detumble", 2, overrides=keys | {"campaign.metrics": ["flightsw.user.v"]}, workers=1)
    assert done.table()["final.flightsw.user.v"].to_pylist() == [0, 0]


@pytest.mark.parametrize("place", ["top", "each"])
def test_code_that_changes_folder_does_not_move_the_run(place):
    code = {place: f"import os; os.chdir({str(Path('team').absolute())!r})"}
    keys, out = (
        project("team", {"mine.py": logging_class("os.getcwd().endswith('team')", **code)}),
        Path("run").absolute(),
    )
    assert hil.run("detumble", "run", link="inproc", overrides=keys, report=False).passed
    assert hil.open_run(out).summary["status"] == "passed"
    assert hil.open_run(out)["flightsw.user.v"][-1] == 1


LEFT_RUNNING = (
    "import threading; from firmware_interfaces.user_code import last_resort; last_resort.THREADS_GRACE_S = 0.1; "
    "threading.Thread(target=threading.Event().wait, daemon=False).start()"
)


@pytest.mark.parametrize(
    ("command", "body", "status"),
    [
        (["run", "--link=inproc", "--no-report"], LEFT_RUNNING, 3),
        (["run", "--link=inproc", "--no-report"], "import atexit, os; atexit.register(os._exit, 0)", 3),
        (["campaign", "--runs=1", "--workers=1"], LEFT_RUNNING, 1),
    ],
    ids=["thread", "exit handler", "thread in a worker"],
)
def test_what_code_leaves_behind_neither_holds_nor_changes_the_exit_status(command, body, status):
    controller(f"{body}; 1 / 0")
    sets = "--set", "flightsw.mode=custom", "--set", "flightsw.controller.file=mine.py"
    assert command_line(*command, "detumble", *sets).returncode == status
