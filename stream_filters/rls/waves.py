"""Between samples and weights. A line of order h and weight w is Re(w exp(j h phase))."""

import math

import numpy as np
from numpy.typing import NDArray

from stream_filters.rls.lanes import Rows, part, spread, where
from stream_filters.stage import Floats


def plain_gain(highpass: Floats, z: complex) -> complex:
    """The high-pass's response, at z = exp(−jω)."""
    b0, a1, a2 = highpass[0], highpass[1], highpass[2]
    return complex(b0 * (1 - z) * (1 - z) * (1 / (1 + a1 * z + a2 * z * z)))


_gain = part(plain_gain)


@part
def fill_waves(
    waves: Floats,
    orders: NDArray[np.int64],
    block: int,
    phase: float,
    step: float,
    highpass: Floats,
    raw: bool,
) -> None:
    """The waves of a block whose middle has this phase. `raw` ones undo the high-pass."""
    turns = waves[-1]
    for i in range(len(orders)):
        angle, first = orders[i] * step / block, orders[i] * (phase - step * (0.5 - 0.5 / block))
        turn = complex(math.cos(angle), -math.sin(angle))
        wave = complex(math.cos(first), -math.sin(first))
        if raw:
            gain = _gain(highpass, turn)
            wave *= gain * (1 / (gain.real * gain.real + gain.imag * gain.imag))
        waves[0, 2 * i], waves[0, 2 * i + 1] = wave.real, wave.imag
        turns[2 * i], turns[2 * i + 1] = turn.real, turn.imag
    for n in range(1, block):
        last, row = waves[n - 1], waves[n]
        for i in range(len(orders)):
            x, y = last[2 * i], last[2 * i + 1]
            row[2 * i] = x * turns[2 * i] - y * turns[2 * i + 1]
            row[2 * i + 1] = x * turns[2 * i + 1] + y * turns[2 * i]


@part
def factorise(waves: Floats, block: int, first: int, d: int, factor: Floats, least: float) -> None:
    """Cholesky's factor of the correlations of d waves. One that adds nothing gets zeros."""
    for a in range(d):
        for i in range(a, d):
            value = 0.0
            for n in range(block):
                value += waves[n, first + i] * waves[n, first + a] * (2 / block)
            for b in range(a):
                value -= factor[i, b] * factor[a, b]
            if i == a:
                factor[a, a] = math.sqrt(value) if value > least else 0.0
            else:
                factor[i, a] = value / factor[a, a] if factor[a, a] else 0.0


@part
def synthesise(waves: Floats, weights: Rows, rows: int, block: int, samples: Rows) -> None:
    _multiply(waves.reshape(-1), waves.shape[1], 1, weights, rows, samples, block, 1.0)


@part
def demodulate(waves: Floats, samples: Rows, block: int, rows: int, weights: Rows) -> None:
    _multiply(waves.reshape(-1), 1, waves.shape[1], samples, block, weights, rows, 2 / block)


@part
def _multiply(
    left: Floats, down: int, across: int, right: Rows, depth: int, out: Rows, rows: int, by: float
) -> None:
    for i in range(0, rows, 4):  # Four sums at once keep the multipliers busy.
        s0 = s1 = s2 = s3 = spread(0.0)
        for j in range(depth):
            x, at = right[j], i * down + j * across
            s0, s1 = s0 + left[at] * x, s1 + left[at + down] * x
            s2, s3 = s2 + left[at + 2 * down] * x, s3 + left[at + 3 * down] * x
        out[i], out[i + 1], out[i + 2], out[i + 3] = by * s0, by * s1, by * s2, by * s3


@part
def high_pass(highpass: Floats, memory: Rows, samples: Rows, hum: Rows, block: int) -> None:
    """Filter in place. A lost sample stays NaN, and counts as the last baseline plus its `hum`."""
    b0, a1, a2 = highpass[0], highpass[1], highpass[2]
    s1, s2, baseline = memory[0], memory[1], memory[2]
    for n in range(block):
        x = samples[n]
        good = x == x
        # Each sample counts from the baseline before it, so the first makes no step.
        s1, s2 = where(baseline == baseline, s1, -b0 * x), where(baseline == baseline, s2, b0 * x)
        baseline = where(good, x - hum[n], baseline)
        filled = baseline + hum[n]
        y = b0 * filled + s1
        s1, s2 = s2 - 2 * b0 * filled - a1 * y, b0 * filled - a2 * y
        samples[n] = where(good, y, x)
    alive = s1 * s1 + s2 * s2 > 1e-60  # Flush what would decay into slow denormals.
    memory[0], memory[1], memory[2] = s1 * alive, s2 * alive, baseline
