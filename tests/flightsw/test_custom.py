import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.results.export import export, in_groups
from tests.support import ROOT, command_line, rotation


def controller(body):
    Path("mine.py").write_text(f"""class Mine:
    def step(self, t_s, samples, estimates):
        if t_s < 2:
            return dict(dipole_A_m2=[0.1, 0, 0])
        {body}
""")
    return {"flightsw": {"mode": "custom", "controller": {"file": "mine.py"}}, "run.log_period_s": 0.25}


def test_the_controller_in_the_manual_detumbles_alike_over_two_links(fly):
    manual = (ROOT / "docs" / "controllers.md").read_text()
    Path("my_bdot.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    Path("mine.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    assert fly({}, "mine.toml").passed
    short = {"run.duration_s": 30}
    assert fly(short, "mine.toml").telemetry.equals(fly(short, "mine.toml", link="zmq").telemetry)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", "ZeroDivisionError"),
        ("return {'mtq': {'dipole_A_m2': [float('nan'), 0, 0]}}", "NaN"),
        ("return {'mtq': {'dipole_A_m2': [1, 2]}}", "3 numbers"),
        ("return {'mtx': {}}", "did you mean mtq"),
        ("return [1, 2, 3]", "should return a dict"),
        ("return samples.magn", "did you mean mag"),
        ("return estimates.field", "did you mean field_T"),
        ("raise SystemExit", "SystemExit"),
    ],
)
def test_a_faulty_controller_ends_with_safe_actuators_and_its_line(fly, body, message):
    run = fly(controller(body), "detumble")
    assert message in run.summary["abort"]
    assert re.search(r"at t = 2 s.*mine\.py, line (4 or )?5", run.summary["abort"])
    assert list(run["command.mtq.dipole_A_m2.x"][-2:]) == [0.1, 0.0]


def test_a_fault_in_the_second_process_reaches_the_user_without_a_traceback():
    controller("return undefined")
    done = command_line("run", "detumble", "--set", "flightsw.mode=custom", "--set", "flightsw.controller.file=mine.py")
    assert done.returncode == 3
    assert f"{Path('mine.py').absolute()}, line 5" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_controller_that_cannot_load_is_bad_input(load):
    with pytest.raises(hil.InputError, match=r"mine\.py, line 5: SyntaxError"):
        load(controller("return ("), "detumble")
    with pytest.raises(hil.InputError, match=r"controller\.parameters.*gain"):
        load(controller("pass") | {"flightsw.controller.parameters.gain": 1}, "detumble")


def test_the_run_folder_keeps_the_controller_and_its_helper(fly):
    keys = controller("return {'mtq': {'dipole_A_m2': helper_of_mine.DIPOLE}}") | {"run.duration_s": 5}
    Path("helper_of_mine.py").write_text("DIPOLE = (0, 0.05, 0)")
    Path("mine.py").write_text("import helper_of_mine\n" + Path("mine.py").read_text())
    first = fly(keys, "detumble")
    for name in ("mine.py", "helper_of_mine.py"):
        Path(name).unlink()
    assert command_line("run", first.folder / "scenario.toml", "--out", "again", "--no-report").returncode == 1
    assert hil.open_run("again").telemetry.equals(first.telemetry)


def project(folder, files, **keys):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)
    controller = {"file": f"{folder}/{next(iter(files))}", **keys}
    return {"flightsw": {"mode": "custom", "controller": controller}, "run.duration_s": 2, "requirements": []}


def logging_class(expression, top="", start="pass", each="pass"):
    return f"""{top}
class Mine:
    signals = ["v"]
    def __init__(self, **parameters):
        {start}
    def step(self, t_s, samples, estimates):
        {each}
        return {{"log": {{"v": {expression}}}}}
"""


