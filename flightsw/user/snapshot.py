"""Every input of a user's library, read once. The build and the run's folder are both made from these bytes."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from firmware_interfaces.user_code.files import MAX_FILE_BYTES
from flightsw.user.elf import Tag, dynamic_texts, is_shared_library
from flightsw.user.headers import files_read
from flightsw.user.recipe import HEADER_SEARCH, LIBRARY_SEARCH, Option, Recipe
from flightsw.user.toolchain import C_FOLDER, Compiler, stamp

SHARED_FOLDER = "shared-libraries"  # in the root of a copy, for those that only another library names
_LIBRARY_NAMES = "lib{}.so", "lib{}.a", "lib{}.dylib", "lib{}.dll.a", "{}.lib", "lib{}.dll", "{}.dll"
_ONE_A_PROCESS = re.compile(r"(ld-|lib(c|m|dl|rt|pthread|gcc_s|stdc\+\+|c\+\+|c\+\+abi|g?omp|\w*san|python[\d.]+)\.so)")


@dataclass
class Snapshot:
    recipe: Recipe
    files: dict[Path, bytes] = field(default_factory=dict)
    shared: dict[str, Path] = field(
        default_factory=dict
    )  # the shared libraries among them, by the name that loads each
    stamps: list[object] = field(default_factory=list)  # of the inputs that are not copied
    left_out: list[Path] = field(default_factory=list)  # those of them that are not the system's

    def folders(self) -> set[Path]:
        """Those that a copy must have."""
        return {self.recipe.root, *(file.parent for file in self.files), *self.searched()}

    def searched(self) -> list[Path]:
        return [each.path for each in self.recipe.options if each.path and each.text in HEADER_SEARCH + LIBRARY_SEARCH]

    def take(self, path: Path, is_movable: bool = True) -> bytes:
        """Returns what it has kept, which is nothing for a file that must stay where it is."""
        if not is_movable or path.stat().st_size > MAX_FILE_BYTES:
            self.stamps.append(stamp(path))
            self.left_out.append(path)
            return b""
        tidy = Path(os.path.normpath(path))
        if tidy not in self.files:
            self.files[tidy] = path.read_bytes()
        return self.files[tidy]


def ownership(root: Path, compilers: Iterable[Compiler]) -> Callable[[Path], bool]:
    """Whether a path is the user's, and not the system's or the bench's."""
    folders = [C_FOLDER, *(folder for each in compilers for folder in each.header_folders + each.library_folders)]
    theirs = tuple(f"{folder}{os.sep}" for folder in folders if not root.is_relative_to(folder))
    return lambda path: not f"{os.path.normpath(path)}{os.sep}".startswith(theirs)


def snapshot_of_sources(recipe: Recipe) -> Snapshot:
    """Raises BuildError and OSError."""
    compilers = recipe.compilers()
    snapshot, is_own, names = Snapshot(recipe), ownership(recipe.root, compilers), files_read(recipe)
    for name in names:
        if is_own(path := recipe.root / name):
            snapshot.take(path, is_movable=not Path(name).is_absolute() or path.drive != recipe.root.drive)
        else:
            snapshot.stamps.append(stamp(path))
    named = [each.path for each in recipe.options if each.path and each.path not in snapshot.searched()]
    named += [Path(each.text) for each in recipe.options if Path(each.text).is_absolute()]
    origins = {}
    for path in (*recipe.sources, *named, *_libraries(recipe, compilers[-1].library_folders)):
        if not is_own(path):
            snapshot.stamps.append(stamp(path))
        elif (content := snapshot.take(path) if path.is_file() else b"").startswith(b"!<thin>"):
            for member in map(Path, map(os.fsdecode, re.findall(rb"(?m)^([^\0\n]+)/$", content))):
                snapshot.take(path.parent / member, is_movable=not member.is_absolute())
        elif is_shared_library(content):
            name = Path([*dynamic_texts(content, Tag.SONAME), path.name][0]).name
            if not _ONE_A_PROCESS.match(name):
                origins[snapshot.shared.setdefault(name, path)] = path
    _take_needed(snapshot, origins, is_own, recipe.folders(LIBRARY_SEARCH))

    def is_used(option: Option) -> bool:
        if not (option.is_inherited and option.path):
            return True
        return any(path.is_relative_to(option.path) for path in (*snapshot.files, *snapshot.left_out))

    snapshot.recipe = replace(recipe, options=list(filter(is_used, recipe.options)))
    return snapshot


def snapshot_of_library(path: Path, compiler: Compiler) -> Snapshot:
    """Raises OSError."""
    snapshot = Snapshot(Recipe(path.parent, [], []), {path: path.read_bytes()})
    _take_needed(snapshot, {path: path}, ownership(path.parent, [compiler]), [])
    return snapshot


def _libraries(recipe: Recipe, defaults: Sequence[Path]) -> Iterator[Path]:
    """For each -l, the first file of each kind that the linker could choose."""
    folders = [*recipe.folders(LIBRARY_SEARCH), *defaults]
    for option in recipe.options:
        if wanted := re.fullmatch(r"(?:-Wl,)?(?:-l|--library=)(:?)(.+)", option.text):
            for name in [wanted[2]] if wanted[1] else [each.format(wanted[2]) for each in _LIBRARY_NAMES]:
                yield from _first(folder / name for folder in folders)


def _first(paths: Iterable[Path]) -> list[Path]:
    return next(([path] for path in paths if os.path.isfile(path)), [])  # noqa: PTH113  never raises


def _take_needed(
    snapshot: Snapshot, origins: dict[Path, Path], is_own: Callable[[Path], bool], last: list[Path]
) -> None:
    """The user's shared libraries that these need in turn, found as the loader finds them. `origins` says where each was read."""
    kept, waiting = snapshot.recipe.root / SHARED_FOLDER, list(origins.items())
    while waiting:
        place, origin = waiting.pop(0)
        content = snapshot.files[place]
        lists = [
            *dynamic_texts(content, Tag.RPATH),
            os.environ.get("LD_LIBRARY_PATH", ""),
            *dynamic_texts(content, Tag.RUNPATH),
        ]
        folders = [
            Path(each.replace("${ORIGIN}", "$ORIGIN").replace("$ORIGIN", str(origin.parent)))
            for each in ":".join(lists).split(":")
            if each
        ]
        for needed in dynamic_texts(content, Tag.NEEDED):
            name = Path(needed).name
            tries = (
                [Path(needed), origin.parent / needed] if "/" in needed else [each / name for each in (*folders, *last)]
            )
            for found in [] if name in snapshot.shared or _ONE_A_PROCESS.match(name) else _first([kept / name, *tries]):
                if is_own(found.absolute()) and found.stat().st_size <= MAX_FILE_BYTES:
                    snapshot.shared[name], snapshot.files[kept / name] = kept / name, found.read_bytes()
                    waiting.append((kept / name, found.absolute()))
