"""Functions that are compiled only as parts of a kernel.

Numba would optimise each one and make its machine code, and do both again in each caller up to the
kernel, and all that once more for each constant argument. A part is translated once for its
arguments' types, and LLVM sees it only inside the kernel. That makes the first start several times
quicker.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from numba import types
from numba.core import compiler, cpu
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

F = TypeVar("F", bound=Callable[..., Any])

BARE: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
"""Without its runtime, Numba counts no references to arrays, and cannot allocate one."""

_NEEDLESS = {"WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "InlineInlinables"}
_NEEDLESS |= {"DeadBranchPrune", "FindLiterallyCalls", "LiteralUnroll", "ReconstructSSA"}
_NEEDLESS |= {"LiteralPropagationSubPipelinePass", "PreLowerStripPhis", "InlineOverloads"}
_NEEDLESS |= {"IRLegalization"}  # It only marks where each variable is to be freed.


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code to be linked into a caller. Should Numba rename these, it is only slower."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.callees: dict[Any, None] = {}  # Only the kernel links them, once.

    def add_linking_library(self, library: Any) -> None:
        self.callees[library] = None

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """Plain arithmetic on arrays that are never freed needs few of Numba's passes."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [one for one in manager.passes if one[0].__name__ not in _NEEDLESS]
        manager.finalize()
        return [manager]


def apart(function: F) -> F:
    """A `part` that stays a function of its own, as it gains nothing from its callers."""
    return part(function, inline=False)


def part(function: F, inline: bool = True) -> F:
    """Let kernels call `function`, whose loops their constant sizes unroll. Python still can."""
    made: dict[tuple[Any, ...], Any] = {}

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, arguments: Any, _: Any) -> Any:
            kinds = tuple(map(types.unliteral, arguments))
            if kinds not in made:
                made[kinds] = _translate(function, kinds, inline)
            return made[kinds].signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = made[signature.args]
        context.add_linking_libs([result.library, *result.library.callees])
        return context.call_internal(builder, result.fndesc, signature, values)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


def _translate(function: Callable[..., Any], kinds: tuple[Any, ...], inline: bool) -> Any:
    flags, target = compiler.Flags(), cpu_target.target_context
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.forceinline, flags.no_rewrites = inline, True
    flags.error_model, flags.fastmath = "numpy", cpu.FastMathOptions({"contract"})
    library = _Unoptimised(target.codegen(), function.__name__)
    with _remembering(typing := cpu_target.typing_context):
        return compiler.compile_extra(
            typing, target, function, kinds, None, flags, {}, library, pipeline_class=_Pipeline
        )


@contextlib.contextmanager
def _remembering(typing: Any) -> Iterator[None]:
    """Numba tries all its meanings of `+` anew at each use. Meanwhile, it does so once a type."""
    if "resolve_function_type" in vars(typing):  # A caller is being translated.
        yield
        return
    resolve = typing.resolve_function_type
    known = functools.cache(lambda function, kinds: resolve(function, kinds, {}))
    typing.resolve_function_type = lambda function, kinds, named: (
        resolve(function, kinds, named) if named else known(function, tuple(kinds))
    )
    try:
        yield
    finally:
        del typing.resolve_function_type
