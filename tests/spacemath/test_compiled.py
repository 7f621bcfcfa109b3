import os
import re
import subprocess
import sys
from collections.abc import Sequence

import numpy as np
import pytest

import hil
from spacemath.compiled import Callback, Record, Task, kernel, run
from spacemath.compiled.loader import _read, _write
from spacemath.vectors import Vec3
from tests.support import command_line


class Part(Record):
    value: Vec3 = (1.0, 2.0, 3.0)
    before: Vec3


class Whole(Record):
    parts: Sequence[Part]
    hook: Task


@kernel
def rotate_parts(whole: Whole, _context: Whole) -> None:
    for part in whole.parts:
        old = part.value
        part.value = old[1], old[2], old[0]
        part.before = old
    run(whole.hook, whole)


@kernel
def raises(part: Part, _context: Part) -> None:
    if part.value[0] > 0.0:
        raise ValueError


@pytest.mark.parametrize("compiled", [True, False])
def test_a_kernel_acts_alike_compiled_and_interpreted(compiled):
    calls = []
    whole = Whole(parts=[Part(), Part()], hook=Callback(lambda: calls.append(1)))
    Task(rotate_parts, whole)(whole) if compiled else rotate_parts(whole, whole)
    assert (whole.parts[1].value, whole.parts[1].before, calls) == ((2.0, 3.0, 1.0), (1.0, 2.0, 3.0), [1])


def test_an_exception_in_a_callback_reaches_the_caller():
    whole = Whole(hook=Callback(lambda: 1 / 0))
    with pytest.raises(ZeroDivisionError):
        Task(rotate_parts, whole)(whole)


def test_a_kernel_that_could_raise_is_refused():
    with pytest.raises(TypeError, match="may raise or allocate"):
        Task(raises, Part())(Part())


def test_a_damaged_cache_file_is_not_loaded(tmp_path):
    path = tmp_path / "code.o"
    _write(path, b"machine code")
    assert _read(path) == b"machine code"
    path.write_bytes(path.read_bytes()[:-1])
    assert _read(path) is None


def test_the_whole_loop_runs_without_the_compiler(fly):
    compiled = fly({"run.duration_s": 5, "requirements": []}, "detumble")
    arguments = "run", compiled.folder / "scenario.toml", "--out", "plain", "--no-report"
    assert command_line(*arguments, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).returncode == 0
    plain = hil.open_run("plain")
    for name in compiled.telemetry.column_names:
        np.testing.assert_allclose(plain[name], compiled[name], rtol=1e-9, atol=1e-15, err_msg=name)


def test_a_warm_start_does_not_import_numba(fly):
    fly({"run.duration_s": 1}, "detumble")
    script = "import hil, sys; hil.run('detumble', link='inproc', report=False); assert 'numba' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_model_that_is_not_used_is_neither_imported_nor_loaded():
    script = """
import hil, sys
from spacemath.compiled import loader
loaded, load = [], loader.load
loader.load = lambda function: loaded.append(function.__module__) or load(function)
hil.run("detumble", link="inproc", report=False, overrides={"run.duration_s": 1})
print(*loaded)
print(*sys.modules)
"""
    kernels, modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    ).stdout.splitlines()
    assert "magnetorquer" in kernels
    assert not re.findall(
        "wheel|cmg|thruster|tracker|navigation|guidance|formation|tour|fault|\\.air|sunlight", kernels
    )
    assert not {"scipy", "pymsis", "sgp4", "zmq", "plotly", "distributed", "pyubx2"} & set(modules.split())


OUT_OF_RANGE = """
import numpy as np
from spacemath.compiled import Floats, Record, Task, kernel, run

class Buffer(Record):
    values: Floats
    at: int
    inner: Task

@kernel
def store(values: Floats, at: int) -> None:
    values[at] = 1.0

@kernel
def write(buffer: Buffer, _context: Buffer) -> None:
    store(buffer.values, buffer.at)

@kernel
def outer(buffer: Buffer, _context: Buffer) -> None:
    run(buffer.inner, buffer)

memory = np.zeros(4)
buffer = Buffer(values=memory[:2], at=1)
buffer.inner = Task(write, buffer)
Task(outer, buffer)(buffer)
buffer.at = 2
try:
    Task(outer, buffer)(buffer)
except IndexError:
    print(memory)
"""
CHECKED = os.environ | {"NUMBA_BOUNDSCHECK": "1"}


def test_the_bounds_checked_mode_raises_before_memory_is_overwritten():
    done = subprocess.run([sys.executable, "-c", OUT_OF_RANGE], capture_output=True, text=True, env=CHECKED)
    assert (done.stdout, done.stderr) == ("[0. 1. 0. 0.]\n", "")


def test_bundled_scenarios_stay_in_bounds_and_give_the_same_bits_when_checked(fly):
    lasting = {"soak": 200_000, "formation": 1000, "robot-plane-change": 6000, "passive-gravity-3u": 3000}
    script = f"""import hil
for name, seconds in {lasting}.items():
    hil.run(name, name, link="inproc", report=False, overrides={{"run.duration_s": seconds}})"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=CHECKED)
    assert (done.returncode, done.stderr) == (0, "")
    for name, seconds in lasting.items():
        assert hil.open_run(name).telemetry.equals(fly({"run.duration_s": seconds}, name).telemetry), name


THREADS = """
import hil, sys
from concurrent.futures import ThreadPoolExecutor

def fly(number):
    name = ("detumble", "commissioning", "magnetic-pd", "magnetic-sliding")[number % 4]
    link = "zmq" if number % 7 == 0 else "inproc"
    return hil.run(name, link=link, report=False, overrides={"run.duration_s": 200}).telemetry

sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(4) as pool:
    together = list(pool.map(fly, range(24)))
alone = [fly(number) for number in range(4)]
print(sum(table.equals(alone[number % 4]) for number, table in enumerate(together)))
"""


def test_runs_on_four_threads_equal_runs_on_one():
    done = subprocess.run([sys.executable, "-c", THREADS], capture_output=True, text=True)
    assert done.stdout == "24\n", done.stderr
