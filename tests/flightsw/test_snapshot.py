"""What flew is what the run's folder holds, and it depends on nothing that flew before."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import pytest

import hil
from flightsw.user.recipe import layout, relative_name
from hil.runs.launch import launch
from tests.flightsw.test_native import code
from tests.support import command_line, needs

pytestmark = needs("gcc", "g++", "ar")
CALLS = 'int value(void); void hil_step(double t) { hil_log("v", value()); }'
INCLUDES = '#include <value.h>\nvoid hil_step(double t) { hil_log("v", VALUE); }'
ASSUMES = INCLUDES.partition("\n")[2]
ARCHIVE = "gcc -fPIC -c value.c && rm -f libv.a && ar rc{} libv.a value.o"
SHARED = "gcc -fPIC -shared value.c -o libv.so"
NESTED = (
    f"{SHARED} -Dvalue=inner && mkdir -p deep && mv libv.so deep/libi.so && "
    "echo 'int inner(void); int value(void) { return inner(); }' > outer.c && "
    "gcc -fPIC -shared outer.c -Ldeep -li '-Wl,-rpath,$ORIGIN/deep' -o libv.so"
)


def vendor(body, command="true"):
    Path("vendor").mkdir(exist_ok=True)
    Path("vendor/value.h").write_text(f"#define VALUE {body}\n")
    Path("vendor/value.c").write_text(f"#include <stdlib.h>\nint n; int value(void) {{ return {body}; }}\n")
    subprocess.run(command, shell=True, check=True, cwd="vendor")


def value_in(run):
    assert (run.summary["abort"], run.summary["warnings"]) == (None, [])
    return run["flightsw.user.v"][-1]


@pytest.mark.parametrize(
    ("text", "command", "flags"),
    [
        (CALLS, ARCHIVE.format(""), "{}/libv.a"),
        (CALLS, ARCHIVE.format(""), "-L ../vendor -l v"),
        (CALLS, ARCHIVE.format("T"), "-Wl,--whole-archive,{}/libv.a,--no-whole-archive"),
        (CALLS, ARCHIVE.format(""), "../vendor/value.o"),
        (CALLS, ARCHIVE.format("") + " && echo -L$PWD -l:libv.a > options", "@{}/options"),
        (CALLS, ARCHIVE.format(""), "-lv LIBRARY_PATH"),
        (CALLS, SHARED, "-L{0} -lv -Wl,-rpath,{0}"),
        (CALLS, f"{SHARED}.1 -Wl,-soname,libv.so.1,--default-symver && ln -sf libv.so.1 libv.so", "{}/libv.so"),
        (CALLS, NESTED, "-L../vendor -lv"),
        (INCLUDES, "true", "-isystem {}"),
        (INCLUDES.replace("<value.h>", '"value.h"'), "true", "-iquote../vendor"),
        (INCLUDES, "true", "CPATH"),
        (ASSUMES, "true", "-include {}/value.h"),
        (ASSUMES, "true", "--include ../vendor/value.h"),
    ],
    ids=range(14),
)
def test_a_changed_input_is_built_again_and_the_folder_needs_no_original(fly, monkeypatch, text, command, flags):
    words = flags.format(Path("vendor").absolute()).split()
    if words[-1].endswith("PATH"):
        monkeypatch.setenv(words.pop(), str(Path("vendor").absolute()))
    keys, runs = code(text, "src/mine.c", flags=words), []
    for value in (1, 2):
        vendor(value, command)
        runs.append(fly(keys, "detumble"))
    runs.append(fly({}, runs[0].folder))
    shutil.rmtree("vendor")
    shutil.rmtree("src")
    runs.append(fly({}, shutil.copytree(runs[0].folder, Path("moved"))))
    assert list(map(value_in, runs)) == [1, 2, 1, 1]


def test_a_new_header_that_shadows_another_or_is_only_asked_after_is_seen(fly):
    vendor(1)
    text = '#if __has_include("more.h")\n#define MORE 10\n#else\n#define MORE 0\n#endif\n'
    keys = code(text + INCLUDES.replace("VALUE", "VALUE + MORE"), include_folders=["first", "vendor"])
    Path("first").mkdir()
    values = [value_in(fly(keys, "detumble"))]
    for name in ("first/value.h", "more.h"):
        Path(name).write_text("#define VALUE 2\n")
        values.append(value_in(fly(keys, "detumble")))
    assert values == [1, 2, 12]


def use_compiler(monkeypatch, script):
    Path("cc").write_text(f"#!/bin/sh\n{script}\n")
    Path("cc").chmod(0o755)
    monkeypatch.setenv("CC", str(Path("cc").absolute()))


def test_a_header_saved_during_a_build_and_a_changed_compiler_leave_no_stale_build(fly, load, monkeypatch):
    vendor("(1 + MORE)")
    keys, header = code(INCLUDES, include_folders=["vendor"]), Path("vendor/value.h").absolute()
    saves = f"case \"$*\" in *'-c mine.c'*) sed -i s/1/2/ {header};; esac"
    use_compiler(monkeypatch, f'gcc -DMORE=0 "$@" || exit\n{saves}')
    load(keys, "detumble")
    assert value_in(fly(keys, "detumble")) == 2
    use_compiler(monkeypatch, 'exec gcc -DMORE=10 "$@"')
    assert value_in(fly(keys, "detumble")) == 12


@pytest.mark.parametrize("language", ["c", "python"])
def test_an_edit_during_a_run_does_not_reach_a_restart(load, language):
    vendor(1)
    keys, edited = code(INCLUDES, include_folders=["vendor"]), Path("vendor/value.h")
    if language == "python":
        keys["flightsw"]["controller"], edited = {"file": "mine.py"}, Path("mine.py")
        edited.write_text("class Mine:\n signals = ['v']\n def step(self, *_): return {'log': {'v': 1}}")
    keys |= {"faults": [{"device": "flightsw", "kind": "restart", "at_s": 4}], "link.type": "inproc"}
    times_s = []

    def edit(bench):
        times_s.append(bench.clock.time_s)
        edited.write_text(edited.read_text().replace("1", "2"))

    assert value_in(launch(load(keys, "detumble"), Path("run"), report=False, show=edit)) == 1
    assert times_s[0] < 4


def test_what_the_folder_cannot_keep_still_flies_with_a_warning(fly):
    for value in (1, 2):
        vendor(value)
        run = fly(code(f'#include "{Path("vendor/value.h").absolute()}"\n{ASSUMES}'), "detumble")
        assert run["flightsw.user.v"][-1] == value
        assert "folder does not keep" in run.summary["warnings"][0]
    Path("vendor/script").write_text("INPUT(vendor/value.o)")
    vendor(3, ARCHIVE.format(""))
    run = fly(code(CALLS, flags=["vendor/script"]), "detumble")
    assert (run["flightsw.user.v"][-1], "builds only where it is" in run.summary["warnings"][0]) == (3, True)


def test_a_ready_library_takes_those_that_it_needs_along(fly):
    vendor(1, NESTED)
    keys = code(CALLS) | {"flightsw": {"mode": "custom", "controller": {"library": "libmine.so"}}}
    build = f"gcc -shared -fPIC -I{command_line('include-folder').stdout.strip()} mine.c -o libmine.so"
    subprocess.run([*shlex.split(build), "-Lvendor", "-lv", f"-Wl,-rpath,{Path('vendor').absolute()}"], check=True)
    first = fly(keys, "detumble")
    vendor(2, NESTED)
    assert [value_in(run) for run in (first, fly(keys, "detumble"), fly({}, first.folder, link="zmq"))] == [1, 2, 1]


def test_a_case_shares_no_state_of_the_c_library_or_of_a_linked_one(fly):
    vendor("++n + rand() % 1000 + random() % 1000 + 1000 * drand48() + lrand48() % 1000", SHARED)
    main = '#include <stdio.h>\nint value(void); int main(void) { int v; for (int i = 0; i < 21; i++) v = value(); printf("%d", v); }'
    subprocess.run(["gcc", "-xc", "-", "vendor/value.c", "-o", "alone"], input=main, text=True, check=True)
    in_new_process = int(subprocess.check_output(["./alone"]))
    keys = code(CALLS, flags=["vendor/libv.so"]) | {"campaign.metrics": ["flightsw.user.v"]}
    table = hil.campaign("detumble", 3, overrides=keys, workers=1).table()
    assert table["final.flightsw.user.v"].to_pylist() == [in_new_process] * 3
    assert value_in(fly(keys, "detumble")) == in_new_process


def test_exit_in_a_linked_library_ends_only_its_run(fly):
    vendor("exit(0), 0", SHARED)
    assert "called exit(0)" in fly(code(CALLS, flags=["vendor/libv.so"]), "detumble").summary["abort"]


def test_exit_on_a_thread_of_the_code_ends_the_process_as_aborted():
    text = "#include <pthread.h>\nstatic void *leave(void *p) { exit(0); }\n"
    keys = code(text + "void hil_step(double t) { pthread_t p; pthread_create(&p, 0, leave, 0); pthread_join(p, 0); }")
    script = f"import hil; hil.run('detumble', 'run', link='inproc', overrides={keys!r})"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 3
    assert "called exit()" in hil.open_run("run").summary["abort"]
    assert "<error" in Path("run/junit.xml").read_text()


def test_a_tree_on_two_of_windows_drives_has_a_folder_for_each():
    source, header = PureWindowsPath("C:/team/src"), PureWindowsPath("D:/sdk/inc")
    assert [relative_name(each, source) for each in (header, source.parent / "inc")] == ["D:\\sdk\\inc", "../inc"]
    assert [layout([source, header])(each).as_posix() for each in (source, header)] == ["C_/team/src", "D_/sdk/inc"]
