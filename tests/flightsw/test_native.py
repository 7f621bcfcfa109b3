import subprocess
from pathlib import Path

import numpy as np
import pytest

import hil
from tests.support import command_line, needs

pytestmark = needs("gcc", "g++")
HEADER = (
    '#include "hil_controller.h"\n#include <assert.h>\n#include <math.h>\n#include <stdio.h>\n#include <stdlib.h>\n'
)
SYSTEM = [f"-include{name}.h" for name in ("err", "error", "pthread", "unistd", "sys/syscall")]
ON = 'double on[3] = {0.1, 0, 0}; hil_write("mtq.dipole_A_m2", on, 3);'
OFF = 'double off[3] = {0}; hil_write("mtq.dipole_A_m2", off, 3);'
COUNTER = 'inline int &count() { static int n; return n; }\nvoid hil_step(double) { hil_log("count", ++count()); }'


def code(text, name="mine.c", **keys):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(HEADER + text + "\n")
    run = {"run": {"duration_s": 5, "log_period_s": 0.25}, "requirements": []}
    return run | {"flightsw": {"mode": "custom", "controller": {"sources": [name], **keys}}}


def ready(text):
    keys, folder = code(text, "mine.cpp"), command_line("include-folder").stdout.strip()
    subprocess.run(["g++", "-shared", "-fPIC", "-I", folder, "mine.cpp", "-o", "libmine.so"], check=True)
    return keys | {"flightsw": {"mode": "custom", "controller": {"library": "libmine.so"}}}


@pytest.mark.parametrize("shape", ["step", "main"])
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("*(volatile int *)8 = 1;", "segmentation fault"),
        ("volatile int zero = 0, one = 1; one /= zero; __builtin_trap();", "crashed"),
        ("assert(0);", "failed assert"),
        ("exit(3);", "called exit(3)"),
        ("_Exit(0);", "called exit(0)"),
        ('errx(0, "bye");', "called exit(0)"),
        ('error(0, 0, "goes on"); error(1, 2, "bye");', "called exit(1)"),
        ("pthread_exit(0);", "called pthread_exit"),
        ("syscall(SYS_exit_group, 0);", "called exit(0)"),
        ('execlp("true", "true", NULL);', "called exec"),
        ("sleep(1000);", "or a sleep"),
        ("for (;;) {}", "endless loop"),
        ('for (;;) free(getenv("A") ? 0 : realloc(0, 99));', "endless loop"),
        ("deep(0);", "a full stack"),
        ('double b[3]; hil_read("mag.feild_T", b, 3);', "did you mean mag.field_T?"),
        ('double b[4]; hil_read("mag.field_T", b, 4);', 'a count of 4 for "mag.field_T", which has 3'),
        ('double m[3] = {NAN}; hil_write("dipole_A_m2", m, 3);', "NaN"),
        ('hil_parameter("gian");', "did you mean gain?"),
    ],
)
def test_a_fault_makes_the_actuators_safe_and_names_its_line(fly, shape, body, message):
    deep = "static void deep(volatile int *p) { volatile int a[99]; deep(a); a[0] = p != 0; }"
    tick = f"{deep} static void tick(void) {{ {ON} if (hil_time_s() >= 2) {{ {body} }} }}\n"
    outer = (
        "void hil_step(double t) { tick(); }"
        if shape == "step"
        else "void hil_main(void) { for (;;) tick(), hil_delay_s(0.25); }"
    )
    run = fly(code(tick + outer, timeout_s=0.2, parameters={"gain": 1}, flags=SYSTEM), "detumble")
    assert run.summary["abort"].startswith("at t = 2 s, the controller failed")
    assert message in run.summary["abort"]
    assert "(mine.c, line 6)" in run.summary["abort"]
    assert list(run["command.mtq.dipole_A_m2.x"][-2:]) == [0.1, 0.0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("void hil_step(double t) { int x = }", r"mine\.c:6:.*error: expected expression"),
        ("void other(void); void hil_step(double t) { other(); }", "undefined symbol: other"),
        ("void step(double t) {}", "neither"),
        ("void hil_step(double t) {} void hil_main(void) {}", "both"),
    ],
)
def test_code_that_cannot_be_built_or_loaded_is_bad_input(load, text, message):
    with pytest.raises(hil.InputError, match=r"(?s)controller\.sources.*" + message):
        load(code(text), "detumble")


