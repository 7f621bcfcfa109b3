"""The files that a user's Python file needs: the modules that it imports from beside itself, and the data that it names."""

import ast
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from firmware_interfaces.user_code.modules import is_beside

_WRITES = re.compile(r"save.*|to_.*|write.*|dump|FileHandler|basicConfig|print")
_PATTERN = re.compile(r"(?=.*\w)(?![/\\])(?!.*\*\*)[^\n\0:]{1,200}")


def _is_output(call: ast.Call) -> bool:
    name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
    words = [
        each.value for each in (*call.args, *(key.value for key in call.keywords)) if isinstance(each, ast.Constant)
    ]
    return bool(_WRITES.fullmatch(name)) or (name == "open" and any(re.fullmatch("[wax][bt+]*", str(w)) for w in words))


def _mentions(node: ast.AST) -> Iterator[tuple[bool, str]]:
    """Each module that is imported, and each text that may name a file, with * for what an f-string fills in."""
    if isinstance(node, ast.Import):
        yield from ((True, alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from ((True, name) for name in ([node.module] if node.module else [alias.name for alias in node.names]))
    elif isinstance(node, ast.JoinedStr):
        yield (
            False,
            re.sub(r"\*+", "*", "".join(str(p.value) if isinstance(p, ast.Constant) else "*" for p in node.values)),
        )
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield False, node.value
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


def files_needed(path: Path, parameters: dict[str, Any]) -> set[Path]:
    """Found by reading the code, so that an import or a file that only a late step uses is not missed."""
    found, read, folders = {path}, set[Path](), {path.parent}
    modules, texts, earlier = set[str](), set(_texts_in(parameters)), 0
    while len(found) + len(folders) > earlier:
        earlier = len(found) + len(folders)
        for source in [each for each in found - read if each.suffix == ".py"]:
            read.add(source)
            folders.add(source.parent)
            with suppress(OSError, SyntaxError, ValueError):
                for is_module, text in _mentions(ast.parse(source.read_bytes())):
                    (modules if is_module else texts).add(text)
        named = _matches(folders, texts)
        folders |= {each for each in named if each.is_dir() and ".." not in each.parts and len(folders) < 100}
        for folder in folders:
            for name in (name for name in modules if is_beside(folder, name.partition(".")[0])):
                top = folder / name.partition(".")[0]
                named |= {top.with_suffix(".py"), *folder.glob(f"{top.name}.*so"), *top.rglob("*.py")}
        found |= {each for each in named if each.is_file()}
    return found
