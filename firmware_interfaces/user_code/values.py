"""Numbers on their way between records and a user's Python."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from spacemath.compiled import Record
from spacemath.compiled.record import Storage
from spacemath.settings import suggestion


class BadValue(Exception):
    """What is wrong with what a user's method returned, as the rest of a sentence about that method."""


class View:
    __slots__ = ()


def read_only_view(record: Record, *others: tuple[Record, Iterable[str]]) -> Any:
    """The record's fields as attributes, with some of other records. Vectors come as new numpy arrays, which the user may keep."""
    properties: dict[str, Any] = {}
    for owner, names in ((record, record.layout), *others):
        for name in names:
            if owner.layout[name].storage is Storage.VECTOR:
                properties[name] = property(partial(lambda words, _view: words.copy(), owner.view(name)))
            else:
                properties[name] = property(partial(lambda held, key, _view: getattr(held, key), owner, name))
    shown = list(properties)
    properties["__repr__"] = lambda view: f"({', '.join(f'{name}={getattr(view, name)}' for name in shown)})"
    return type(type(record).__name__, (View,), properties | {"__slots__": ()})()


def as_table(returned: Any, of: str) -> Mapping[str, Any]:
    if returned is not None and not isinstance(returned, Mapping):
        raise BadValue(f"should return a dict of {of}, not {type(returned).__name__}")
    return returned or {}


def write_field(record: Record, name: str, value: Any, label: str, must_be_finite: bool = True) -> None:
    words = record.layout[name].words
    try:
        numbers = value.tolist() if hasattr(value, "tolist") else value
        finite = math.isfinite(numbers if words == 1 else sum(numbers))
        setattr(record, name, numbers)
    except Exception:
        raise BadValue(
            f"should give {label} as {'a number' if words == 1 else f'{words} numbers'}, not {value!r:.80}"
        ) from None
    if must_be_finite and not finite:
        raise BadValue(f"returned {label} = {numbers}, which is NaN or infinite")


def write_fields(record: Record, values: Mapping[str, Any], allowed: Iterable[str]) -> None:
    for name, value in values.items():
        if name not in allowed:
            raise BadValue(f"returned the unknown key {name!r}{suggestion(str(name), allowed)}")
        write_field(record, name, value, name)
