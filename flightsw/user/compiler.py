"""Builds C and C++ into a shared library with the system's compiler, and keeps it under a hash of all that went into it."""

import hashlib
import json
import logging
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from spacemath import system
from spacemath.cache import cache_folder

log = logging.getLogger("hil")

C_FOLDER = Path(__file__).parent / "c"
INCLUDE_FOLDER = C_FOLDER / "include"
_CPP, _READY = (".cc", ".cpp", ".cxx", ".c++", ".C"), (".o", ".obj", ".a")
_MOST_WORDS = 6000  # characters of a compiler's complaint


class BuildError(Exception):
    """The compiler's own words, or why it could not be run."""


class Built(NamedTuple):
    path: Path
    inputs: list[Path]  # the sources, and every header of their own that they include


@dataclass(frozen=True)
class Recipe:
    """Paths are from `root`, so that a copy of the whole tree, as each case of a campaign has, is the same recipe."""

    root: Path
    sources: Sequence[str]
    options: Sequence[str]
    link_options: Sequence[str]


@cache
def _compiler(is_cpp: bool, chosen: str | None) -> list[str]:
    if words := system.find_compiler(is_cpp, chosen):
        return words
    wanted = f"{chosen} was not found" if chosen else f"no {'C++' if is_cpp else 'C'} compiler was found"
    raise BuildError(f"{wanted}. Install gcc or clang, or name one in {'CXX' if is_cpp else 'CC'}")


def _command(is_cpp: bool) -> list[str]:
    return _compiler(is_cpp, os.environ.get("CXX" if is_cpp else "CC"))


@cache
def build_folder() -> Path:
    with suppress(OSError):
        (folder := cache_folder() / "c").mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return Path(tempfile.mkdtemp(prefix="hil-c-"))


def _digest(start: str, files: Iterable[Path]) -> str:
    digest = hashlib.sha256(start.encode())
    for file in files:
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()[:24]


def _run(command: list[str], root: Path) -> str:
    try:
        done = subprocess.run(
            command, cwd=root, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL
        )
    except OSError as error:
        raise BuildError(f"{command[0]} cannot be run: {error.strerror}") from None
    words = (done.stdout + done.stderr).strip()
    if done.returncode:
        start = max(0, words.rfind("\n", 0, max(0, words.find("error") - _MOST_WORDS // 2)))  # past a flood of warnings
        raise BuildError(f"the build failed in {root}:\n{words[start:][:_MOST_WORDS]}")
    return words


def _options(options: Sequence[str], is_cpp: bool) -> list[str]:
    """A standard is for one language only."""
    return [each for each in options if not each.startswith("-std=") or ("++" in each) == is_cpp]


def _compile(recipe: Recipe, source: str, stem: Path) -> tuple[str, list[str]]:
    """The object file, and the files that went into it."""
    if source.endswith(_READY):
        return source, [source]
    is_cpp, rule = source.endswith(_CPP), stem.with_suffix(".d")
    options = [
        *system.COMPILE_OPTIONS,
        "-O2",
        "-g",
        *_options(recipe.options, is_cpp),
        "-MMD",
        "-MT",
        "x",
        "-MF",
        str(rule),
    ]
    options = [each for each in options if not each.startswith(("-l", "-L", "-Wl,"))]
    if warnings := _run([*_command(is_cpp), *options, "-c", source, "-o", f"{stem}.o"], recipe.root):
        log.warning("%s", warnings[:_MOST_WORDS])
    listed = os.fsdecode(rule.read_bytes()).partition(":")[2].replace("\r", "").replace("\\\n", " ")
    names = [re.sub(r"\\([ #])", r"\1", name).replace("$$", "$") for name in re.findall(r"(?:\\ |\S)+", listed)]
    return f"{stem}.o", names


def build(recipe: Recipe) -> Built:
    """Raises BuildError. The list of a recipe's headers is kept too, so that an unchanged one starts no compiler."""
    is_cpp = any(source.endswith(_CPP) for source in recipe.sources)
    tool = Path(shutil.which(_command(is_cpp)[0]) or "").stat()
    about = repr((_command(is_cpp), tool.st_size, tool.st_mtime, recipe.sources, recipe.options, recipe.link_options))
    key = _digest(about, (recipe.root / source for source in recipe.sources))

    def built(names: list[str]) -> Built:
        inputs = [Path(os.path.normpath(recipe.root / name)) for name in names]
        return Built(build_folder() / f"{_digest(key, inputs)}{system.LIBRARY_SUFFIX}", inputs)

    with suppress(OSError, ValueError):
        if (earlier := built(json.loads((build_folder() / f"{key}.json").read_bytes()))).path.exists():
            return earlier
    with tempfile.TemporaryDirectory(dir=build_folder()) as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:
        stems = [Path(scratch, str(number)) for number in range(len(recipe.sources))]
        objects, lists = zip(
            *pool.map(lambda pair: _compile(recipe, *pair), zip(recipe.sources, stems, strict=True)), strict=True
        )
        names, draft = sorted({name for each in lists for name in each}), Path(scratch, f"draft{system.LIBRARY_SUFFIX}")
        options = [*_options(recipe.options, is_cpp), *recipe.link_options]
        _run([*_command(is_cpp), "-shared", "-o", str(draft), *objects, *options], recipe.root)
        done = built(names)
        with suppress(PermissionError):  # another process has built it, and Windows has it in use
            draft.replace(done.path)
        Path(scratch, "names").write_text(json.dumps(names))
        Path(scratch, "names").replace(build_folder() / f"{key}.json")
    return done


@cache
def runtime_library() -> Path:
    """Our side of hil_controller.h."""
    sources = "runtime.c", system.GUARD_SOURCE
    return build(Recipe(C_FOLDER, sources, ["-std=gnu11"], system.RUNTIME_LINK_OPTIONS)).path
