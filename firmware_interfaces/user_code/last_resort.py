"""The end of a process that users' code has left no way to go on. It records why, and its exit status says aborted."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

ABORTED = 3
_exit = os._exit  # before it is intercepted
_recorders: list[Callable[[str], object]] = []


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
