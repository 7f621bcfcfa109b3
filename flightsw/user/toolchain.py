"""The system's compiler: how to run it, which one it is, and which folders are its own."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from spacemath import system

C_FOLDER = Path(__file__).resolve().parent / "c"
INCLUDE_FOLDER = C_FOLDER / "include"
MOST_WORDS = 6000  # characters of a compiler's complaint
# A recipe spells these out as options, so the compiler must not read them as well.
SEARCH_VARIABLES = {"CPATH": "-I", "C_INCLUDE_PATH": "-isystem", "CPLUS_INCLUDE_PATH": "-isystem", "LIBRARY_PATH": "-L"}
_SET_UP_VARIABLES = "PATH", "COMPILER_PATH", "GCC_EXEC_PREFIX", "SDKROOT"
_LINKERS_OWN_FOLDER = Path("/usr/local/lib")  # which the compiler does not list


class BuildError(Exception):
    """The compiler's own words, or why it could not be run."""


class Compiler(NamedTuple):
    command: Sequence[str]
    identity: str
    header_folders: list[Path]
    library_folders: list[Path]

    def run(self, options: Sequence[str], root: Path) -> "subprocess.CompletedProcess[str]":
        done = _run([*self.command, *options], root)
        if done.returncode:
            words = (done.stdout + done.stderr).strip()
            start = max(0, words.rfind("\n", 0, max(0, words.find("error") - MOST_WORDS // 2)))  # past many warnings
            raise BuildError(f"the build failed in {root}:\n{words[start:][:MOST_WORDS]}")
        return done


def compiler_for(is_cpp: bool) -> Compiler:
    variable = "CXX" if is_cpp else "CC"
    chosen = os.environ.get(variable)
    if not (command := system.find_compiler(is_cpp, chosen)):
        wanted = f"{chosen} was not found" if chosen else f"no {'C++' if is_cpp else 'C'} compiler was found"
        raise BuildError(f"{wanted}. Install gcc or clang, or name one in {variable}")
    stamps = repr([stamp(Path(found)) for found in map(shutil.which, command) if found])
    return _described(tuple(command), is_cpp, stamps, tuple(map(os.environ.get, _SET_UP_VARIABLES)))


def stamp(file: Path) -> tuple[str, int, int, int] | None:
    """It changes when the file does. This is for the system's files, which are too many to read."""
    try:
        found = file.stat()
    except OSError:
        return None
    return str(file), found.st_size, found.st_mtime_ns, found.st_ctime_ns


@cache
def _described(command: tuple[str, ...], is_cpp: bool, stamps: str, _set_up: object) -> Compiler:
    """It is asked, since the command may be a wrapper that stays the same when the compiler behind it changes."""
    about = _run([*command, "-E", "-v", "-x", "c++" if is_cpp else "c", "-"], C_FOLDER, LC_ALL="C").stderr
    searched = _run([*command, "-print-search-dirs"], C_FOLDER, LC_ALL="C").stdout
    headers = [line.strip() for line in about.partition("search starts here")[2].splitlines() if line.startswith(" ")]
    libraries = "".join(re.findall(r"(?m)^libraries: =?(.*)", searched)).split(os.pathsep)
    identity = repr((command, stamps, re.findall(r"(?m)^(?:Target|.* version \d).*", about), headers, libraries))
    return Compiler(command, identity, _folders(headers), [*_folders(libraries), _LINKERS_OWN_FOLDER])


def _folders(names: list[str]) -> list[Path]:
    """Both as they are spelt and as they really are."""
    found = [Path(name) for name in names if name and Path(name).is_dir()]
    return list(dict.fromkeys([*(Path(os.path.normpath(each)) for each in found), *map(Path.resolve, found)]))


def _run(command: list[str], root: Path, **variables: str) -> "subprocess.CompletedProcess[str]":
    environment = {name: value for name, value in os.environ.items() if name not in SEARCH_VARIABLES} | variables
    try:
        return subprocess.run(
            command,
            cwd=root,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            stdin=subprocess.DEVNULL,
        )
    except OSError as error:
        raise BuildError(f"{command[0]} cannot be run: {error.strerror}") from None
