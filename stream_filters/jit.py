"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` on its first call, release the GIL in it, and cache it on disk.

    Multiply-adds may be fused, but nothing else of fast-math is allowed: NaN marks a gap.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder: compile in each process instead.
        return cast(F, numba.njit(**options)(function))
