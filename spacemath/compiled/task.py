"""Kernels, and the tasks that tie a kernel to its state so that a scenario can wire them up at run time."""

import ctypes
import os
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from spacemath.compiled.record import Record

Function = TypeVar("Function", bound=Callable[..., Any])
State = TypeVar("State", bound=Record)

INTERPRETED, BOUNDS_CHECKED = (
    os.environ.get(name, "0") not in ("", "0") for name in ("NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK")
)
KERNELS: list[Callable[..., Any]] = []

_NativeTask = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_raised: dict[int, BaseException] = {}  # under compiled code, by thread
_loaded: dict[Callable[..., None], int] = {}  # the address of each kernel's machine code
_linking = threading.RLock()  # neither a weak dictionary nor LLVM is safe across threads
_unlinked: WeakKeyDictionary["Task", None] = WeakKeyDictionary()


def kernel(function: Function) -> Function:
    """Let compiled code call this function. Called from Python, it stays plain Python."""
    KERNELS.append(function)
    return function


class Task(Record):
    """A kernel `function(state, context)` with its state. A blank task does nothing."""

    entry_address: int
    state_address: int

    def __init__(self, function: Callable[[State, Any], None] | None = None, state: State | None = None) -> None:
        super().__init__()
        self._function: Callable[[Any, Any], None] | None = function
        self._state = state
        self._native: Callable[[int], None] | None = None
        if state is not None and not INTERPRETED:
            with _linking:
                _unlinked[self] = None

    def _link(self) -> None:
        assert self._state is not None and self._function is not None
        if self._function not in _loaded:
            from spacemath.compiled.loader import load

            _loaded[self._function] = load(self._function)
        self.entry_address, self.state_address = _loaded[self._function], self._state.address
        self._native = partial(_NativeTask(self.entry_address), self._state.address)

    def interpret(self, context: Record) -> None:
        """Run it as plain Python, which needs no compiling."""
        if self._function is not None:
            self._function(self._state, context)

    def __call__(self, context: Record) -> None:
        if _unlinked.data:  # type: ignore[attr-defined]  # far quicker than asking the weak dictionary
            link_tasks()
        if self._native is not None:
            self._native(context.address)
            if _raised and (error := _raised.pop(threading.get_ident(), None)):
                raise error
        else:
            self.interpret(context)


class Callback(Task):
    """A task written in Python. Its exception surfaces when the compiled code that ran it returns."""

    def __init__(self, function: Callable[[], None]) -> None:
        super().__init__(lambda _state, _context: function())

        def guarded(_state: int, _context: int) -> None:
            if threading.get_ident() not in _raised:
                try:
                    function()
                except BaseException as error:
                    raise_on_return(error)

        self._trampoline = _NativeTask(guarded)
        self.entry_address = ctypes.cast(self._trampoline, ctypes.c_void_p).value or 0


class Foreign(Task):
    """A task that is a C function `void entry(state*, context*)`. `owner` is kept alive with it."""

    def __init__(self, entry: Any, state_address: int, owner: object) -> None:
        address = ctypes.cast(entry, ctypes.c_void_p).value or 0
        super().__init__(lambda _state, context: _NativeTask(address)(state_address, context.address))
        self.entry_address, self.state_address, self._owner = address, state_address, owner


def raise_on_return(error: BaseException) -> None:
    """No exception can pass through machine code, so the first is kept until that returns to Python."""
    _raised.setdefault(threading.get_ident(), error)


def run(task: Task, context: Record) -> None:
    """Run a task from a kernel."""
    task(context)


def call_c(function: int, first: int, second: int, third: int, fourth: int) -> int:
    """From a kernel, call the C function at an address, which takes four pointers or integers and returns an int."""
    return int(ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * 4)(function)(first, second, third, fourth))


class _Chain(Record):
    first: Task
    second: Task


@kernel
def _run_both(chain: _Chain, context: Record) -> None:
    run(chain.first, context)
    run(chain.second, context)


def chained(first: Task, second: Task) -> Task:
    return Task(_run_both, _Chain(first=first, second=second))


def link_tasks() -> None:
    """Give every new task its machine code. Until then, wiring and checking a scenario compile nothing."""
    with _linking:
        tasks = list(_unlinked)
        if tasks and not BOUNDS_CHECKED:
            from spacemath.compiled.parallel import compile_together

            compile_together(task._function for task in tasks if task._function and task._function not in _loaded)
        for task in tasks:
            task._link()
            del _unlinked[task]
