"""A user's file and those beside it, as a package of their own.

Each load has its own copy of them, under a name that nothing else has. So two files may each import their own `gains`, no state
passes from one run to the next, and a `plant.py` beside a controller is not taken for our package.
"""

import builtins
import importlib
import importlib.util
import itertools
import sys
import weakref
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

_PREFIX = "hil_user_"
_numbers = itertools.count(1)
_builtins: dict[str, dict[str, Any]] = {}  # by package


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        """Compiled afresh, since cached bytecode misses an edit made within the second."""
        vars(module)["__builtins__"] = _builtins[self.name.partition(".")[0]]
        exec(compile(self.get_data(self.path), self.path, "exec"), vars(module))


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, _target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith(_PREFIX) and path else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


def is_beside(folder: Path, name: str) -> bool:
    """Whether importing this top-level name means something in the folder, other than an installed package that lies there."""
    spec = PathFinder.find_spec(name, [str(folder)])
    if spec is None or spec.origin is None:  # a plain folder yields to any real module, as it does in a script
        return spec is not None and name not in sys.modules and importlib.util.find_spec(name) is None
    return not _is_ours(Path(spec.origin))


def _is_ours(file: Path) -> bool:
    return (
        file.name == "__init__.py"
        and file.parent.parent == Path(__file__).parents[2]
        and file.parent.name in sys.modules
    )


def _forget(package: str) -> None:
    del _builtins[package]
    for name in [name for name in list(sys.modules) if name.partition(".")[0] == package]:
        sys.modules.pop(name, None)


def _builtins_for(package: str, folder: Path) -> dict[str, Any]:
    known: dict[str, bool] = {}

    def is_own(name: str) -> bool:
        if (top := name.partition(".")[0]) not in known:
            known[top] = bool(top) and is_beside(folder, top)
        return known[top]

    def import_module(name: str, package_: str | None = None, **anchor: str) -> ModuleType:
        return importlib.import_module(f"{package}.{name}" if is_own(name) else name, anchor.get("package", package_))

    def import_(name: str, globals_: Any = None, locals_: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        if level == 0 and is_own(name):
            module = builtins.__import__(f"{package}.{name}", globals_, locals_, fromlist or ["__name__"])
            return module if fromlist else sys.modules[f"{package}.{name.partition('.')[0]}"]
        module = builtins.__import__(name, globals_, locals_, fromlist, level)
        return own_importlib if module is importlib else module

    own_importlib = ModuleType("importlib")
    vars(own_importlib).update(import_module=import_module, __getattr__=lambda name: getattr(importlib, name))
    return vars(builtins) | {"__import__": import_}


class UserPackage:
    """Its modules last as long as this does."""

    def __init__(self, folder: Path) -> None:
        self._name = f"{_PREFIX}{next(_numbers)}"
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)
        if finder := sys.path_importer_cache.get(str(folder)):
            finder.invalidate_caches()  # type: ignore[attr-defined]
        package = sys.modules[self._name] = ModuleType(self._name)
        package.__path__ = [str(folder)]
        _builtins[self._name] = _builtins_for(self._name, folder)
        weakref.finalize(self, _forget, self._name).atexit = False

    def load(self, path: Path) -> ModuleType:
        name = f"{self._name}.{path.stem.replace('.', '_')}"
        spec = importlib.util.spec_from_file_location(name, path, loader=_Loader(name, str(path)))
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