def test_an_uncaught_exception_and_a_loop_that_ends_abort(fly):
    assert "uncaught exception" in fly(code("void hil_main() { throw 1; }", "a.cpp"), "detumble").summary["abort"]
    assert "returned from hil_main" in fly(code("void hil_main(void) {}"), "detumble").summary["abort"]
    assert (
        "belongs in hil_main" in fly(code("void hil_step(double t) { hil_delay_s(1); }"), "detumble").summary["abort"]
    )


@pytest.mark.parametrize(
    "make", [lambda: code(COUNTER, "mine.cpp"), lambda: ready(COUNTER)], ids=["sources", "library"]
)
def test_static_state_is_fresh_for_each_run_and_restart_over_every_link(fly, make):
    keys = make() | {"faults": [{"device": "flightsw", "kind": "restart", "at_s": 3}]}
    for link in ("inproc", "inproc", "zmq", "serial"):
        assert list(fly(keys, "detumble", link=link)["flightsw.user.count"]) == [*range(1, 13), *range(1, 10)]


@pytest.mark.parametrize("leave", ["_exit(7)", 'execl("/bin/sh", "sh", "-c", "exit 7", NULL)'])
def test_a_forked_child_may_still_leave(fly, leave):
    step = f'void hil_step(double t) {{ int s; if (!fork()) {leave}; wait(&s); hil_log("status", WEXITSTATUS(s)); }}'
    keys = code(f"#include <sys/wait.h>\n{step}", flags=SYSTEM) | {"run.duration_s": 0.25}
    assert fly(keys, "detumble")["flightsw.user.status"][-1] == 7


def test_exit_in_a_ready_library_ends_only_its_run():
    ready("void hil_step(double t) { if (t > 1) exit(0); }")
    sets = "--set", "flightsw.mode=custom", "--set", "flightsw.controller.library=libmine.so"
    done = command_line("run", "detumble", *sets, "--link", "inproc", "--no-report")
    assert (done.returncode, "called exit" in done.stderr) == (3, True)


def test_delays_shorter_than_the_period_pass_time_and_give_the_mean_command(fly):
    loop = f'void hil_main(void) {{ for (int n = 1;; n++) {{ hil_log("n", n); {ON} hil_delay_s(0.01f); {OFF} hil_delay_s(0.04f); }} }}'
    run = fly(code(loop), "detumble")
    assert list(run["flightsw.user.n"]) == list(range(5, 110, 5))
    assert run["command.mtq.dipole_A_m2.x"] * run["command.mtq.on_time_s"] == pytest.approx(0.1 * 0.05)


@pytest.mark.parametrize("name", ["mtq.dipole_A_m2", "dipole_A_m2"])
def test_under_a_loop_a_command_holds_with_no_quiet_window_and_under_a_step_it_lasts_a_tick(fly, name):
    on = ON.replace("mtq.dipole_A_m2", name)
    held = fly(
        code(f"void hil_main(void) {{ {on} while (hil_time_s() < 1) {{}} for (;;) hil_delay_s(100); }}"), "detumble"
    )
    assert (set(held["command.mtq.dipole_A_m2.x"]), set(held["command.mtq.on_time_s"])) == ({0.1}, {0.25})
    once = fly(code(f"void hil_step(double t) {{ if (t == 0) {{ {on} }} }}"), "detumble")
    assert list(once["command.mtq.dipole_A_m2.x"][:3]) == [0.1, 0, 0]
    assert 0.1 < once["command.mtq.on_time_s"][0] < 0.25


