"""In lockstep the two sides never work at once, and waking an idle core costs more than a tick. So they share a core."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PROCESSOR_FIELD = 36  # of /proc/PID/stat, counted from after the name


def current_core() -> int | None:
    """None where the system does not say."""
    try:
        return int(Path("/proc/thread-self/stat").read_text().rpartition(")")[2].split()[_PROCESSOR_FIELD])
    except OSError:
        return None


def _link_threads(process: int) -> Iterator[int]:
    for thread in Path(f"/proc/{process}/task").iterdir():
        if (thread / "comm").read_text().startswith("ZMQbg/IO"):
            yield int(thread.name)


@contextmanager
def sharing(core: int, child: int) -> Iterator[None]:
    """Hold this thread, a child process and their ZeroMQ threads on one core, as far as the system allows."""
    before = {}
    with suppress(OSError, AttributeError):
        for thread in (0, child, *_link_threads(os.getpid()), *_link_threads(child)):
            before[thread] = os.sched_getaffinity(thread)
            os.sched_setaffinity(thread, {core})
    try:
        yield
    finally:
        for thread, cores in before.items():
            with suppress(OSError):
                os.sched_setaffinity(thread, cores)
