"""Every difference between Linux, macOS and Windows."""

import os
import select
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from typing import IO, Any

IS_WINDOWS, IS_MAC = sys.platform == "win32", sys.platform == "darwin"
HAS_PSEUDO_TERMINALS = hasattr(os, "openpty")
HAS_LOCAL_SOCKETS = hasattr(socket, "AF_UNIX") and not IS_WINDOWS
ENDING_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
PIPE_ENCODING = "utf-8" if IS_WINDOWS else None  # whose own code pages lack our symbols
_LOCKED_BYTE = 2**31 - 2  # Windows bars readers from what is locked, so this lies past any file's end

# Building C. A library binds to its own functions first, whatever the C library has of the same name.
LIBRARY_SUFFIX = ".dll" if IS_WINDOWS else ".dylib" if IS_MAC else ".so"
COMPILE_OPTIONS = [] if IS_WINDOWS else ["-fPIC"]
GUARD_SOURCE = "guard_windows.c" if IS_WINDOWS else "guard_posix.c"
RUNTIME_LINK_OPTIONS = ["-static"] if IS_WINDOWS else [] if IS_MAC else ["-pthread", "-ldl", "-lm"]
USER_LINK_OPTIONS = (
    ["-static"] if IS_WINDOWS else ["-undefined", "dynamic_lookup"] if IS_MAC else ["-Wl,-Bsymbolic", "-lm"]
)


def find_compiler(is_cpp: bool, chosen: str | None) -> list[str] | None:
    """The start of its command line."""
    if chosen:
        words = [chosen] if shutil.which(chosen) else shlex.split(chosen, posix=not IS_WINDOWS)
        return words if shutil.which(words[0]) else None
    names = ("c++", "g++", "clang++") if is_cpp else ("cc", "gcc", "clang")
    return next(([found] for found in map(shutil.which, names) if found), None)


def child_options(is_detached: bool) -> dict[str, Any]:
    """For a child that the terminal's keys do not reach. One that is detached outlives the terminal too."""
    if sys.platform == "win32":
        # With no console at all, a venv's launcher would open a blank one, and closing that would kill the child.
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW * is_detached}
    return {"start_new_session": True} if is_detached else {"process_group": 0}


def parent_watch(parent: int) -> Callable[[], bool]:
    """A function that says whether the process that started this one has gone."""
    if sys.platform == "win32":
        import _winapi

        try:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        except OSError:
            return lambda: True
        return lambda: _winapi.WaitForSingleObject(handle, 0) == _winapi.WAIT_OBJECT_0
    return lambda: os.getppid() != parent


def try_lock(file: IO[bytes]) -> bool:
    """Until the file is closed, or this process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except ImportError:  # this system has no locks
        pass
    file.seek(0, os.SEEK_END)
    return True


def would_block(stream: IO[str]) -> bool:
    """Windows cannot tell for a pipe."""
    return not IS_WINDOWS and not select.select([], [stream], [], 0.0)[1]


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def give_way() -> None:
    """Lower this process's priority a little, where the system can."""
    if hasattr(os, "nice"):
        os.nice(5)
