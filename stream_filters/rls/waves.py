"""Between samples and weights. A line of order h and weight w is Re(w exp(j h phase)).

Time counts from a block's middle, about which each cosine is even and each sine odd. So one table
of half a block serves both halves and any phase, which only turns the weights.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stream_filters.parts import apart, part
from stream_filters.rls.lanes import LANES, Rows, numbers, spread, where
from stream_filters.stage import Floats

COSINE, SINE = 0, 1


@apart
def fill_waves(waves: Floats, orders: NDArray[np.int64], block: int, step: float) -> None:
    """`waves` is (cosine and sine, frames from the middle on, lines). Its last row is one turn."""
    last, across = waves.shape[1] - 1, waves.shape[2] // LANES
    for i in range(len(orders)):
        angle = 0.5 * orders[i] * step / block
        c, s = math.cos(angle), math.sin(angle)
        waves[COSINE, 0, i], waves[SINE, 0, i] = (1.0, 0.0) if block & 1 else (c, s)
        waves[COSINE, last, i], waves[SINE, last, i] = c * c - s * s, 2 * c * s
    cosines, sines = Rows(waves, 0), Rows(waves, waves.shape[1] * across)
    for n in range(across, ((block + 1) >> 1) * across, across):
        for i in range(across):
            x, y = cosines[n - across + i], sines[n - across + i]
            cos, sin = cosines[last * across + i], sines[last * across + i]
            cosines[n + i], sines[n + i] = x * cos - y * sin, x * sin + y * cos


@apart
def set_turns(turns: Floats, orders: NDArray[np.int64], phase: float) -> None:
    """Each line's exp(j h phase), for a block whose middle has this phase."""
    for i in range(len(orders)):
        turns[i, 0], turns[i, 1] = math.cos(orders[i] * phase), math.sin(orders[i] * phase)


@part
def undo_high_pass(turns: Floats, lines: int, waves: Floats, highpass: Floats) -> None:
    """Divide each turn by the high-pass's response at its line."""
    b0, a1, a2, last = highpass[0], highpass[1], highpass[2], waves.shape[1] - 1
    for i in range(lines):
        cos, sin = waves[COSINE, last, i], waves[SINE, last, i]
        scale = 1 / (2 * b0 * (cos - 1))
        re, im = ((1 + a2) * cos + a1) * scale, (1 - a2) * sin * scale
        x, y = turns[i, 0], turns[i, 1]
        turns[i, 0], turns[i, 1] = x * re - y * im, x * im + y * re


@apart
def factorise(
    waves: Floats, turns: Floats, block: int, first: int, d: int, factor: Floats, least: float
) -> None:
    """Cholesky's factor of the correlations of d waves: each line's cosine, and then its −sine.

    One that adds nothing gets zeros.
    """
    for a in range(d):
        for i in range(a, d):
            p, q = first + (a >> 1), first + (i >> 1)
            even, odd = -0.5 * (block & 1), 0.0  # The middle frame is in both halves.
            for n in range((block + 1) >> 1):
                even += waves[COSINE, n, p] * waves[COSINE, n, q]
                odd += waves[SINE, n, p] * waves[SINE, n, q]
            even *= turns[p, a & 1] * turns[q, i & 1] * (1 - 2 * ((a + i) & 1))
            odd *= turns[p, 1 - (a & 1)] * turns[q, 1 - (i & 1)]
            value = (even + odd) * (4 / block)
            for b in range(a):
                value -= factor[i, b] * factor[a, b]
            if i == a:
                factor[a, a] = math.sqrt(value) if value > least else 0.0
            else:
                factor[i, a] = value / factor[a, a] if factor[a, a] else 0.0


@apart
def synthesise(
    waves: Floats, turns: Floats, room: Rows, weights: Rows, lines: int, block: int, samples: Rows
) -> None:
    """`room` has four rows for each frame and each line of `waves`."""
    half, size = (block + 1) >> 1, waves.shape[1] + waves.shape[2]
    for i in range(lines):
        re, im, x, y = weights[2 * i], weights[2 * i + 1], turns[i, 0], turns[i, 1]
        room[i], room[size + i] = re * x - im * y, re * y + im * x
    _multiply(waves, waves.shape[2], 1, room, lines, half)
    for n in range(half):
        even, odd = room[2 * size + n], room[3 * size + n]
        samples[(block >> 1) + n], samples[half - 1 - n] = even - odd, even + odd


@apart
def demodulate(
    waves: Floats, turns: Floats, room: Rows, samples: Rows, block: int, lines: int, weights: Rows
) -> None:
    half, size = (block + 1) >> 1, waves.shape[1] + waves.shape[2]
    for n in range(half):
        late, early = samples[(block >> 1) + n], samples[half - 1 - n]
        room[n], room[size + n] = late + early, late - early
    room[0] *= 1 - 0.5 * (block & 1)
    _multiply(waves, 1, waves.shape[2], room, half, lines)
    for i in range(lines):
        even, odd = room[2 * size + i], room[3 * size + i]
        x, y = turns[i, 0] * (2 / block), turns[i, 1] * (-2 / block)
        weights[2 * i], weights[2 * i + 1] = even * x + odd * y, even * y - odd * x


@part
def _multiply(waves: Floats, down: int, across: int, room: Rows, depth: int, rows: int) -> None:
    """The cosines times the first quarter of `room` into its third, and so for the sines."""
    size = waves.shape[1] + waves.shape[2]
    for kind in range(2):
        left = numbers(waves, kind * waves.shape[1] * waves.shape[2])
        right, out = Rows(room, kind * size), Rows(room, (2 + kind) * size)
        for i in range(0, rows, 4):  # Four sums at once keep the multipliers busy.
            s0 = s1 = s2 = s3 = spread(0.0)
            for j in range(depth):
                x, at = right[j], i * down + j * across
                s0, s1 = s0 + left[at] * x, s1 + left[at + down] * x
                s2, s3 = s2 + left[at + 2 * down] * x, s3 + left[at + 3 * down] * x
            out[i], out[i + 1], out[i + 2], out[i + 3] = s0, s1, s2, s3


@apart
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
