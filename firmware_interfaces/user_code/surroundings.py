"""The working folder and the environment, which users' code shares with whatever flies after it."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from itertools import count, takewhile


def _environment() -> dict[str, str]:
    """As C sees it, since os.environ misses what C has set."""
    if sys.platform != "linux":
        return dict(os.environ)
    table = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    entries = takewhile(bool, (table[at] for at in count())) if table else ()
    return {name: value for name, _, value in (os.fsdecode(each).partition("=") for each in entries) if name}


@contextmanager
def surroundings_kept() -> Iterator[None]:
    in_python, in_c = dict(os.environ), _environment()
    with ExitStack() as stack:
        with suppress(FileNotFoundError):  # a worker's folder may have been deleted
            stack.enter_context(chdir("."))
        try:
            yield
        finally:
            for name in os.environ.keys() - in_python.keys():
                del os.environ[name]
            os.environ.update(in_python.items() - os.environ.items())
            now = _environment()
            for name in now.keys() - in_c.keys():
                os.unsetenv(name)
            for name, value in in_c.items() - now.items():
                os.putenv(name, value)
