"""The files that a user's Python file needs: the modules that it imports from beside itself, and the data that it names."""

import ast
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

from firmware_interfaces.user_code.modules import is_beside

MAX_FILE_BYTES = 256 * 2**20  # of any that a run keeps
MOST_GUESSED_BYTES = 16 * 2**20  # of all that a name which is worked out might mean
_PICKLES = ".pkl", ".pickle", ".p", ".joblib", ".npy", ".npz", ".pt", ".pth"
_WRITES = re.compile(r"save.*|to_.*|write.*|dump|FileHandler|basicConfig|print")
_PATTERN = re.compile(r"(?=.*\w)(?![/\\])(?!.*\*\*)[^\n\0:]{1,200}")


class Mention(Enum):
    MODULE = auto()
    TEXT = auto()  # which may name a file
    TEMPLATE = auto()  # an f-string, with * for what it fills in


class Needs(NamedTuple):
    files: set[Path]
    guessed: set[Path]  # those of them that only fit a template


def _is_output(call: ast.Call) -> bool:
    name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
    words = [
        each.value for each in (*call.args, *(key.value for key in call.keywords)) if isinstance(each, ast.Constant)
    ]
    return bool(_WRITES.fullmatch(name)) or (name == "open" and any(re.fullmatch("[wax][bt+]*", str(w)) for w in words))


def _mentions(node: ast.AST) -> Iterator[tuple[Mention, str]]:
    if isinstance(node, ast.Import):
        yield from ((Mention.MODULE, alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        names = [node.module] if node.module else [alias.name for alias in node.names]
        yield from ((Mention.MODULE, name) for name in names)
    elif isinstance(node, ast.JoinedStr):
        parts = (str(part.value) if isinstance(part, ast.Constant) else "*" for part in node.values)
        yield Mention.TEMPLATE, re.sub(r"\*+", "*", "".join(parts))
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield Mention.TEXT, node.value
    elif not (isinstance(node, ast.Call) and _is_output(node)):
        for child in ast.iter_child_nodes(node):
            yield from _mentions(child)


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(inner)
    elif isinstance(value, str):
        yield value


def _matches(folders: Iterable[Path], texts: Iterable[str]) -> set[Path]:
    found: set[Path] = set()
    for folder in folders:
        for text in filter(_PATTERN.fullmatch, texts):
            with suppress(OSError, ValueError):
                found.update(folder.glob(text), folder.glob(f"{text}.py"))
    return found


def _filled_in(folders: Iterable[Path], template: str, texts: set[str]) -> Needs:
    """A file is surely meant if known texts fill the template to its name. Others are kept while they are small.

    If any is, and the template fixes only the suffix, then the other files of that suffix have nothing to do with it.
    """
    fitting = {
        each for each in _matches(folders, [template]) if each.exists() and each.stat().st_size <= MAX_FILE_BYTES
    }
    if not fitting:
        return Needs(set(), set())
    filled = re.compile("(?:.*/)?" + re.escape(template).replace(r"\*", f"(?:{'|'.join(map(re.escape, texts))})"))
    sure = {each for each in fitting if filled.fullmatch(each.as_posix())}
    is_open = sure and re.fullmatch(r"\*\.\w+", template)
    others = [each for each in fitting - sure if not is_open or each.stem.isdecimal()]
    guessed, total = set(), 0
    for size, path in sorted((each.stat().st_size, each) for each in others):
        if (total := total + size) <= MOST_GUESSED_BYTES:
            guessed.add(path)
    return Needs(sure | guessed, guessed)


def _pickled_modules(file: Path, folders: Iterable[Path]) -> set[str]:
    """Those of the folders' modules that the file names, if it is a pickle, since loading it imports them."""
    with suppress(OSError), file.open("rb") as stream:
        if (start := stream.read(2**20)).startswith(b"\x80") or file.suffix in _PICKLES:
            return {each.stem for folder in folders for each in folder.iterdir() if os.fsencode(each.stem) in start}
    return set()


def files_needed(path: Path, parameters: Any) -> Needs:
    """Found by reading the code, so that an import or a file that only a late step uses is not missed."""
    found, sure, read, folders, earlier = {path}, {path}, set[Path](), {path.parent}, 0
    mentioned = {kind: set[str]() for kind in Mention} | {Mention.TEXT: set(_texts_in(parameters))}
    while len(found) + len(folders) > earlier:
        earlier = len(found) + len(folders)
        for file in found - read:
            read.add(file)
            if file.suffix != ".py":
                mentioned[Mention.MODULE].update(_pickled_modules(file, folders))
                continue
            folders.add(file.parent)
            with suppress(OSError, SyntaxError, ValueError):
                for kind, text in _mentions(ast.parse(file.read_bytes())):
                    mentioned[kind].add(text)
        named, guessed = _matches(folders, mentioned[Mention.TEXT]), set[Path]()
        for template in mentioned[Mention.TEMPLATE]:
            needs = _filled_in(folders, template, mentioned[Mention.TEXT] - {"log"})  # our own key
            named, guessed = named | (needs.files - needs.guessed), guessed | needs.guessed
        folders |= {each for each in named | guessed if each.is_dir() and ".." not in each.parts and len(folders) < 100}
        for folder in folders:
            for name in (name for name in mentioned[Mention.MODULE] if is_beside(folder, name.partition(".")[0])):
                top = folder / name.partition(".")[0]
                named |= {top.with_suffix(".py"), *folder.glob(f"{top.name}.*so"), *top.rglob("*.py")}
        found, sure = found | {each for each in named | guessed if each.is_file()}, sure | named
    return Needs(found, found - sure)
