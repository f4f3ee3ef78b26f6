"""The regressors: the cosine and sine of each multiple of the mains phase.

A channel's hum is the sum over orders h of Re(w_h exp(j h phase)). Line `h` has order
h + 1, and rows 2h and 2h + 1 of a table hold the real and imaginary parts of its values.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_filters.rls.lanes import LANES, lanes, padded, spread, where
from stream_filters.rls.plan import Plan, part, table
from stream_filters.stage import Floats

CORNER_HZ = 30.0
LOWEST_HZ = 8.5
"""A harmonic that folds down below this is left alone: the signal lives there."""
NEAR_HZ = 4.0
"""Lines closer than this disturb each other's learning. The lower order is the senior."""


class Harmonics(NamedTuple):
    basis: Floats  # (rows, frames): cos and −sin over one block
    hz: Floats  # where each line appears, after folding; 0 if it is not in use
    sense: Floats  # −1 if folding has mirrored it, else 1
    partner: NDArray[np.intp]  # the line that is near it, or itself
    lever: Floats  # how far each line counts for the phase; 0 for a junior or a mirrored line
    undo: Floats  # (rows): 1 / the high-pass's response at each line
    highpass: Floats  # b0, a1, a2 of a Butterworth biquad
    memory: Floats  # (3, width): its two states, and its last input


def make_harmonics(plan: Plan) -> Harmonics:
    k = math.tan(math.pi * min(CORNER_HZ / plan.rate_hz, 0.1))
    a0 = 1 + math.sqrt(2) * k + k * k
    highpass = table(3)
    highpass[:] = 1 / a0, 2 * (k * k - 1) / a0, (1 - math.sqrt(2) * k + k * k) / a0
    rows = padded(2 * plan.lines)
    basis = table(rows, padded(plan.block))
    return Harmonics(
        basis,
        table(plan.lines),
        table(plan.lines),
        np.arange(plan.lines),
        table(plan.lines),
        table(rows),
        highpass,
        table(3, plan.width),
    )


@part
def phasor(rad: float) -> complex:
    return complex(math.cos(rad), math.sin(rad))


@part
def place_lines(plan: Plan, lines: Harmonics, mains_hz: float) -> None:
    """Find where each harmonic falls, and pair those that fold close to one another."""
    hz, partner = lines.hz, lines.partner
    b0, a1, a2 = lines.highpass[0], lines.highpass[1], lines.highpass[2]
    for h in range(plan.lines):
        cycles = (h + 1) * mains_hz / plan.rate_hz
        lines.sense[h] = 1.0 if cycles % 1 < 0.5 else -1.0
        folded_hz = abs(cycles - math.floor(cycles + 0.5)) * plan.rate_hz
        margin = 1.0 if hz[h] > 0 else 1.1  # so that a line at the limit does not come and go
        usable = folded_hz > LOWEST_HZ * margin
        # At half the rate, a line is too near its own mirror image.
        mirrored = h > 0 and plan.rate_hz - 2 * folded_hz < NEAR_HZ
        partner[h], lines.lever[h] = h, 0.0 if mirrored else 1.0
        for lower in range(h):
            if usable and partner[h] == h and abs(hz[lower] - folded_hz) < NEAR_HZ:
                usable = partner[lower] == lower  # A third could mimic the tracker's own wander.
                if usable:  # Each may be carrying some of the other's hum.
                    partner[h], partner[lower] = lower, h
                    lines.lever[h] = 0.0
                    lines.lever[lower] *= 0.1 if lower else 1.0
        hz[h] = folded_hz if usable else 0.0
        undo = 0j
        if usable:
            z = phasor(-2 * math.pi * cycles)
            undo = (1 + a1 * z + a2 * z * z) / (b0 * (1 - z) * (1 - z))
        lines.undo[2 * h], lines.undo[2 * h + 1] = undo.real, undo.imag


@part
def fill_basis(plan: Plan, basis: Floats, middle_rad: float, rad_s: float) -> None:
    """The regressors of a block whose middle has this phase."""
    step = rad_s / plan.rate_hz
    wave, turn = phasor(step * (plan.block - 1) / 2 - middle_rad), phasor(-step)
    for n in range(plan.block):
        basis[0, n], basis[1, n] = wave.real, wave.imag
        wave *= turn
    for first in range(0, plan.block, LANES):
        t = lanes(first)
        x, y = basis[0, t], basis[1, t]
        re, im = x, y
        for h in range(1, plan.lines):
            re, im = re * x - im * y, re * y + im * x
            basis[2 * h, t], basis[2 * h + 1, t] = re, im


@part
def multiply(left: Floats, right: Floats, out: Floats, depth: int, width: int) -> None:
    """out = left[:, :depth] @ right[:depth, :width]. Nearly all arithmetic is done here."""
    for first in range(0, width, LANES):
        c = lanes(first)
        for i in range(0, len(out), 8):  # Eight sums at once keep the multipliers busy.
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(0.0)
            for k in range(depth):
                x = right[k, c]
                s0, s1 = s0 + left[i, k] * x, s1 + left[i + 1, k] * x
                s2, s3 = s2 + left[i + 2, k] * x, s3 + left[i + 3, k] * x
                s4, s5 = s4 + left[i + 4, k] * x, s5 + left[i + 5, k] * x
                s6, s7 = s6 + left[i + 6, k] * x, s7 + left[i + 7, k] * x
            out[i, c], out[i + 1, c], out[i + 2, c], out[i + 3, c] = s0, s1, s2, s3
            out[i + 4, c], out[i + 5, c], out[i + 6, c], out[i + 7, c] = s4, s5, s6, s7


@part
def high_pass(
    plan: Plan, design: Floats, memory: Floats, rows: Floats, present: Floats, width: int
) -> None:
    """Filter a block in place, and give the share of it that is `present`, or not NaN.

    The filter sees the last good value for a missing one, so that a hole is no step.
    """
    b0, a1, a2 = design[0], design[1], design[2]
    for first in range(0, width, LANES):
        c = lanes(first)
        s1, s2, last = memory[0, c], memory[1, c], memory[2, c]
        count = spread(0.0)
        for n in range(plan.block):
            good = rows[n, c] == rows[n, c]
            last = where(good, rows[n, c], last)
            y = b0 * last + s1
            s1, s2 = s2 - 2 * b0 * last - a1 * y, b0 * last - a2 * y
            rows[n, c] = where(good, y, rows[n, c])
            count += good
        alive = s1 * s1 + s2 * s2 > 1e-60  # Flush what would decay into slow denormals.
        memory[0, c], memory[1, c], memory[2, c] = s1 * alive, s2 * alive, last
        present[c] = count / plan.block


@part
def clear_missing(plan: Plan, rows: Floats, width: int) -> None:
    for n in range(plan.block):
        for first in range(0, width, LANES):
            x = rows[n, lanes(first)]
            rows[n, lanes(first)] = where(x == x, x, 0.0)