@pytest.mark.parametrize(("rest_s", "is_clean"), [(0.04, True), (0, False)])
def test_a_read_between_ticks_feels_the_coils_only_if_they_were_not_rested(fly, rest_s, is_clean):
    read = 'double b[3]; hil_read("mag.field_T", b, 3); hil_log("b", b[0]);'
    loop = f"void hil_main(void) {{ for (;;) {{ {ON} hil_delay_s(0.33); {OFF} hil_delay_s({rest_s}); {read} }} }}"
    run = fly(code(loop) | {"spacecraft.rate_deg_s": [0, 0, 0]}, "detumble")
    assert (np.abs(run["flightsw.user.b"] - run["truth.field_T.x"])[6:].max() < 2e-6) == is_clean


def test_an_edited_header_is_built_again_and_the_whole_tree_travels(fly):
    Path("common/deep").mkdir(parents=True)
    Path("inc").mkdir()
    Path("inc/own.h").write_text('#include "../common/deep/value one.h"\n')
    keys = code('#include "own.h"\nvoid hil_step(double t) { hil_log("v", VALUE * SCALE); }', "src/mine.c")
    keys["flightsw"]["controller"] |= {"include_folders": ["inc"], "defines": {"SCALE": 10}}
    for value in (1, 2):
        Path("common/deep/value one.h").write_text(f"#define VALUE {value}\n")
        run = fly(keys | {"run.record_inputs": True}, "detumble")
        assert run["flightsw.user.v"][-1] == 10 * value
    Path("common/deep/value one.h").unlink()
    assert fly({}, run.folder).telemetry.equals(run.telemetry)
    assert command_line("replay", run.folder).returncode == 0


def test_a_name_that_is_worked_out_is_warned_of_until_it_is_listed(fly):
    text = 'void hil_step(double t) { char name[9]; sprintf(name, "b%d", 1); hil_log(name, t); }'
    assert fly(code(text), "detumble").summary["warnings"] == [
        'The controller logs "b1", which is not recorded. Add it to flightsw.controller.signals.'
    ]
    assert fly(code(text, signals=["b1"]), "detumble")["flightsw.user.b1"][-1] == 5


def test_the_filters_run_only_for_code_that_names_their_estimates(load):
    def navigates(signal):
        keys = code(f'void hil_step(double t) {{ double v[3]; hil_read("{signal}", v, 3); }}')
        return "flightsw.attitude.w" in load(keys, "detumble").signal_names()

    assert [navigates(name) for name in ("mag.field_T", "estimates.field_T", "estimates.position_m")] == [
        False,
        False,
        True,
    ]


def test_a_crash_or_a_hang_costs_a_campaign_only_its_case():
    text = 'static int n; void hil_step(double t) { int k = hil_parameter("k"); if (k == 1) *(volatile int *)8 = 1; while (k == 2) {} hil_log("n", ++n); }'
    sweep = {"key": "flightsw.controller.parameters.k", "by": "sweep", "values": [0, 1, 2]}
    keys = code(text, parameters={"k": 0}, timeout_s=0.2) | {
        "campaign": {"vary": [sweep], "metrics": ["flightsw.user.n"]}
    }
    table = hil.campaign("detumble", 6, overrides=keys, workers=1).table().to_pydict()
    assert table["status"] == ["passed", "aborted", "aborted"] * 2
    assert table["final.flightsw.user.n"][::3] == [21, 21]


def test_rounding_and_environment_reach_no_later_case():
    keys = code("""#include <fenv.h>
void hil_step(double t_s) {
    if (t_s == 0) hil_log("inherited", !!getenv("MINE") + (fegetround() != FE_TONEAREST));
    if (t_s == 0) setenv("MINE", "1", 1), fesetround(FE_UPWARD);
    hil_log("kept", fegetround() == FE_UPWARD);
}""") | {"campaign.metrics": ["flightsw.user.inherited", "flightsw.user.kept"]}
    table = hil.campaign("detumble", 2, overrides=keys, workers=1).table().to_pydict()
    assert (table["final.flightsw.user.inherited"], table["final.flightsw.user.kept"]) == ([0, 0], [1, 1])
