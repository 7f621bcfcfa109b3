"""The time limit on each call of a user's Python. A thread watches, so that a call costs only a count."""

import ctypes
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from threading import get_ident
from types import FrameType
from typing import ClassVar, NoReturn, TypeVar
from weakref import WeakSet

from firmware_interfaces.user_code.failures import Stopped, place_of
from firmware_interfaces.user_code.last_resort import end_process
from firmware_interfaces.user_code.stack_dump import postpone_dump

Returned = TypeVar("Returned")

WATCH_S = 0.05
_DEBUGGERS = "bdb", "pdb", "pydevd", "_pydevd_bundle", "debugpy"
_WAKE = getattr(signal, "SIGURG", None)  # ignored by default, so nothing else minds it
_lock = threading.RLock()
_watchdogs: WeakSet["Watchdog"] = WeakSet()
if hasattr(os, "register_at_fork"):  # a child must not inherit a lock that the watching thread holds
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class Watchdog:
    default_s: ClassVar[float] = 120.0  # the longest that a link waits by default, and enough for a step that compiles
    grace_s: ClassVar[float] = 10.0  # for code to stop once it has been told to
    _watcher: ClassVar[threading.Thread | None] = None

    def __init__(self, timeout_s: float | None, path: Path) -> None:
        """`path` is the user's file."""
        self._timeout_s, self._path = timeout_s, path
        self.thread: int | None = None  # that is in a call
        self._calls, self._calls_seen, self._spent_s, self._failure = 0, 0, 0.0, ""
        if _WAKE and threading.current_thread() is threading.main_thread() and not signal.getsignal(_WAKE):
            signal.signal(_WAKE, lambda *_: None)
        with _lock:
            _watchdogs.add(self)
            _postpone_dump()
            if not (Watchdog._watcher and Watchdog._watcher.is_alive()):
                Watchdog._watcher = threading.Thread(target=_watch, name="hil watchdog", daemon=True)
                Watchdog._watcher.start()

    @property
    def limit_s(self) -> float:
        return self._timeout_s or self.default_s

    def call(self, function: Callable[[], Returned]) -> Returned:
        """Raises Stopped if the function was stopped, even if it caught that and went on."""
        self._calls += 1
        try:
            self.thread = get_ident()
            return function()
        finally:
            try:
                self.thread = None
                if self._failure:
                    with _lock:
                        _raise_in(get_ident(), None)
            except Stopped:  # it arrived just as the call ended
                self.thread = None
            if self._failure:
                raise Stopped(self._failure)

    def stop_here(self, cause: str) -> NoReturn:
        """From within a call."""
        self._note(cause, sys._getframe())
        raise Stopped

    def _note(self, cause: str, frame: FrameType) -> None:
        self._failure = self._failure or f"{place_of(traceback.extract_stack(frame), self._path)}: {cause}"

    def check(self, passed_s: float) -> None:
        thread, calls = self.thread, self._calls
        frame = sys._current_frames().get(thread) if thread and calls == self._calls_seen else None
        if thread is None or frame is None or _is_at_breakpoint(frame):
            self._calls_seen, self._spent_s = calls, 0.0
            return
        self._spent_s += passed_s
        if self._spent_s > self.limit_s:
            key = "timeout_s" if self._timeout_s else "timeout_s, or over a link, link.timeout_s"
            self._note(f"it did not return within the time limit of {self.limit_s:g} s ({key})", frame)
            if self._spent_s > self.limit_s + self.grace_s:
                end_process(f"{self._failure}, and could not be stopped")
            if self.thread == thread:
                _raise_in(thread, Stopped)
            if _WAKE and thread == threading.main_thread().ident:  # only a signal ends a wait in the system
                signal.pthread_kill(thread, _WAKE)


def current_watchdog() -> Watchdog | None:
    """That of the call which this thread is in, if any."""
    with _lock:
        return next((each for each in _watchdogs if each.thread == get_ident()), None)


def stoppable_sleep(seconds: float) -> None:
    """time.sleep in short spans, since a signal wakes only the main thread."""
    end = time.monotonic() + seconds
    while seconds > WATCH_S:
        time.sleep(WATCH_S)
        seconds = max(0.0, end - time.monotonic())
    time.sleep(seconds)


def _watch() -> None:
    while True:
        began = time.monotonic()
        time.sleep(WATCH_S)
        _check_all(min(time.monotonic() - began, 10 * WATCH_S))  # any more, and the process may have been suspended


def _check_all(passed_s: float) -> None:
    with _lock:
        _postpone_dump()
        for watchdog in list(_watchdogs):
            watchdog.check(passed_s)


def _postpone_dump() -> None:
    if limits_s := [each.limit_s for each in _watchdogs]:
        postpone_dump(max(limits_s) + Watchdog.grace_s + 1.0)


def _is_at_breakpoint(innermost: FrameType) -> bool:
    for frame, _ in traceback.walk_stack(innermost):
        if frame.f_code is Watchdog.call.__code__:  # a debugger further out has only started the program
            break
        if str(frame.f_globals.get("__name__")).partition(".")[0] in _DEBUGGERS:
            return True
    return False


def _raise_in(thread: int, error: type[BaseException] | None) -> None:
    """At its next line of Python. None withdraws an earlier one."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), error and ctypes.py_object(error))