@pytest.mark.parametrize(
    ("helper", "code"),
    [
        ("gains.py", logging_class("gains.K", top="import gains")),
        ("gains.py", logging_class("self.k", start="from gains import K; self.k = K")),
        ("gains.py", logging_class("gains.K", each="import gains")),
        ("gains.py", logging_class("importlib.import_module('gains').K", top="import importlib")),
        ("plant.py", logging_class("plant.K", top="import plant")),
        ("lib/deep/gains.py", logging_class("lib.deep.gains.K", each="import lib.deep.gains")),
        (
            "lib/gains.py",
            logging_class(
                "K",
                top="import sys, pathlib\nsys.path.insert(0, str(pathlib.Path(__file__).parent / 'lib'))\nfrom gains import K",
            ),
        ),
        (
            "data/k7.txt",
            logging_class(
                "(Path(__file__).parent / 'data' / f'k{3 + 4}.txt').read_text()[4:]", top="from pathlib import Path"
            ),
        ),
        ("k.txt", logging_class("self.k", start="self.k = open('k.txt').read()[4:]")),
    ],
    ids=range(9),
)
def test_each_controller_flies_its_own_helpers_and_data_and_its_folder_keeps_them(fly, helper, code):
    runs = [fly(project(f"team{k}", {"mine.py": code, helper: f"K = {k}"}), "detumble") for k in (1, 2)]
    for k in (1, 2):
        shutil.rmtree(f"team{k}")
    assert [run["flightsw.user.v"][-1] for run in (*runs, fly({}, runs[0].folder))] == [1, 2, 1]


def test_a_restart_starts_its_modules_afresh(fly):
    keys = project(
        "team",
        {"mine.py": logging_class("next(state.calls)", top="import state"), "state.py": "calls = iter(range(99))"},
    )
    run = fly(keys | {"faults": [{"device": "flightsw", "kind": "restart", "at_s": 1.5}]}, "detumble")
    assert list(run["flightsw.user.v"]) == [0, 4, 2]


def test_the_on_board_models_agree_with_the_truth(fly):
    class Watch:
        signals = {"field_T": 3, "sun": 3, "eclipse": 1}

        def step(self, t_s, samples, estimates):
            return {
                "log": {"field_T": estimates.field_model_T, "sun": estimates.sun_model, "eclipse": estimates.in_eclipse}
            }

    run = hil.run(
        "detumble", controller=Watch, overrides={"run.duration_s": 6000, "flightsw.period_s": 1}, report=False
    )
    true = rotation(run["truth.attitude"]).apply(run["truth.field_T"].copy())
    assert np.abs(run["flightsw.user.field_T"] - true).max() < 100e-9
    assert run["flightsw.user.sun"][0] == pytest.approx([1, 0, 0], abs=0.01)  # the equinox
    assert 0.2 < run["flightsw.user.eclipse"].mean() == pytest.approx(1 - run["truth.sunlit"].mean(), abs=0.003)


def test_a_notebook_flies_a_dict_and_an_object_and_sees_arrays_and_plots():
    class Counting:
        def __init__(self):
            self.calls = 0

        def step(self, t_s, samples, estimates):
            self.calls += 1
            return {"dipole_A_m2": [1e-3 * self.calls, 0, 0]}

    mine, tables = Counting(), {"extends": "detumble", "run": {"duration_s": 2}, "requirements": []}
    run = hil.run(hil.load_scenario(tables), controller=mine, report=False)
    assert (mine.calls, run["truth.rate_rad_s"].shape, run["truth.attitude"].shape) == (9, (3, 3), (3, 4))
    assert "Body rate" in run._repr_html_()
    with pytest.raises(KeyError, match=r"did you mean truth\.rate_rad_s"):
        run["truth.rate_rads"]
    with pytest.raises(hil.InputError, match="only in this process"):
        hil.run(tables, controller=mine, link="zmq")
    assert "put it in a file" in command_line("run", run.folder).stderr

    done = hil.campaign(tables | {"campaign.metrics": ["command.mtq.dipole_A_m2.x"]}, 3, controller=Counting())
    assert done.passed
    assert done.table()["final.command.mtq.dipole_A_m2.x"].to_pylist() == pytest.approx([9e-3] * 3)
    assert dir(hil) == sorted(hil.__all__)


