import re
from pathlib import Path

import pytest

import hil
from tests.support import ROOT, column, command_line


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
    assert list(column(run, "command.mtq.dipole_A_m2.x")[-2:]) == [0.1, 0.0]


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
