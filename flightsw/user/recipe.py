"""What to build and how, with every path among the options known as one, so that the whole can be moved."""

import os
import re
import shlex
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import NamedTuple, TypeVar

from flightsw.user.toolchain import C_FOLDER, SEARCH_VARIABLES, BuildError, Compiler, compiler_for

AnyPath = TypeVar("AnyPath", bound=PurePath)

HEADER_SEARCH = "-I", "-isystem", "-iquote", "-idirafter"
LIBRARY_SEARCH = "-L", "-Wl,-L", "-Wl,--library-path="
_WITH_VALUE = *HEADER_SEARCH, "-include", "-imacros", "-L", "-l", "-T", "-D", "-U"
_WITH_EQUALS = "--include", "--imacros", "-specs", "--specs"
_BEFORE_NO_INPUT = "-Wl,-Map", "-x", "-Xclang", "-Xpreprocessor"
_NAMES_FILE = re.compile(r"(-include|-imacros|(?:-Wl,)?(?:-T|-(?!D|-?Map)[\w-]+=|(?!-)))(.+)", re.DOTALL)
_CPP, _READY = (".cc", ".cpp", ".cxx", ".c++", ".C"), (".o", ".obj", ".a")
_DEEPEST_RESPONSE = 16


class Option(NamedTuple):
    text: str
    path: Path | None = None  # which follows the text
    is_inherited: bool = False  # from the environment

    @property
    def is_for_linker(self) -> bool:
        return self.text.startswith(("-l", "-L", "-T", "-Wl,")) or not self.text


@dataclass(frozen=True)
class Recipe:
    """The compiler runs in `root` and is given paths from there, so that a copy of the tree builds the same."""

    root: Path
    sources: Sequence[Path]
    options: Sequence[Option]
    own_options: Sequence[str] = ()  # the bench's, which end the linker's command

    def moved(self, place: Callable[[Path], Path]) -> "Recipe":
        options = [each._replace(path=place(each.path)) if each.path else each for each in self.options]
        sources = [each if self._is_ours(each) else place(each) for each in self.sources]
        return Recipe(place(self.root), sources, options, self.own_options)

    def _is_ours(self, path: Path) -> bool:
        """The bench's part of a user's library, which stays where it is."""
        return path.is_relative_to(C_FOLDER) and self.root != C_FOLDER

    def name(self, path: Path) -> str:
        name = str(path) if self._is_ours(path) else relative_name(path, self.root)
        return f"./{name}" if name.startswith(("-", "@")) else name

    def spelt(self, options: Iterable[Option]) -> list[str]:
        return [each.text + (self.name(each.path) if each.path else "") for each in options]

    def folders(self, searches: Collection[str]) -> list[Path]:
        """In the order of the search. Those of the system are spelt out in their options."""
        return [
            each.path or self.root / each.text.removeprefix(search)
            for each in self.options
            for search in searches
            if each.text.startswith(search)
        ]

    @property
    def translated(self) -> list[Path]:
        return [each for each in self.sources if each.suffix not in _READY]

    @property
    def is_cpp(self) -> bool:
        return any(map(is_cpp, self.sources))

    def compilers(self) -> list[Compiler]:
        return [compiler_for(each) for each in sorted({self.is_cpp, *map(is_cpp, self.translated)})]

    def words(self, for_cpp: bool, for_linker: bool) -> list[str]:
        """A standard is for one language only."""
        words = self.spelt(each for each in self.options if for_linker or not each.is_for_linker)
        return [each for each in words if not each.startswith("-std=") or ("++" in each) == for_cpp]


def is_cpp(source: Path) -> bool:
    return source.suffix in _CPP


def relative_name(path: AnyPath, root: AnyPath) -> str:
    """No relative path leads to another of Windows' drives."""
    if path.anchor.lower() != root.anchor.lower():
        return str(path)
    shared = next(each for each in (root, *root.parents) if path.is_relative_to(each))
    return type(path)(*[".."] * len(root.relative_to(shared).parts), path.relative_to(shared)).as_posix()


