"""Turns a task's kernel into a self-contained object file, with numba."""

import re
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, get_type_hints

import llvmlite.binding as llvm
import numba
from numba.extending import register_jitable

from spacemath.compiled.lowering import RecordType
from spacemath.compiled.task import KERNELS, raise_on_return

# Without numba's runtime a kernel cannot allocate. No fastmath: it would break NaN checks.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_registered: set[Callable[..., Any]] = set()
_checked: list[Any] = []  # keeps their code alive


def _c_function(function: Callable[..., None]) -> Any:
    for callee in KERNELS:
        if callee not in _registered:
            register_jitable(**_OPTIONS)(callee)
            _registered.add(callee)
    state, context, _ = get_type_hints(function).values()
    return numba.cfunc(numba.void(RecordType(state), RecordType(context)), **_OPTIONS)(function)


def compile_checked(function: Callable[..., None]) -> int:
    """The address of code that checks every index, as NUMBA_BOUNDSCHECK asks. It needs numba, so it is never cached."""
    if not _checked:
        sys.unraisablehook = partial(_pass_on, sys.unraisablehook)
    _checked.append(_c_function(function))
    return int(_checked[-1].address)


def _pass_on(usual: Callable[[Any], object], unraisable: Any) -> None:
    """numba hands an exception in a C function to this hook, with its compiler's name as the object."""
    if unraisable.exc_type is IndexError and "numba.core.cpu.CPUContext" in str(unraisable.object):
        raise_on_return(IndexError("a kernel's index is out of bounds. NUMBA_DISABLE_JIT=1 shows the line"))
    else:
        usual(unraisable)


def compile_task(function: Callable[..., None], symbol: str, machine: Any) -> bytes:
    """Machine code that exports `void symbol(state*, context*)` and needs only the C maths library."""
    compiled = _c_function(function)

    # numba keeps the kernel out of its C wrapper, which would cost every task a second call.
    module = llvm.parse_assembly(re.sub(r"\bnoinline\b", "alwaysinline", compiled.inspect_llvm()))
    for value in (*module.functions, *module.global_variables):
        if value.name == compiled.native_name:
            value.name = symbol
        elif not value.is_declaration:
            value.linkage = "internal"
            if value.is_function:
                value.add_function_attribute("alwaysinline")
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)

    needs = [callee.name for callee in module.functions if callee.is_declaration]
    if foreign := [name for name in needs if name.startswith(("numba_", "NRT_", "Py"))]:
        raise TypeError(f"{symbol} may raise or allocate, which a kernel must not (it needs {foreign[0]})")
    return bytes(machine.emit_object(module))
