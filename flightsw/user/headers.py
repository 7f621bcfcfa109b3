"""The files that the compiler reads for a recipe. It is asked again only if its answer could have changed."""

import json
import os
import re
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from flightsw.user.build_cache import build_folder, digest
from flightsw.user.recipe import HEADER_SEARCH, Recipe, is_cpp
from flightsw.user.toolchain import compiler_for, stamp
from spacemath import system

FIRST_OPTIONS = [*system.COMPILE_OPTIONS, "-O2", "-g"]
_INCLUDED = re.compile(rb'include(?:_next)?[ \t(]*["<]([^">\n\0]+)[">]')
_UNLISTED = re.compile(rb'(?:__has_include[ \t(]*|\.incbin[ \t\\]*|\.include[ \t\\]*)["<]([^">\\\n\0]+)')


def files_read(recipe: Recipe) -> list[str]:
    """Raises BuildError. The names are the compiler's, so those of the user's own files are from the root."""
    sources = [recipe.name(each) for each in recipe.translated]
    key = digest([each.identity for each in recipe.compilers()], sources, recipe.spelt(recipe.options))
    with suppress(OSError, ValueError):
        names: list[str] = json.loads((build_folder() / f"{key}.json").read_bytes())
        if (build_folder() / f"{digest(key, names, _state(recipe, names))}.seen").exists():
            return names
    with tempfile.TemporaryDirectory(dir=build_folder()) as scratch:
        names = _ask(recipe, Path(scratch))
        state = _state(recipe, names)
        if _ask(recipe, Path(scratch)) == names and _state(recipe, names) == state:  # or a file was saved meanwhile
            Path(scratch, "names").write_text(json.dumps(names))
            with suppress(PermissionError):  # another process is reading it, on Windows
                Path(scratch, "names").replace(build_folder() / f"{key}.json")
            (build_folder() / f"{digest(key, names, state)}.seen").touch()
    return names


def _ask(recipe: Recipe, scratch: Path) -> list[str]:
    def listed(number: int, source: Path) -> list[str]:
        rule, options = scratch / f"{number}.d", recipe.words(is_cpp(source), for_linker=False)
        rule.write_bytes(b"")  # which stays so for plain assembly
        options = [each for each in options if each not in ("-MD", "-MMD", "-MP")]
        command = [*FIRST_OPTIONS, *options, "-M", "-MT", "x", "-MF", str(rule), recipe.name(source)]
        compiler_for(is_cpp(source)).run(command, recipe.root)
        text = os.fsdecode(rule.read_bytes()).partition(":")[2].replace("\r", "").replace("\\\n", " ")
        names = [re.sub(r"\\([ #])", r"\1", name).replace("$$", "$") for name in re.findall(r"(?:\\ |\S)+", text)]
        return [recipe.name(source), *names]

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        lists = pool.map(listed, range(len(recipe.translated)), recipe.translated)
        names = sorted({name for each in lists for name in each})
    return sorted({*names, *_found(recipe, names, _mentioned(_UNLISTED, _texts(recipe, names)))})


def _state(recipe: Recipe, names: list[str]) -> str:
    """It changes with any of these files, and with any new one that the compiler would find in place of one."""
    texts, outside = _texts(recipe, names), [os.path.normpath(name) for name in names if Path(name).is_absolute()]
    homes = [f"{folder}{os.sep}" for each in recipe.compilers() for folder in each.header_folders]
    sought = _mentioned(_INCLUDED, texts) | _mentioned(_UNLISTED, texts)
    for name in names:  # a macro may have named it
        sought |= {"/".join(Path(name).parts[-count:]) for count in (1, 2, 3) if not Path(name).is_absolute()}
    sought |= {name.removeprefix(home) for name in outside for home in homes if name.startswith(home)}
    sought |= {Path(name).name for name in outside}
    return digest(*texts, [stamp(Path(name)) for name in outside], _found(recipe, names, sought))


def _texts(recipe: Recipe, names: list[str]) -> list[bytes]:
    return [(recipe.root / name).read_bytes() for name in names if not Path(name).is_absolute()]


def _mentioned(pattern: re.Pattern[bytes], texts: Iterable[bytes]) -> set[str]:
    return {os.fsdecode(name) for text in texts for name in pattern.findall(text)}


def _found(recipe: Recipe, names: list[str], sought: set[str]) -> list[str]:
    """Every file of these names in the folders that are searched, and beside the user's files."""
    searches = recipe.spelt(recipe.options)
    folders = {".", *(word.removeprefix(each) for word in searches for each in HEADER_SEARCH if word.startswith(each))}
    folders |= {Path(name).parent.as_posix() for name in names if not Path(name).is_absolute()}
    tries = (os.path.join(folder, name) for folder in folders for name in sought)  # noqa: PTH118  far quicker
    return sorted({each for each in tries if os.path.isfile(os.path.join(recipe.root, each))})  # noqa: PTH113, PTH118
