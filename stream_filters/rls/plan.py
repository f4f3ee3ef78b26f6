"""The sizes that all parts of the canceller share, and how those parts are compiled."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from stream_filters.rls.lanes import padded
from stream_filters.stage import Floats

BLOCK_S = 0.02
FEWEST_BLOCK_FRAMES = 5
SEARCH_S = 2.0
FIT_BLOCKS = 48
"""How far back a fit may reach."""

# Without its runtime, Numba counts no references to arrays, and cannot allocate one.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}

F = TypeVar("F", bound=Callable[..., Any])
Record = Any
"""An array of one record: `record[0].name` is a number that Python and kernels may change."""


class Plan(NamedTuple):
    """`block`, `delay` and `history` are in frames, and the last two hold whole blocks.

    Arrays have a column for each of the `channels`, then one for the reference, and are
    padded to `width`. `lines` is the number of harmonics.
    """

    rate_hz: float
    block_s: float
    block: int
    delay: int
    history: int
    channels: int
    width: int
    lines: int


def make_plan(rate_hz: float, channels: int, delay_s: float, harmonics: int | None) -> Plan:
    block = max(FEWEST_BLOCK_FRAMES, round(BLOCK_S * rate_hz))
    delay = math.ceil(delay_s * rate_hz / block - 1e-9)
    history = max(math.ceil(SEARCH_S * rate_hz / block), FIT_BLOCKS) + delay + 2
    # Every harmonic below half the rate, and the first few that fold down from above it.
    lines = harmonics or min(max(int(rate_hz / 100) + 4, 9), 40)
    return Plan(
        float(rate_hz),
        block / rate_hz,
        block,
        delay * block,
        history * block,
        channels,
        padded(channels + 1),
        lines,
    )


def record(**fields: float) -> Record:
    """Named numbers with these starting values and types."""
    kinds = np.dtype([(name, type(value)) for name, value in fields.items()], align=True)
    return np.rec.array([tuple(fields.values())], dtype=kinds)


def table(*shape: int, fill: float = 0.0) -> Floats:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    room = np.full(size + 8, fill) if fill else np.zeros(size + 8)  # Unused zeros take no memory.
    start = -room.ctypes.data % 64 // 8
    return room[start : start + size].reshape(shape)


def part(function: F) -> F:
    """Compile `function` as a part of a kernel, with which it is cached."""
    jit = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
    return cast(F, jit(function))


def kernel(function: F) -> F:
    """As `stream_filters.jit.kernel`, but without Numba's runtime."""
    options = {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder: compile in each process instead.
        return cast(F, numba.njit(**options)(function))
