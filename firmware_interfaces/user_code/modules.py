"""A user's file and those beside it, as a package of their own.

Each load has its own copy of them, under a name that nothing else has. So two files may each import their own `gains`, no state
passes from one run to the next, and a `plant.py` beside a controller is not taken for our package.
"""

import builtins
import importlib
import importlib.util
import itertools
import sys
import time
import weakref
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from firmware_interfaces.user_code.watchdog import current_watchdog, stoppable_sleep

_PREFIX = "hil_user_"
_numbers = itertools.count(1)


class _Contents(NamedTuple):
    builtins: dict[str, Any]
    sources: dict[str, bytes]  # by path


_contents: dict[str, _Contents] = {}  # by package


class Aliases:
    """The package's modules under their bare names, where pickle looks. They are in sys.modules only during a call."""

    def __init__(self) -> None:
        self.modules: dict[str, ModuleType] = {}
        self._displaced: dict[str, ModuleType] = {}
        self._earlier = set(sys.modules)

    def add(self, package: str, name: str) -> None:
        top = name.partition(".")[0]
        if (
            name in self.modules
            or top in sys.stdlib_module_names
            or _is_ours(Path(__file__).parents[2] / top / "__init__.py")
        ):
            return
        while name and name not in self.modules:
            self.modules[name], name = sys.modules[f"{package}.{name}"], name.rpartition(".")[0]
        if current_watchdog():
            self.show()

    def show(self) -> None:
        for name, module in self.modules.items():
            if (other := sys.modules.get(name)) and not getattr(other, "__name__", "").startswith(_PREFIX):
                is_twin = getattr(other, "__file__", None) == getattr(module, "__file__", None)
                if name in self._earlier or not is_twin:  # a library's own import of the file must not outlast the call
                    self._displaced[name] = other
            sys.modules[name] = module

    def hide(self) -> None:
        for name in self.modules:
            sys.modules.pop(name, None)
        while self._displaced:
            name, sys.modules[name] = self._displaced.popitem()


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        """Compiled afresh, since cached bytecode misses an edit made within the second."""
        vars(module)["__builtins__"], sources = _contents[self.name.partition(".")[0]]
        exec(compile(sources.get(self.path) or self.get_data(self.path), self.path, "exec"), vars(module))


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
    del _contents[package]
    for name in [name for name in list(sys.modules) if name.partition(".")[0] == package]:
        sys.modules.pop(name, None)


def _builtins_for(package: str, folder: Path, aliases: Aliases) -> dict[str, Any]:
    known: dict[str, bool] = {}

    def is_own(name: str) -> bool:
        if (top := name.partition(".")[0]) not in known:
            known[top] = bool(top) and is_beside(folder, top)
        return known[top]

    def import_module(name: str, package_: str | None = None, **anchor: str) -> ModuleType:
        if not is_own(name):
            return importlib.import_module(name, anchor.get("package", package_))
        module = importlib.import_module(f"{package}.{name}")
        aliases.add(package, name)
        return module

    def import_(name: str, globals_: Any = None, locals_: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        if level == 0 and is_own(name):
            module = builtins.__import__(f"{package}.{name}", globals_, locals_, fromlist or ["__name__"])
            aliases.add(package, name)
            return module if fromlist else sys.modules[f"{package}.{name.partition('.')[0]}"]
        module = builtins.__import__(name, globals_, locals_, fromlist, level)
        return own_importlib if module is importlib else own_time if module is time else module

    own_importlib, own_time = _variant(importlib, import_module=import_module), _variant(time, sleep=stoppable_sleep)
    return vars(builtins) | {"__import__": import_}


def _variant(module: ModuleType, **replaced: Any) -> ModuleType:
    variant, public = ModuleType(module.__name__), [name for name in vars(module) if not name.startswith("_")]
    vars(variant).update(replaced, __all__=public, __getattr__=lambda name: getattr(module, name))
    return variant


class UserPackage:
    """Its modules last as long as this does."""

    def __init__(self, folder: Path, sources: dict[str, bytes] | None = None) -> None:
        self._name, self.aliases = f"{_PREFIX}{next(_numbers)}", Aliases()
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)
        if finder := sys.path_importer_cache.get(str(folder)):
            finder.invalidate_caches()  # type: ignore[attr-defined]
        package = sys.modules[self._name] = ModuleType(self._name)
        package.__path__ = [str(folder)]
        _contents[self._name] = _Contents(_builtins_for(self._name, folder, self.aliases), sources or {})
        weakref.finalize(self, _forget, self._name).atexit = False

    def load(self, path: Path) -> ModuleType:
        name = f"{self._name}.{path.stem.replace('.', '_')}"
        spec = importlib.util.spec_from_file_location(name, path, loader=_Loader(name, str(path)))
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
