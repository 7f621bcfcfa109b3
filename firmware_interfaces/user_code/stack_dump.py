"""The time limit on machine code that holds the interpreter's lock, which starves the watchdog's thread.

The timer of faulthandler needs no lock. But it ends the process, and counts time spent suspended, so it is only for a worker
that can be replaced.
"""

import faulthandler
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from traceback import FrameSummary
from typing import IO

from firmware_interfaces.user_code.failures import place_of

_files: list[IO[str]] = []
_lock = threading.Lock()


@contextmanager
def dumping_stack(file: IO[str]) -> Iterator[None]:
    _files.append(file)
    try:
        yield
    finally:
        with _lock:
            _files.remove(file)
            faulthandler.cancel_dump_traceback_later()


def postpone_dump(delay_s: float) -> None:
    with _lock:
        if _files:
            faulthandler.dump_traceback_later(delay_s, exit=True, file=_files[-1])


def cause_in_dump(text: str) -> str | None:
    """None if the text is no dump."""
    if not text.startswith("Timeout ("):
        return None
    frames = re.findall(r'File "(.*)", line (\d+) in (.*)', text.rpartition("Thread 0x")[2])  # the main thread is last
    stack = [FrameSummary(file, int(line), function) for file, line, function in frames]
    place = place_of(reversed(stack), Path("the user's code"))
    return f"{place}: it did not return from machine code within the time limit (timeout_s), and could not be stopped"
