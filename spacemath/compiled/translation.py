"""Kernels as LLVM modules, by numba's front end alone.

`@njit` would optimise each kernel with all that it calls, and make machine code of it that nothing runs. Here each is
translated once for the types that it is called with, and only a whole task is optimised.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import compiler, registry, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from spacemath.compiled.task import KERNELS

_TARGET = registry.cpu_target
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
_taught: set[Callable[..., Any]] = set()


class _Pipeline(compiler.CompilerBase):
    """Without the passes for what kernels never use, such as closures, `with` and array expressions."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]


class _Library:
    """Stands in for numba's code library, and only keeps what it is given."""

    recorded_timings = None

    def __init__(self) -> None:
        self.codegen, self._reload_init = _TARGET.target_context.codegen(), set[Any]()
        self.modules: list[llvm.ModuleRef] = []
        self.called: dict[Any, None] = {}

    def create_ir_module(self, name: str) -> Any:
        return self.codegen._create_empty_module(name)

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(llvm.parse_assembly(str(module)))

    def add_linking_library(self, library: Any) -> None:
        self.called[library] = None


@cache
def _translate(function: Callable[..., Any], arguments: tuple[Any, ...], is_entry: bool = False) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = True
    # Without numba's runtime a kernel cannot allocate. No fastmath: it would break NaN checks.
    flags.no_cfunc_wrapper, flags.nrt, flags.error_model = not is_entry, False, "numpy"
    contexts = _TARGET.typing_context, _TARGET.target_context
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, _Library(), _Pipeline)


def _teach(function: Callable[..., Any]) -> None:
    """Let other kernels call it."""

    @infer_global(function)
    class Call(AbstractTemplate):
        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else _translate(function, tuple(map(types.unliteral, arguments))).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = _translate(function, signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, arguments)


@global_compiler_lock
def translate_task(function: Callable[..., None], arguments: tuple[Any, ...]) -> tuple[llvm.ModuleRef, str]:
    """One module with the kernel and all that it calls, and the name there of its C entry point."""
    for callee in set(KERNELS) - _taught:
        _teach(callee)
        _taught.add(callee)
    entry = _translate(function, arguments, is_entry=True)
    whole, libraries = llvm.parse_assembly(""), [entry.library]
    for library in libraries:
        is_ours = isinstance(library, _Library)
        for module in library.modules if is_ours else [library._get_module_for_linking()]:
            whole.link_in(module, preserve=True)
        libraries += [each for each in (library.called if is_ours else ()) if each not in libraries]
    return whole, entry.fndesc.llvm_cfunc_wrapper_name
