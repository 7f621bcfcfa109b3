"""Saying where and why a user's Python went wrong."""

import inspect
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from firmware_interfaces.user_code.values import BadValue, View
from spacemath.settings import suggestion


class Stopped(BaseException):
    """The bench has cut a call short. It is no Exception, so that the user's own handlers let it through."""


def describe(error: BaseException, path: Path, method: Any = None) -> str:
    """The error, at the innermost line that is the user's own. `method` is the one that was called."""
    if isinstance(error, Stopped):
        return str(error)
    if isinstance(error, BadValue):
        return f"{_return_line(method, path)}: {getattr(method, '__name__', 'step')}() {error}"
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    hint = ""
    if isinstance(error, AttributeError) and isinstance(error.obj, View):
        hint = suggestion(error.name or "", (name for name in dir(error.obj) if not name.startswith("_")))
    return f"{place_of(traceback.extract_tb(error.__traceback__), path)}: {type(error).__name__}: {error}{hint}"


def place_of(stack: Iterable[traceback.FrameSummary], path: Path) -> str:
    frames = [frame for frame in stack if not _is_library(frame.filename)]
    own = [
        frame for frame in frames if path.is_absolute() and Path(frame.filename).is_relative_to(path.parent)
    ] or frames
    return f"{own[-1].filename}, line {own[-1].lineno} ({own[-1].line})" if own else str(path)


def _is_library(file: str) -> bool:
    ours = [Path(__file__).parents[2] / name for name in ("firmware_interfaces", "flightsw", "plant")]
    homes = [*ours, Path(sys.base_prefix, "lib")]
    return file.startswith("<frozen") or "site-packages" in file or any(map(Path(file).is_relative_to, homes))


def _return_line(method: Any, path: Path) -> str:
    try:
        lines, first = inspect.getsourcelines(method)
    except (OSError, TypeError):
        return str(path)
    returns = [first + at for at, line in enumerate(lines) if line.split()[:1] == ["return"]]
    return f"{inspect.getsourcefile(inspect.unwrap(method))}, line {' or '.join(map(str, returns or [first]))}"
