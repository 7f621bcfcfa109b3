"""The shared library of a user's flight code: what it names, and a fresh copy of it for each start."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from flightsw.user.compiler import C_FOLDER, INCLUDE_FOLDER, BuildError, Built, Recipe, build, build_folder
from flightsw.user.elf import confined
from spacemath import system
from spacemath.settings import SettingError

if TYPE_CHECKING:
    from flightsw.user.settings import ControllerSettings

_UNFILTERED = rb"field_T|field_valid|field_rate_T_s|field_rate_valid"


class Library:
    def __init__(self, built: Built) -> None:
        self.path, self.inputs, self._content = built.path, built.inputs, built.path.read_bytes()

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

    def fresh_copy(self, leave_address: int) -> Path:
        """The system loads a file only once, so fresh static state needs a file of its own."""
        number, name = tempfile.mkstemp(system.LIBRARY_SUFFIX, "copy-", build_folder())
        with os.fdopen(number, "wb") as file:
            file.write(confined(self._content, leave_address))
        return Path(name)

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
    sources, folders = [Path(each) for each in settings.sources or []], list(map(Path, settings.include_folders or []))
    for folder in (folder for folder in folders if not folder.is_dir()):
        raise SettingError("include_folders", f"there is no folder {folder}")
    root, defines = sources[0].parent, settings.defines or []
    if isinstance(defines, dict):
        defines = [f"{name}={int(value) if isinstance(value, bool) else value}" for name, value in defines.items()]
    searched = dict.fromkeys(os.path.relpath(each, root) for each in (*folders, *(file.parent for file in sources)))
    options = [*(f"-I{each}" for each in (*searched, INCLUDE_FOLDER)), *(f"-D{each}" for each in defines)]
    names = [os.path.relpath(source, root) for source in sources]
    names = [*(f"./{name}" if name.startswith("-") else name for name in names), str(C_FOLDER / "exit.c")]
    return Recipe(root, names, [*options, *(settings.flags or [])], system.USER_LINK_OPTIONS)


def library_of(settings: "ControllerSettings") -> Library:
    """Raises SettingError."""
    try:
        if settings.library:
            return Library(Built(Path(settings.library), [Path(settings.library)]))
        built = build(_recipe(settings))
        return Library(built._replace(inputs=[each for each in built.inputs if not each.is_relative_to(C_FOLDER)]))
    except OSError as error:
        raise SettingError(
            "library" if settings.library else "sources", f"{error.filename}: {error.strerror}"
        ) from None
    except BuildError as error:
        raise SettingError("sources", str(error)) from None
