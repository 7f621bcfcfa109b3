"""The end of a process that users' code has left no way to go on. It records why, and its exit status says aborted."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

ABORTED = 3
THREADS_GRACE_S = 5.0
_exit = os._exit  # before it is intercepted
_recorders: list[Callable[[str], object]] = []
_settled: list[int] = []


@contextmanager
def recorded_by(record: Callable[[str], object] = lambda _cause: None) -> Iterator[None]:
    """Within this, leaving the process is an abort, and `record` is given its cause on whichever thread finds it."""
    _recorders.append(record)
    try:
        yield
    finally:
        _recorders.remove(record)


def is_recording() -> bool:
    return bool(_recorders)


def end_process(cause: str) -> NoReturn:
    for record in list(_recorders):
        with suppress(Exception):
            record(cause)
    with suppress(Exception):
        print(f"aborted: {cause}", file=sys.stderr, flush=True)
        sys.stdout.flush()
    _exit(ABORTED)


def settle_exit(status: int) -> None:
    """Once the main thread has ended, users' exit handlers cannot change this status, nor their threads withhold it."""

    def follow() -> None:
        threading.main_thread().join()
        time.sleep(THREADS_GRACE_S)
        if left := [each.name for each in threading.enumerate() if each.is_alive() and not each.daemon]:
            with suppress(Exception):
                print(f"warning: stopped threads that were left running: {', '.join(left)}", file=sys.stderr)
            leave_if_settled()

    _settled[:] = [status]
    threading.Thread(target=follow, daemon=True).start()


def leave_if_settled() -> None:
    if _settled and not threading.main_thread().is_alive():
        for stream in (sys.stdout, sys.stderr):
            with suppress(Exception):
                stream.flush()
        _exit(_settled[0])
