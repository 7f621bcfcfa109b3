"""The first compilation, shared with a process on each spare core. All take tasks from one list, and leave them in the cache."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from spacemath.cache import cache_folder
from spacemath.compiled.loader import compile_unless_taken, is_cached, symbol_of
from spacemath.compiled.task import KERNELS
from spacemath.system import child_options, give_way, local_cores, parent_watch

TASKS_FOR_EACH, MOST_HELPERS = 8, 3  # a helper takes seconds to start, and the longest task soon sets the pace
_OURS = "spacemath.", "firmware_interfaces.", "plant.", "flightsw.", "hil."

Kernel = Callable[..., None]


def _size(function: Kernel, kernels: dict[int, Kernel]) -> int:
    """The bytecode of it and of all that it calls."""
    found, waiting = {function}, [function]
    for each in waiting:
        called = {kernels.get(id(each.__globals__.get(name)), function) for name in each.__code__.co_names} - found
        found |= called
        waiting += called
    return sum(len(each.__code__.co_code) for each in found)


def _compile(functions: Sequence[Kernel], is_abandoned: Callable[[], bool] = lambda: False) -> None:
    for function in functions:
        if not (is_cached(function) or is_abandoned()):
            compile_unless_taken(function)


def compile_together(functions: Iterable[Kernel]) -> None:
    """Whatever this leaves undone is compiled when it is loaded."""
    missing = [each for each in set(functions) if each.__module__.startswith(_OURS) and not is_cached(each)]
    count = min(MOST_HELPERS, local_cores() - 1, len(missing) // TASKS_FOR_EACH - 1)
    if count < 1:
        return
    with suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    if not os.access(cache_folder(), os.W_OK):
        return
    kernels = {id(each): each for each in KERNELS}
    missing.sort(key=lambda each: -_size(each, kernels))
    command = [sys.executable, "-P", "-m", __name__, str(os.getpid()), *map(symbol_of, missing)]
    paths = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
    quiet = child_options(is_detached=False)
    quiet.update(dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL))
    helpers = [subprocess.Popen(command, env=os.environ | {"PYTHONPATH": paths}, **quiet) for _ in range(count)]
    try:
        _compile(missing)
        for helper in helpers:
            helper.wait()
    finally:
        for helper in helpers:
            helper.terminate()
            helper.wait()


if __name__ == "__main__":
    give_way()  # the longest task sets the pace, and it is the parent's
    _names = (symbol.rpartition(".") for symbol in sys.argv[2:])
    _compile([getattr(import_module(module), name) for module, _, name in _names], parent_watch(int(sys.argv[1])))
