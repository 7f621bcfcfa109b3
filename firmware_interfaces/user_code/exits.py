"""Catches the ways out of a process that raise no exception, so that code which takes one cannot look like a pass."""

import atexit
import ctypes
import os
import sys
import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from firmware_interfaces.user_code.last_resort import end_process, is_recording, leave_if_settled
from firmware_interfaces.user_code.watchdog import current_watchdog


def intercept_exits() -> None:
    """Outside users' code and runs, and in a child that such code forks, each of them works as before."""
    _intercept_in(os.getpid())


@cache
def _intercept_in(process: int) -> None:
    for module in (os, sys.modules[os.name]):
        for name in ("_exit", "execv", "execve"):
            setattr(module, name, _intercepted(getattr(module, name), process))
    if os.name == "posix":
        _intercept_c_exit(process)


def _intercepted(leave: Callable[..., Any], process: int) -> Callable[..., Any]:
    @wraps(leave)
    def intercepted(*arguments: Any, **keywords: Any) -> Any:
        if os.getpid() == process:
            cause = f"called os.{leave.__name__}({', '.join(map(repr, arguments[:1]))})"
            if watchdog := current_watchdog():
                watchdog.stop_here(f"it {cause}")
            if is_recording():
                end_process(f"a thread {cause} during the run")
            leave_if_settled()
        return leave(*arguments, **keywords)

    return intercepted


def _intercept_c_exit(process: int) -> None:
    """The C library calls this from exit(), which cannot be undone by then."""

    def on_exit(_argument: int) -> None:
        if os.getpid() == process and not is_withdrawn.is_set() and (is_recording() or current_watchdog()):
            end_process("a library or a thread of the user's code called exit()")

    def withdraw() -> None:
        """Before the interpreter ends, after which nothing may call into it."""
        is_withdrawn.set()
        libc["__cxa_finalize"](handler)

    libc, handler, is_withdrawn = ctypes.CDLL(None), ctypes.CFUNCTYPE(None, ctypes.c_void_p)(on_exit), threading.Event()
    libc["__cxa_atexit"](handler, None, handler)  # the last is the key that withdraws it
    atexit.register(withdraw)
