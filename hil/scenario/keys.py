"""Every scenario key, with the description that stands under it where it is declared."""

import ast
import inspect
import textwrap
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import pairwise
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from spacemath.settings import OneOf, Settings

# Keys that are taken out of a file before its tables are checked.
FILE_KEYS = {
    "format": ("integer", "The version of the file's format, which is 1."),
    "extends": ("string", "A bundled name or a path, on which this file is laid."),
}


class Tables(NamedTuple):
    """What a key holds, if that is one table or many."""

    container: type | None  # list or dict, for many
    models: Mapping[str, type[Settings]]  # by the value of the selector, or under "" if there is none
    choice: OneOf | None


class Key(NamedTuple):
    name: str
    field_name: str
    field: FieldInfo
    annotation: Any  # with its constraints
    description: str
    is_truth: bool  # so that flight software is never told it
    tables: Tables | None


def keys_of(model: type[Settings]) -> Iterator[Key]:
    model.model_rebuild()
    for field_name, field in model.model_fields.items():
        owners = [each for each in model.__mro__ if field_name in inspect.get_annotations(each)]
        description = next(filter(None, (_descriptions(owner).get(field_name) for owner in owners)), "")
        annotation = Annotated[field.annotation, None, *field.metadata]  # type: ignore[name-defined]
        is_truth = owners[0].__module__.startswith("plant.")
        is_truth |= model.__module__.startswith("plant.") and "user_code" in owners[0].__module__
        yield Key(
            field.alias or field_name, field_name, field, annotation, description, is_truth, _tables_in(annotation)
        )


@cache
def _descriptions(owner: type) -> dict[str, str]:
    """Read from the source on demand; pydantic's own way would slow the start of every command."""
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(owner))).body
    except (OSError, TypeError):  # a plug-in that was installed without it
        return {}
    return {
        ast.unparse(field.target): " ".join(text.value.value.split())
        for field, text in pairwise(getattr(definition, "body", []))
        if isinstance(field, ast.AnnAssign)
        and isinstance(text, ast.Expr)
        and isinstance(text.value, ast.Constant)
        and isinstance(text.value.value, str)
    }


def _tables_in(annotation: Any, container: type | None = None) -> Tables | None:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if choice := next((each for each in arguments if isinstance(each, OneOf)), None):
        return Tables(container, choice.choices, choice)
    if origin in (list, dict):
        return _tables_in(arguments[-1], origin)
    if origin in (Annotated, Union, UnionType):
        return _tables_in(next(each for each in arguments if each is not NoneType), container)
    is_table = origin is None and isinstance(annotation, type) and issubclass(annotation, Settings)
    return Tables(container, {"": annotation}, None) if is_table else None


def every_table(tables: Tables, path: str = "", seen: set[object] | None = None) -> Iterator[tuple[str, Tables]]:
    """Each kind of table once, by the first path that leads to it."""
    seen = set() if seen is None else seen
    if set(tables.models.values()) <= seen:
        return
    seen |= set(tables.models.values())
    yield path, tables
    for key in (key for model in tables.models.values() for key in keys_of(model) if key.name != "others"):
        if key.tables:
            inner = f"{path}.{key.name}{'.NAME' * (key.tables.container is dict)}".lstrip(".")
            yield from every_table(key.tables, inner, seen)
