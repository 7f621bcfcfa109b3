"""Turns pydantic's findings into errors that name the key."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import ValidationError

from hil.scenario.document import Document
from spacemath.settings import SettingError, Settings

Checked = TypeVar("Checked")
Model = TypeVar("Model", bound=Settings)

_VALIDATING = threading.RLock()  # pydantic builds each model on its first use, which is not safe across threads
_PLAIN_WORDS = {
    "missing": "is needed",
    "model_type": "should be a table",
    "dict_type": "should be a table",
    "list_type": "should be a list",
    "tuple_type": "should be a list",
    "float_type": "should be a number",
    "int_type": "should be a whole number",
    "bool_type": "should be true or false",
    "string_type": "should be text",
}


def validate(model: type[Model], tables: Any) -> Model:
    try:
        with _VALIDATING:
            return model.model_validate(tables)
    except ValidationError as findings:
        raise _first_fault(findings) from None


def settle(document: Document, check: Callable[[Document], Checked]) -> Checked:
    """The result of `check`, once the inherited keys that no longer apply are out of the way."""
    while True:
        try:
            return check(document)
        except SettingError as error:
            if not document.forget_if_outdated(error):
                raise document.blame(error) from None


def _first_fault(findings: ValidationError) -> SettingError:
    finding = findings.errors()[0]
    # Pydantic adds the names of union members to the path; keys never look like those.
    table = "".join(
        f"{part}." for part in finding["loc"] if not ("[" in str(part) or str(part).startswith("constrained-"))
    )
    cause = finding.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        return SettingError(table + cause.key, cause.cause, cause.idle_by and table + cause.idle_by)
    if cause is not None:
        return SettingError(table.rstrip("."), str(cause))
    words = _PLAIN_WORDS.get(finding["type"]) or finding["msg"].removeprefix("Input ")
    given = "" if finding["type"] in ("missing", "too_long") else f", not {finding['input']!r:.60}"
    return SettingError(table.rstrip("."), words + given)
