"""A scenario together with the files that it refers to, so that it can run elsewhere or later."""

import glob
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from firmware_interfaces.user_code.files import files_needed
from flightsw.user.settings import ControllerSettings
from hil.errors import InputError
from hil.results.folder import SCENARIO, SCENARIO_FILES, write_whole
from hil.scenario.document import Table, is_path_key, with_files

MAX_FILE_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Portable:
    tables: Table
    files: dict[str, bytes]  # by path from the scenario

    def unpack(self, folder: Path) -> Path:
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        write_whole(folder / SCENARIO, tomli_w.dumps(self.tables))
        return folder / SCENARIO


def _code_files(table: Table) -> Iterator[Path]:
    """All that a table of a user's code needs."""
    for pattern in table.get("files", []):
        if not (found := glob.glob(glob.escape(pattern).replace("[*]", "*"), recursive=True)):  # noqa: PTH207
            raise InputError(f"{pattern}: is listed in `files`, and is not there")
        yield from (Path(name) for name in found if Path(name).is_file())
    if table.get("sources"):
        from flightsw.user.library import library_of

        yield from library_of(ControllerSettings.model_validate(table)).inputs
    elif str(table.get("file")).endswith(".py"):
        yield from files_needed(Path(table["file"]), table.get("parameters", {}))


def _tidy(path: Path | str) -> Path:
    return Path(os.path.normpath(path))


def pack(tables: Table) -> Portable:
    """Files that belong together keep their places, so that an #include or an import still finds them."""
    files: dict[str, bytes] = {}
    homes: dict[Path, str] = {}

    def packed(table: Any) -> Any:
        if not isinstance(table, dict | list):
            return table
        if isinstance(table, list):
            return [packed(inner) for inner in table]
        own = {key: value for key, value in table.items() if is_path_key(key) and value and not isinstance(value, dict)}
        own.pop("keys_folder", None)  # secret keys stay where they are
        named = [_tidy(each) for value in own.values() for each in (value if isinstance(value, list) else [value])]
        if not named:
            return {key: value if key == "parameters" else packed(value) for key, value in table.items()}
        needed = {*named, *map(_tidy, _code_files(table))}
        root = Path(os.path.commonpath([each.parent for each in needed]))
        home = homes.setdefault(root, f"{SCENARIO_FILES}/{len(homes) + 1}")

        def moved(path: Path | str) -> str:
            return f"{home}/{_tidy(path).relative_to(root).as_posix()}"

        for path in sorted(each for each in needed if "*" not in str(each) or each.exists()):
            files[moved(path / ".keep" if path.is_dir() else path)] = b"" if path.is_dir() else _read(path)
        return {
            key: with_files(value, lambda _, path: moved(path), (key,)) if key in own else value
            for key, value in table.items()
        }

    return Portable(packed(tables), files)


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: is over the limit of {MAX_FILE_BYTES // 2**20} MiB for a file that a run keeps")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