def layout(folders: Collection[AnyPath]) -> Callable[[AnyPath], AnyPath]:
    """Gives what lies in these folders its place in one tree. If they are on several drives, each drive is a folder."""
    first = next(iter(folders))
    for top in (first, *first.parents):
        if all(each.is_relative_to(top) for each in folders):
            return lambda path: path.relative_to(top)
    return lambda path: type(path)(re.sub(r"\W+", "_", path.drive), *path.parts[1:])


def real(path: Path) -> Path:
    """With no link among its folders, so that .. means the same in a copy. A file keeps its own name."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def read_options(flags: Sequence[str], root: Path, is_own: Callable[[Path], bool]) -> list[Option]:
    """Raises BuildError. The system's files and folders stay as text."""
    options, earlier = [], ""
    for word in _words(flags, root, depth=0):
        search = next(filter(word.startswith, (*HEADER_SEARCH, *LIBRARY_SEARCH)), None)
        named = None if search or earlier in _BEFORE_NO_INPUT else _NAMES_FILE.fullmatch(word)
        text, name = (search, word.removeprefix(search)) if search else named.groups() if named else (word, "")
        is_there = name and (os.path.isdir if search else os.path.isfile)(root / name)  # these never raise
        options.append(Option(text, real(root / name)) if is_there and is_own(real(root / name)) else Option(word))
        earlier = word
    return options


def inherited_options(root: Path, is_own: Callable[[Path], bool], sources: Sequence[Path]) -> Iterator[Option]:
    """What CPATH and the like add to the search."""
    languages = {"CPLUS_INCLUDE_PATH" if is_cpp(each) else "C_INCLUDE_PATH" for each in sources}
    for variable, search in SEARCH_VARIABLES.items():
        if os.environ.get(variable) and (search != "-isystem" or variable in languages):
            flags = [search + (each or ".") for each in os.environ[variable].split(os.pathsep)]
            yield from (each._replace(is_inherited=True) for each in read_options(flags, root, is_own))


def _words(flags: Iterable[str], root: Path, depth: int) -> Iterator[str]:
    """One word for each option with its value, and the words of a response file in place of its name."""
    rest = _split(flags, root, depth)
    for word in rest:
        if word.startswith("-X"):  # the next word is for another program
            yield from (word, next(rest, ""))
        elif word in _WITH_VALUE:
            yield word + next(rest, "")
        elif word in _WITH_EQUALS:
            yield f"{word}={next(rest, '')}"
        elif word in ("-Wl,-L", "-Wl,-l", "-Wl,-T"):
            yield word + next(rest, "").removeprefix("-Wl,")
        else:
            yield word


def _split(flags: Iterable[str], root: Path, depth: int) -> Iterator[str]:
    rest = iter(flags)
    for word in rest:
        if word == "-Xlinker":
            value = next(rest, "")
            yield from [word, value] if "," in value else _split([f"-Wl,{value}"], root, depth)
        elif word.startswith("-Wl,"):
            yield from (f"-Wl,{each}" for part in word.split(",")[1:] for each in _expanded(part, root, depth))
        elif word.startswith("@"):
            yield from _split(_expanded(word, root, depth), root, depth + 1)
        else:
            yield word


def _expanded(word: str, root: Path, depth: int) -> list[str]:
    if not word.startswith("@") or word.startswith(("@loader_path", "@executable_path", "@rpath")):
        return [word]
    if depth > _DEEPEST_RESPONSE:
        raise BuildError(f"the response file {root / word[1:]} names itself")
    try:
        return shlex.split(os.fsdecode((root / word[1:]).read_bytes()))
    except (OSError, ValueError) as error:
        raise BuildError(
            f"the response file {root / word[1:]} cannot be read: {getattr(error, 'strerror', error)}"
        ) from None
