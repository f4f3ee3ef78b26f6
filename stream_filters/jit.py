"""The one way in which kernels are compiled."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, **more: Any) -> F:
    """Compile `function` on its first call, release the GIL in it, and cache it on disk.

    Multiply-adds may be fused, but nothing else of fast-math is allowed: NaN marks a gap.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, **more}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder: compile in each process instead.
        return cast(F, numba.njit(**options)(function))


class _NoCollecting(event.Listener):  # type: ignore[misc]
    """The compiler makes millions of objects and keeps nearly all, so collecting only slows it."""

    def __init__(self) -> None:
        self._was_on: list[bool] = []

    def on_start(self, _: object) -> None:
        self._was_on.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: object) -> None:
        if self._was_on and self._was_on.pop():
            gc.enable()


event.register("numba:compile", _NoCollecting())


@contextmanager
def announcing_compiles(announce: Callable[[], object]) -> Iterator[None]:
    """Call `announce` once, as the first kernel that is not in the cache begins to compile."""
    waiting = [announce]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if waiting:
                waiting.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
