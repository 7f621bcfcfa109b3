"""Changes to a user's scenario file that keep its comments, layout, encoding and line ends."""

import os
import shutil
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from hil.errors import InputError
from hil.files.text import read_bytes, read_text, saved_as
from hil.scenario.bundled import bundled_scenarios, locate
from hil.scenario.document import MAX_BYTES, Document, Table
from spacemath.settings import si_key, suggestion


def write_device_keys(scenario: Path, device: str, kind: str, keys: Table) -> Path:
    """Returns the file. It is replaced whole, and only if it then says exactly what it should."""
    path = locate(scenario, Path())
    if path in bundled_scenarios().values():
        raise InputError(f"{scenario}: is bundled. Make a copy of your own with `hil init NAME --from {path.stem}`")
    wanted = Document()
    wanted.add_file(path)
    tables = wanted.get("devices")
    fitted = [
        name for name in (tables if isinstance(tables, dict) else []) if wanted.get(f"devices.{name}.type") == kind
    ]
    if device not in fitted:
        raise InputError(f"{path}: has no {kind} called {device}. Name it with --device{suggestion(device, fitted)}")
    wanted.override({f"devices.{device}": keys})

    target = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        content = tomlkit.parse(read_text(path, MAX_BYTES, verbatim=True))
        _merge(content, {"devices": {device: keys}})
        draft.write_bytes(saved_as(read_bytes(path, MAX_BYTES), tomlkit.dumps(content)))
        written = Document()
        written.add_file(draft)
        if written.tables != wanted.tables:
            raise InputError("it would read differently")
        shutil.copymode(target, draft)
        shutil.move(draft, target)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (TOMLKitError, InputError):
        raise InputError(f"{path}: is laid out in a way that cannot be edited. Put the keys above in by hand") from None
    finally:
        draft.unlink(missing_ok=True)
    return path


def _merge(table: MutableMapping[str, Any], values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        if isinstance(value, dict) and isinstance(table.get(key), MutableMapping):
            _merge(table[key], value)
            continue
        comment = None
        for rival in [other for other in table if other != key and si_key(other) == key]:  # the same, in another unit
            comment = getattr(table[rival], "trivia", None)
            del table[rival]
        table[key] = (
            _inline(value) if isinstance(value, dict) and not isinstance(table, tomlkit.TOMLDocument) else value
        )
        if comment and comment.comment:
            table[key].trivia.comment_ws, table[key].trivia.comment = comment.comment_ws, comment.comment


def _inline(values: Mapping[str, Any]) -> Any:
    """An inline table fits under a header, among dotted keys and in another inline table alike."""
    table = tomlkit.inline_table()
    table.update({key: _inline(value) if isinstance(value, dict) else value for key, value in values.items()})
    return table