def test_a_script_needs_no_main_guard_for_a_campaign():
    Path("script.py").write_text("import hil\nprint(hil.campaign('detumble', 2, workers=1).passed)")
    assert subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stdout == "True\n"


def test_a_users_disturbance_and_actuator_change_the_momentum_by_their_impulse(fly):
    Path("own.py").write_text("""
class Push:
    def step(self, t_s, truth): return {"torque_N_m": [1e-5, 0, 0]}
class Jet:
    def act(self, t_s, truth, command): return {"torque_N_m": [command.thrust, 0, 0]} if t_s < 7 else 1 / 0
class Fire:
    def step(self, t_s, samples, estimates): return {"jet": {"thrust": 3e-5}}
""")
    keys = {"disturbances.push": {"file": "own.py", "class": "Push"}, "environment.gravity_gradient": False}
    keys |= {"devices.jet": {"type": "custom", "file": "own.py", "accepts": {"thrust": 1}}}
    keys |= {"flightsw": {"mode": "custom", "controller": {"file": "own.py", "class": "Fire"}}}
    run = fly(keys | {"faults": [{"device": "jet", "kind": "reversed", "at_s": 4}]})
    assert run["truth.momentum_norm_N_m_s"][[16, 24]] == pytest.approx([4 * 4e-5, 4 * 4e-5 - 2 * 2e-5])
    assert run["truth.push_torque_N_m"][0] == 1e-5
    assert re.search(r"at t = 7 s, the model of jet failed: .*own\.py, line 5.*ZeroDivision", run.summary["abort"])


@pytest.mark.parametrize("link", ["inproc", "zmq"])
def test_a_signal_is_judged_only_once_it_has_been_logged(fly, link):
    code = """class Mine:
    signals = ["never", "late", "nan"]
    def step(self, t_s, samples, estimates):
        return {"log": {"nan": 0.5 if t_s else float("nan")} | ({"late": 5} if t_s >= 0.5 else {})}
"""
    rules = [
        {"name": "never", "signal": "flightsw.user.never", "below": 1},
        {"name": "nan", "signal": "flightsw.user.nan", "below": 1},
        {"name": "late", "signal": "flightsw.user.late", "below": 6},
        {"name": "mean", "signal": "flightsw.user.late", "above": 4.99, "mean": True},
        {"name": "steady", "signal": "flightsw.user.late", "below": 0.1, "stability_s": 0.5},
    ]
    run = fly(project("team", {"mine.py": code}) | {"requirements": rules}, "detumble", link=link)
    assert [each["passed"] for each in run.summary["requirements"]] == [False, False, True, True, True]
    assert "never logged" in run.summary["requirements"][0]["finding"]
    np.testing.assert_array_equal(run["flightsw.user.late"], [np.nan, 5, 5])
    assert run.telemetry["flightsw.user.late"].to_pylist() == [None, 5, 5]
    export(run.schema, in_groups(run), Path("all.csv"))
    exported = np.loadtxt("all.csv", delimiter=",", skiprows=1)[:, run.schema.names.index("flightsw.user.late")]
    np.testing.assert_array_equal(exported, [np.nan, 5, 5])


@pytest.mark.parametrize(("link", "law"), [("inproc", "pointing"), ("zmq", "pointing"), ("inproc", "detumble")])
def test_a_law_whose_mode_is_never_entered_is_warned_of(fly, link, law):
    Path("mine.py").write_text(logging_class("1"))
    keys = {f"flightsw.{law}.law": "custom", "flightsw.controller.file": "mine.py", "run.duration_s": 2}
    warnings = fly(keys | {"requirements": []}, "cubesat-3u", link=link, report=True).summary["warnings"]
    assert any("controller never ran" in each for each in warnings) == (law == "pointing")
