"""Builds a snapshot of C and C++ into a shared library, which is kept under a hash of all that went into it."""

import logging
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path

from flightsw.user.build_cache import build_folder, digest
from flightsw.user.headers import FIRST_OPTIONS
from flightsw.user.recipe import Option, Recipe, is_cpp, layout
from flightsw.user.snapshot import Snapshot, snapshot_of_sources
from flightsw.user.toolchain import C_FOLDER, MOST_WORDS, compiler_for
from spacemath import system

log = logging.getLogger("hil")


def build(snapshot: Snapshot) -> Path:
    """Raises BuildError. The compiler sees only a copy, so a file that is saved meanwhile changes nothing."""
    recipe = snapshot.recipe
    files = sorted((recipe.name(path), content) for path, content in snapshot.files.items())
    about = [each.identity for each in recipe.compilers()], snapshot.stamps, recipe.own_options
    words = [*map(recipe.name, recipe.sources), *recipe.spelt(recipe.options)]
    library = (
        build_folder() / f"{digest(about, words, *(part for file in files for part in file))}{system.LIBRARY_SUFFIX}"
    )
    if not library.exists():
        with tempfile.TemporaryDirectory(dir=build_folder()) as scratch:
            place, tree = layout(snapshot.folders()), Path(scratch, "tree").resolve()
            for folder in snapshot.folders():
                (tree / place(folder)).mkdir(parents=True, exist_ok=True)
            for path, content in snapshot.files.items():
                (tree / place(path)).write_bytes(content)
            _keep(_make(recipe.moved(lambda path: tree / place(path)), Path(scratch), recipe.root), library)
    return library


def build_in_place(recipe: Recipe) -> Path:
    """Raises BuildError. Nothing is reused, since what it reads is not known."""
    with tempfile.TemporaryDirectory(dir=build_folder()) as scratch:
        draft = _make(recipe, Path(scratch), recipe.root)
        return _keep(draft, build_folder() / f"{digest(draft.read_bytes())}{system.LIBRARY_SUFFIX}")


def _make(recipe: Recipe, scratch: Path, original_root: Path) -> Path:
    def compiled(number: int, source: Path) -> str:
        if source not in recipe.translated:
            return recipe.name(source)
        options = [
            *FIRST_OPTIONS,
            f"-fdebug-prefix-map={recipe.root}={original_root}",
            *recipe.words(is_cpp(source), for_linker=False),
        ]
        made = str(scratch / f"{number}.o")
        done = compiler_for(is_cpp(source)).run([*options, "-c", recipe.name(source), "-o", made], recipe.root)
        if warnings := (done.stdout + done.stderr).strip():
            log.warning("%s", warnings[:MOST_WORDS])
        return made

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = list(pool.map(compiled, range(len(recipe.sources)), recipe.sources))
    draft, options = scratch / f"draft{system.LIBRARY_SUFFIX}", recipe.words(recipe.is_cpp, for_linker=True)
    compiler_for(recipe.is_cpp).run(["-shared", "-o", str(draft), *objects, *options, *recipe.own_options], recipe.root)
    return draft


def _keep(draft: Path, library: Path) -> Path:
    with suppress(PermissionError):  # another process has built it, and Windows has it in use
        draft.replace(library)
    return library


@cache
def runtime_library() -> Path:
    """Our side of hil_controller.h."""
    sources = [C_FOLDER / name for name in ("runtime.c", "libc.c", system.GUARD_SOURCE)]
    return build(snapshot_of_sources(Recipe(C_FOLDER, sources, [Option("-std=gnu11")], system.RUNTIME_LINK_OPTIONS)))
