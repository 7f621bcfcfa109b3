"""Objects that a Python caller flies in place of a file. A scenario holds only the name that each is given here."""

import copy
import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from spacemath.settings import SettingError


class Given(NamedTuple):
    kind: Any  # whose `signals` say what it logs
    first: Callable[[], Any]
    again: Callable[[], Any]  # after a restart, or for a case of a campaign


_given: dict[str, Given] = {}
_numbers = itertools.count(1)


def is_flyable(value: Any) -> bool:
    return callable(value) or hasattr(value, "step")


def register(flown: Any) -> str:
    """An instance is flown itself, so that its owner can look at it afterwards. A class or a function will do too."""
    name = f"{getattr(flown, '__name__', type(flown).__name__)} {next(_numbers)}"
    if isinstance(flown, type):
        _given[name] = Given(flown, flown, flown)
        return name
    try:
        pristine, problem = copy.deepcopy(flown), None
    except Exception as error:  # only a restart or a campaign needs a copy
        pristine, problem = None, error

    def again() -> Any:
        if problem:
            raise TypeError(f"{name} cannot be copied for a fresh start ({problem}); give its class instead")
        return copy.deepcopy(pristine)

    _given[name] = Given(flown, lambda: flown, again)
    return name


def register_copies(name: str) -> str:
    """A name under which every flight gets a copy of its own."""
    given = _given[name]
    kind = given.kind if isinstance(given.kind, type) else type(given.kind)
    shared = _class_data(kind)

    def first() -> Any:
        for owner, key in _class_data(kind).keys() - shared.keys():
            delattr(owner, key)
        for (owner, key), value in shared.items():
            setattr(owner, key, copy.deepcopy(value))
        return given.again()

    _given[f"{name}, copied"] = given._replace(first=first)
    return f"{name}, copied"


def _class_data(kind: type) -> dict[tuple[type, str], Any]:
    """Copies of the data in a class and its bases, which copies of an instance would still share."""
    found = {}
    for owner in kind.__mro__:
        for key, value in vars(owner).items():
            if not (key.startswith(("__", "_abc_")) or callable(value) or hasattr(value, "__get__")):
                with suppress(Exception):  # an open file, say, which is left as it is
                    found[owner, key] = copy.deepcopy(value)
    return found


def find(name: str) -> Given:
    if name not in _given:
        raise SettingError(
            "object", f"{name} lived in the Python process that flew it. To fly it from here, put it in a file"
        )
    return _given[name]
