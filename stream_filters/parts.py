"""Functions that are compiled only as parts of a kernel.

Numba would optimise each one and make its machine code, and do both again in each caller up to the
kernel, and all that once more for each constant argument. A part is translated once for its
arguments' types, and LLVM sees it only inside the kernel. That makes the first start several times
quicker.
"""

from collections.abc import Callable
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


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code to be linked into a caller. Should Numba rename these, it is only slower."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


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
        context.add_linking_libs([result.library])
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
    return compiler.compile_extra(
        cpu_target.typing_context, target, function, kinds, None, flags, {}, library=library
    )
