"""Turns a task's kernel into a self-contained object file, with numba."""

import re
from collections.abc import Callable
from typing import Any, get_type_hints

import llvmlite.binding as llvm
import numba
from numba.extending import register_jitable

from spacemath.compiled.lowering import RecordType
from spacemath.compiled.task import KERNELS

# Without numba's runtime a kernel cannot allocate. No fastmath: it would break NaN checks.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_registered: set[Callable[..., Any]] = set()


def compile_task(function: Callable[..., None], symbol: str, machine: Any) -> bytes:
    """Machine code that exports `void symbol(state*, context*)` and needs only the C maths library."""
    for callee in KERNELS:
        if callee not in _registered:
            register_jitable(**_OPTIONS)(callee)
            _registered.add(callee)
    state, context, _ = get_type_hints(function).values()
    compiled = numba.cfunc(numba.void(RecordType(state), RecordType(context)), **_OPTIONS)(function)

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
