"""The shared library of a user's flight code: what it names, and a fresh copy of it for each start."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from flightsw.user.build_cache import build_folder
from flightsw.user.compiler import build, build_in_place
from flightsw.user.elf import Tag, confined, dynamic_texts
from flightsw.user.recipe import Option, Recipe, inherited_options, read_options, real
from flightsw.user.snapshot import Snapshot, ownership, snapshot_of_library, snapshot_of_sources
from flightsw.user.toolchain import C_FOLDER, INCLUDE_FOLDER, BuildError, compiler_for
from spacemath import system
from spacemath.settings import SettingError

if TYPE_CHECKING:
    from flightsw.user.settings import ControllerSettings

_UNFILTERED = rb"field_T|field_valid|field_rate_T_s|field_rate_valid"
_OUR_HEADER = Option(f"-I{INCLUDE_FOLDER}")  # the user's flags follow it


class Library:
    def __init__(self, path: Path, snapshot: Snapshot, is_whole: bool = True) -> None:
        """`is_whole` says whether the snapshot is enough to make it."""
        self.path, self.snapshot, self.is_whole = path, snapshot, is_whole
        self._content = snapshot.files.get(path) or path.read_bytes()

    @property
    def warning(self) -> str | None:
        if left_out := ", ".join(map(str, self.snapshot.left_out[:3])):
            return f"needs {left_out}, which the run's folder does not keep, as it is too large or is named by its absolute path."
        return None if self.is_whole else "builds only where it is, so the run's folder lacks something that it needs."

    @property
    def logged_names(self) -> list[str]:
        """Those that the header's hil_log has marked."""
        return [name.decode(errors="replace") for name in re.findall(rb'hil_log:"([^"\0]+)"\0', self._content)]

    @property
    def needs_navigation(self) -> bool:
        return bool(re.search(rb"estimates(?:\0|\.(?!(?:%s)\0)[\w%%]*\0)|torque_N_m\0" % _UNFILTERED, self._content))

    @property
    def has_address_sanitizer(self) -> bool:
        return b"__asan_init" in self._content

    def fresh_copy(self, replacement: Callable[[bytes], int | None]) -> Path:
        """The system loads a file only once, so fresh static state needs new files, for the libraries that it links too.

        They are in a folder of their own. `replacement` is that of `confined`.
        """
        folder = Path(tempfile.mkdtemp(prefix="copy-", dir=build_folder()))
        own, shared = folder / f"{folder.name}{system.LIBRARY_SUFFIX}", self.snapshot.shared
        contents = {folder / name: self.snapshot.files[path] for name, path in shared.items()} | {own: self._content}
        for path, content in contents.items():
            needed = {each: Path(each).name for each in dynamic_texts(content, Tag.NEEDED)}
            paths = {each: str(folder / name) for each, name in needed.items() if name in shared}
            path.write_bytes(confined(content, replacement, paths))
        return own

    def places(self, offsets: Sequence[int]) -> str:
        """Where these offsets are in the sources, as far as the system's tools can tell."""
        lines = []
        if offsets and (tool := shutil.which("addr2line")):
            command = [tool, "-fiCsp", "-e", str(self.path), *map(hex, offsets)]
            text = subprocess.run(command, capture_output=True, text=True, errors="replace").stdout
            lines = re.findall(r"(?m)^(?: \(inlined by\) )?(\S.*?) at ([^?:]+):(\d+)", text)
        places = [f"{function} ({file}, line {line})" for function, file, line in lines if file != "exit.c"]
        return ", called from ".join(list(dict.fromkeys(places))[:4])


def _recipe(settings: "ControllerSettings") -> Recipe:
    sources, folders = (
        [real(Path(each)) for each in names or []] for names in (settings.sources, settings.include_folders)
    )
    for folder in (folder for folder in folders if not folder.is_dir()):
        raise SettingError("include_folders", f"there is no folder {folder}")
    root, defines = sources[0].parent, settings.defines or []
    if isinstance(defines, dict):
        defines = [f"{name}={int(value) if isinstance(value, bool) else value}" for name, value in defines.items()]
    bare = Recipe(root, [*sources, C_FOLDER / "exit.c"], [], system.USER_LINK_OPTIONS)
    is_own = ownership(root, bare.compilers())
    searched = dict.fromkeys((*folders, *(file.parent for file in sources)))
    options = [Option("-I", each) if is_own(each) else Option(f"-I{each}") for each in searched]
    options += [Option(f"-D{each}") for each in defines] + [_OUR_HEADER]
    return replace(
        bare,
        options=[
            *options,
            *read_options(settings.flags or [], root, is_own),
            *inherited_options(root, is_own, sources),
        ],
    )


def flags_of(recipe: Recipe) -> list[str]:
    """The `flags` that give this recipe wherever its tree is, with no response file or variable."""
    return recipe.spelt(recipe.options[recipe.options.index(_OUR_HEADER) + 1 :] if recipe.options else [])


def _built(recipe: Recipe) -> Library:
    snapshot = snapshot_of_sources(recipe)
    try:
        return Library(build(snapshot), snapshot)
    except BuildError:
        if snapshot_of_sources(recipe) != snapshot:  # a file was saved as they were being read
            return _built(recipe)
    return Library(build_in_place(recipe), snapshot, is_whole=False)  # whose errors name the user's own folder


def library_of(settings: "ControllerSettings") -> Library:
    """Raises SettingError."""
    try:
        if settings.library:
            path = real(Path(settings.library))
            return Library(path, snapshot_of_library(path, compiler_for(is_cpp=False)))
        return _built(_recipe(settings))
    except OSError as error:
        raise SettingError(
            "library" if settings.library else "sources", f"{error.filename}: {error.strerror}"
        ) from None
    except BuildError as error:
        raise SettingError("library" if settings.library else "sources", str(error)) from None
