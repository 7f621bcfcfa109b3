"""Turns a task's kernel into a self-contained object file, with numba."""

import re
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any, get_type_hints

import llvmlite.binding as llvm

from spacemath.compiled.lowering import RecordType
from spacemath.compiled.task import BOUNDS_CHECKED, raise_on_return
from spacemath.compiled.translation import translate_task


@cache
def _catch_bad_indices() -> None:
    sys.unraisablehook = partial(_pass_on, sys.unraisablehook)


def _pass_on(usual: Callable[[Any], object], unraisable: Any) -> None:
    """numba hands an exception in a C function to this hook, with its compiler's name as the object."""
    if unraisable.exc_type is IndexError and "numba.core.cpu.CPUContext" in str(unraisable.object):
        raise_on_return(IndexError("a kernel's index is out of bounds. NUMBA_DISABLE_JIT=1 shows the line"))
    else:
        usual(unraisable)


def compile_task(function: Callable[..., None], symbol: str, machine: Any) -> bytes:
    """Machine code that exports `void symbol(state*, context*)` and needs only the C maths library.

    Code that checks every index, as NUMBA_BOUNDSCHECK asks, also needs numba in the process. It cannot be cached.
    """
    state, context, _ = get_type_hints(function).values()
    module, entry = translate_task(function, (RecordType(state), RecordType(context)))
    # numba keeps the kernel out of its C wrapper, which would cost every task a second call.
    module = llvm.parse_assembly(re.sub(r"\bnoinline\b", "alwaysinline", str(module)))
    for value in (*module.functions, *module.global_variables):
        if value.name == entry:
            value.name = symbol
        elif not value.is_declaration:
            value.linkage = "internal"
            if value.is_function:
                value.add_function_attribute("alwaysinline")
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)

    needs = [callee.name for callee in module.functions if callee.is_declaration]
    if BOUNDS_CHECKED:
        _catch_bad_indices()
    elif foreign := [name for name in needs if name.startswith(("numba_", "NRT_", "Py"))]:
        raise TypeError(f"{symbol} may raise or allocate, which a kernel must not (it needs {foreign[0]})")
    return bytes(machine.emit_object(module))
