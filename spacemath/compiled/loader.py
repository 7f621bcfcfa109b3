"""Machine code for tasks, from a disk cache keyed on the sources. A warm start never imports numba."""

import hashlib
import logging
import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from spacemath.cache import cache_folder
from spacemath.compiled.task import BOUNDS_CHECKED
from spacemath.system import try_lock

log = logging.getLogger("hil")

_SHARED = "spacemath", "firmware_interfaces"
_MAY_IMPORT = {"plant": _SHARED, "flightsw": _SHARED, "hil": (*_SHARED, "plant", "flightsw")}


def load(function: Callable[..., None]) -> int:
    """The address of `function`'s machine code, compiled now if the cache lacks it."""
    code = _compile(function) if BOUNDS_CHECKED else _read(_path(function))
    while code is None and (code := compile_unless_taken(function)) is None:
        time.sleep(0.05)
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(symbol_of(function)))


def symbol_of(function: Callable[..., None]) -> str:
    return f"{function.__module__}.{function.__name__}"


def is_cached(function: Callable[..., None]) -> bool:
    return _path(function).exists()


def compile_unless_taken(function: Callable[..., None]) -> bytes | None:
    """None while another process is compiling it."""
    path = _path(function)
    _announce_compilation()
    with ExitStack() as stack:
        with suppress(OSError):  # with no cache to share, each process compiles for itself
            path.parent.mkdir(parents=True, exist_ok=True)
            if not try_lock(stack.enter_context(path.with_suffix(".lock").open("ab"))):
                return None
        if (code := _read(path)) is None:
            _write(path, code := _compile(function))
    return code


def _compile(function: Callable[..., None]) -> bytes:
    from spacemath.compiled.compiler import compile_task

    return compile_task(function, symbol_of(function), _machine())


def _path(function: Callable[..., None]) -> Path:
    return cache_folder() / f"{symbol_of(function)}.{_fingerprint(function.__module__.partition('.')[0])}.o"


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, code = stored[:32], stored[32:]
    return code if hashlib.sha256(code).digest() == digest else None


def _write(path: Path, code: bytes) -> None:
    draft = path.with_suffix(f".{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(path)
    except OSError as error:
        _warn_uncached(path.parent, error.strerror)


@cache
def _warn_uncached(folder: Path, cause: str) -> None:
    log.warning("Cannot cache compiled code in %s (%s). Set NUMBA_CACHE_DIR to a writable folder.", folder, cause)


@cache
def _announce_compilation() -> None:
    log.info("Compiling models for this machine. This takes about half a minute, once; later runs start at once.")


@cache
def _fingerprint(package: str) -> str:
    """Covers every source that a kernel of `package` may inline, the compiler, and the processor it was tuned for."""
    digest = hashlib.sha256(f"{version('numba')} {llvmlite.__version__} {_machine().triple} {_processor()}".encode())
    below = _MAY_IMPORT.get(package, _MAY_IMPORT["hil"])
    root = Path(__file__).parents[2]
    own = Path(sys.modules[package].__file__ or "")
    sources = [file for name in below for file in sorted((root / name).rglob("*.py"))]
    for source in sources + (sorted(own.parent.rglob("*.py")) if own.name == "__init__.py" else [own]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _processor() -> tuple[str, str]:
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = _processor()
    return llvm.Target.from_default_triple().create_target_machine(cpu, features, opt=3, jit=True)


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
