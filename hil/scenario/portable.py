"""A scenario together with the files that it refers to, so that it can run elsewhere or later."""

import glob
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from firmware_interfaces.user_code.files import MAX_FILE_BYTES, files_needed
from flightsw.user.recipe import layout, real
from flightsw.user.settings import ControllerSettings
from hil.errors import InputError
from hil.results.folder import SCENARIO, SCENARIO_FILES, write_whole
from hil.scenario.document import Keys, Table, is_path_key, with_files
from spacemath.settings import SettingError


@dataclass
class Portable:
    tables: Table = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)  # by path from the scenario
    guessed: set[str] = field(default_factory=set)  # those that the code may not need
    native: dict[str, Table] = field(default_factory=dict)  # the tables of C code that builds from them, by key
    modules: dict[Path, str] = field(default_factory=dict)  # where the Python among them came from

    def unpack(self, folder: Path) -> Path:
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        write_whole(folder / SCENARIO, tomli_w.dumps(self.tables))
        return folder / SCENARIO

    def native_overrides(self, folder: Path) -> Table:
        """What makes a scenario fly the C code that has been unpacked in the folder, in place of the originals."""
        return {key: with_files(table, lambda _, path: str(folder / path)) for key, table in self.native.items()}

    def edited_modules(self) -> list[Path]:
        return [path for path, name in self.modules.items() if not path.is_file() or _read(path) != self.files[name]]


def pack(tables: Table) -> Portable:
    """Files that belong together keep their places, so that an #include or an import still finds them."""
    packer = _Packer(tables.get("campaign"))
    packer.portable.tables = packer.packed(tables, ())
    return packer.portable


class _Packer:
    def __init__(self, campaign: Table | None) -> None:
        self.portable, self._campaign, self._homes = Portable(), campaign, dict[Path, str]()

    def packed(self, table: Any, at: Keys) -> Any:
        if not isinstance(table, dict | list):
            return table
        if isinstance(table, list):
            return [self.packed(inner, (*at, str(index))) for index, inner in enumerate(table)]
        own = {key: value for key, value in table.items() if is_path_key(key) and value and not isinstance(value, dict)}
        own.pop("keys_folder", None)  # secret keys stay where they are
        if not own:
            return {
                key: value if key == "parameters" else self.packed(value, (*at, key)) for key, value in table.items()
            }
        if own.keys() & {"sources", "library"}:
            return self._with_c(table, own, ".".join(at))
        needed, guessed = {*_named(own), *_listed(table)}, set[Path]()
        if str(table.get("file")).endswith(".py"):
            needs = files_needed(Path(table["file"]), [table.get("parameters"), self._campaign])
            needed, guessed = needed | set(map(_tidy, needs.files)), set(map(_tidy, needs.guessed)) - needed
        moved = self._keep(needed, {})
        self.portable.guessed |= set(map(moved, guessed))
        self.portable.modules |= {
            path: moved(path) for path in needed - guessed if path.suffix == ".py" and path.is_file()
        }
        return table | with_files(own, lambda _, path: moved(_tidy(path)))

    def _with_c(self, table: Table, own: Table, key: str) -> Table:
        from flightsw.user.library import flags_of, library_of

        try:
            library = library_of(ControllerSettings.model_validate(table))
        except SettingError as error:  # it has been edited since the scenario was loaded
            raise InputError(f"{key}.{error.key}: {error.cause}") from None
        snapshot, own = library.snapshot, with_files(own, lambda _, path: str(real(Path(path))))
        empty = {each for each in snapshot.searched() if not any(file.is_relative_to(each) for file in snapshot.files)}
        needed = {*_named(own), *map(real, _listed(table)), *snapshot.files, *empty}
        moved = self._keep(needed, snapshot.files, *snapshot.searched())
        packed: Table = table | with_files(own, lambda _, path: moved(Path(path)))
        if library.is_whole:
            flags = flags_of(snapshot.recipe.moved(lambda path: Path("/", moved(path))))
            self.portable.native[key] = packed = packed | ({"flags": flags} if flags or "flags" in table else {})
        return packed

    def _keep(self, needed: set[Path], contents: dict[Path, bytes], *folders: Path) -> Callable[[Path], str]:
        """Returns what gives a path its name in the copy. `contents` are of files that have been read already."""
        parents = {*(each.parent for each in needed), *folders}
        place, first = layout(parents), min(parents)
        root = Path(*first.parts[: len(first.parts) - len(place(first).parts)])
        home = self._homes.setdefault(root, f"{SCENARIO_FILES}/{len(self._homes) + 1}")

        def moved(path: Path) -> str:
            return Path(home, place(path)).as_posix()

        for path in sorted(each for each in needed if "*" not in str(each) or each.exists()):
            if path.is_dir():
                self.portable.files[moved(path / ".keep")] = b""
            else:
                self.portable.files[moved(path)] = contents[path] if path in contents else _read(path)
        return moved


def _named(own: Table) -> list[Path]:
    return [_tidy(each) for value in own.values() for each in (value if isinstance(value, list) else [value])]


def _listed(table: Table) -> Iterator[Path]:
    for pattern in table.get("files", []):
        if not (found := glob.glob(glob.escape(pattern).replace("[*]", "*"), recursive=True)):  # noqa: PTH207
            raise InputError(f"{pattern}: is listed in `files`, and is not there")
        yield from (_tidy(name) for name in found if Path(name).is_file())


def _tidy(path: Path | str) -> Path:
    return Path(os.path.normpath(path))


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: is over the limit of {MAX_FILE_BYTES // 2**20} MiB for a file that a run keeps")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
