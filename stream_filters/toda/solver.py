"""The least squares behind Toda's filter, and its kernels.

With u the reference's latest samples and d the signal, his equations 15, 21 and 22 are

    w = R⁻¹ z,    R ← λ R + u uᵀ,    z ← λ z + u d.

The textbook recursion updates R⁻¹ instead, which grows without bound in each direction that the
reference does not excite. Here R and z are kept, and solved after each short block with a small
ridge, so a sine or a dead reference does no harm. All channels share R and its factors.

The reference is high-passed, so that the prediction holds no DC. For learning, it and the signal
pass one more high-pass each: that leaves w as it is, and hides offset and drift.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_filters.jit import kernel
from stream_filters.stage import LARGEST_UV, Floats

CORNER_HZ = 25.0
SETTLE_S = 0.08
BLOCK_S = 0.04
PEAK_MEMORY_S = 2.0
RIDGE = 3e-5
"""As a share of the reference's power."""

_NUMBERS = ("forgetting", "pole", "peak_decay", "out_u", "out_r", "learn_u", "learn_r")
_COUNTS = ("mask", "delay", "settle", "mask_end", "masked", "out_run", "learn_run")
_STATE = np.dtype([(name, "f8") for name in _NUMBERS] + [(name, "i8") for name in _COUNTS])


class Solver:
    """Predicts each frame's hum at once, and learns from that frame `delay` frames later."""

    def __init__(
        self, taps: int, forgetting: float, mask: int, delay: int, rate_hz: float, channels: int
    ) -> None:
        # Long blocks save time, and cost nothing where learning is delayed anyway.
        self._block, self._delay = max(taps, round(BLOCK_S * rate_hz) if delay else 0), delay
        self.lag_frames = delay + self._block
        self._state = np.zeros(1, _STATE)
        s = self._state[0]
        s["forgetting"], s["mask"], s["delay"], s["mask_end"] = forgetting, mask, delay, -(2**62)
        s["pole"] = math.exp(-2 * math.pi * CORNER_HZ / rate_hz)
        s["settle"] = taps + round(SETTLE_S * rate_hz)
        s["peak_decay"] = math.exp(-self._block / (PEAK_MEMORY_S * rate_hz))
        self._inputs = np.full((1 << (self.lag_frames + 1).bit_length(), channels), np.nan)
        self._arrays = (
            np.zeros(2 * taps),  # the high-passed reference, newest first, twice over
            np.zeros(taps + self._block),  # the same for learning, oldest first
            np.zeros((1 + self._block, channels)),  # the signal for learning
            np.zeros(channels),  # its recent peak
            np.zeros((taps, taps)),  # R, its upper half
            np.zeros((taps, channels)),  # z
            np.zeros((taps, channels)),  # w
            np.zeros((taps, taps + channels)),  # room for the factors
            np.zeros((2, taps + self._block)),  # room for coefficients
        )

    @property
    def masked_frames(self) -> int:
        """For how long the masks have followed one another without a break."""
        return int(self._state[0]["masked"])

    def learnt_to(self, frame: int) -> int:
        """Once the frames before `frame` are out, those before the result have been learnt."""
        return frame // self._block * self._block - self._delay

    def restart(self) -> None:
        self._state[0]["out_run"] = self._state[0]["learn_run"] = 0
        self._inputs[:] = np.nan

    def run(
        self, samples: Floats, reference: Floats, flashes: NDArray[np.int64], first_frame: int
    ) -> Floats:
        """`reference` begins `lag_frames` before the samples. `flashes` are due, and sorted."""
        out = np.empty(samples.shape)
        _run(
            samples, out, reference, flashes, first_frame, self._state, self._inputs, *self._arrays
        )
        return out


@kernel
def _run(
    samples: Floats,
    out: Floats,
    reference: Floats,
    flashes: NDArray[np.int64],
    first_frame: int,
    state: NDArray[Any],
    inputs: Floats,
    line: Floats,
    u: Floats,
    d: Floats,
    peaks: Floats,
    r: Floats,
    z: Floats,
    w: Floats,
    factors: Floats,
    work: Floats,
) -> None:
    s = state[0]
    taps, channels = w.shape
    block = len(d) - 1
    newest, left = -first_frame % taps, block - first_frame % block
    flash = 0
    for n in range(len(samples)):
        frame = first_frame + n
        slot = frame & (len(inputs) - 1)
        for c in range(channels):
            value = samples[n, c] if abs(samples[n, c]) < LARGEST_UV else np.nan
            inputs[slot, c], out[n, c] = value, 0.0

        value = reference[n + s.delay + block]
        s.out_r = _tidy(s.pole * s.out_r + value - s.out_u) if s.out_run else 0.0
        s.out_u = value
        s.out_run = 0 if math.isnan(value) else s.out_run + 1
        line[newest] = line[newest + taps] = s.out_r
        if 2 * s.out_run > taps + s.settle:
            _add_rows(out, n, 0, channels, w, 0, taps, line, newest)
        for c in range(channels):
            # A prediction far larger than the signal comes from a glitch in the reference.
            hum = out[n, c] if abs(out[n, c]) < 2 * peaks[c] else 0.0
            out[n, c] = inputs[slot, c] - hum
        newest = newest - 1 if newest else taps - 1

        left -= 1
        if left > 0:
            continue
        left, start = block, frame + 1 - s.delay - block
        settled_from = _prefilter(s, reference[n + 1 : n + 1 + block], inputs, start, u, d, w)
        _follow_peaks(d, peaks, s.peak_decay)
        # Learn from each run of frames between the masks; the block's end closes the last run.
        run, learnt = 0, False
        for t in range(block + 1):
            if t < block:
                while flash < len(flashes) and flashes[flash] <= start + t:
                    s.mask_end = max(s.mask_end, flashes[flash] + s.mask)
                    flash += 1
                s.masked = s.masked + 1 if start + t < s.mask_end else 0
            if t < block and s.masked == 0 and t >= settled_from:
                run += 1
            elif run:
                learnt |= _accumulate(s, t - run, t, u, d, r, z, factors, work)
                run = 0
        if learnt:
            _solve(r, z, w, factors, work[0])
    for late in flashes[flash:]:
        s.mask_end = max(s.mask_end, late + s.mask)


@kernel
def _tidy(value: float) -> float:
    """Zero for NaN, and for what would decay into slow denormal numbers."""
    return value if abs(value) > 1e-60 else 0.0


@kernel
def _add_rows(
    target: Floats,
    row: int,
    first_column: int,
    end_column: int,
    rows: Floats,
    first_row: int,
    count: int,
    scales: Floats,
    first_scale: int,
) -> None:
    """Add `count` scaled rows to one row. All the heavy arithmetic is this one vector loop."""
    # Unsigned columns spare the check for negative indices, which would stop the vectoriser.
    low, high = np.uint64(first_column), np.uint64(end_column)
    for k in range(0, count - 3, 4):
        i, j = first_row + k, first_scale + k
        a, b, c, d = scales[j], scales[j + 1], scales[j + 2], scales[j + 3]
        for at in range(low, high):
            early = a * rows[i, at] + b * rows[i + 1, at]
            target[row, at] += early + (c * rows[i + 2, at] + d * rows[i + 3, at])
    for k in range(count - count % 4, count):
        a = scales[first_scale + k]
        for at in range(low, high):
            target[row, at] += a * rows[first_row + k, at]


@kernel
def _prefilter(
    s: Any, reference: Floats, inputs: Floats, start: int, u: Floats, d: Floats, w: Floats
) -> int:
    """High-pass a block into `u` and `d`, and return the frame from which both have settled."""
    taps, channels = w.shape
    block, wrap = len(reference), len(inputs) - 1
    for k in range(taps):
        u[k] = u[block + k]
    for c in range(channels):
        d[0, c] = d[block, c]
    settled_from = 0
    for t in range(block):
        value = reference[t]
        once = _tidy(s.pole * s.learn_r + value - s.learn_u) if s.learn_run else 0.0
        u[taps + t] = _tidy(s.pole * u[taps + t - 1] + once - s.learn_r)
        s.learn_u, s.learn_r = value, once
        s.learn_run = 0 if math.isnan(value) else s.learn_run + 1
        if s.learn_run <= s.settle:
            settled_from = t + 1

        now, before = (start + t) & wrap, (start + t - 1) & wrap
        pole, lost = s.pole, 0
        for c in range(channels):
            step = inputs[now, c] - inputs[before, c]
            d[t + 1, c] = _tidy(pole * d[t, c] + step)
            lost += math.isnan(step)
        if lost:  # The channel's own prediction stands in, and so teaches it nothing new.
            for c in range(channels):
                if math.isnan(inputs[now, c] - inputs[before, c]):
                    for k in range(taps):
                        d[t + 1, c] += w[k, c] * u[taps + t - k]
    return settled_from


@kernel
def _follow_peaks(d: Floats, peaks: Floats, decay: float) -> None:
    for c in range(len(peaks)):
        peaks[c] = _tidy(decay * peaks[c])
    for t in range(len(d)):
        for c in range(len(peaks)):
            peaks[c] = max(peaks[c], abs(d[t, c]))


@kernel
def _accumulate(
    s: Any,
    first: int,
    end: int,
    u: Floats,
    d: Floats,
    r: Floats,
    z: Floats,
    sums: Floats,
    work: Floats,
) -> bool:
    """Take the block's frames from `first` to before `end` into R and z, unless they are dead."""
    taps, channels = z.shape
    count, forgetting = end - first, s.forgetting
    ages, scales = work[0], work[1]
    decay, power = 1.0, 0.0
    for t in range(count - 1, -1, -1):
        ages[t] = decay
        power += u[taps + first + t] ** 2
        decay *= forgetting
    if power == 0 and u[first + 1] == 0:
        return False

    for i in range(taps):
        for t in range(count):
            scales[t] = ages[t] * u[np.uint64(taps + first + t - i)]
        for c in range(channels):
            z[i, c] = _tidy(decay * z[i, c])
        _add_rows(z, i, 0, channels, d, first + 1, count, scales, 0)

    # The taps are shifts of one another. So only the last column is summed over the frames, and
    # each other entry follows from the one below it on its diagonal.
    for i in range(taps):
        sums[0, i] = 0.0
    for t in range(count):
        scale = scales[t]
        for i in range(taps):
            sums[0, i] += scale * u[np.uint64(first + t + 1 + i)]
    for i in range(taps):
        scales[i] = sums[0, taps - 1 - i]
    newest, oldest = taps + end - 1, taps + first - 1
    for i in range(taps - 1, -1, -1):
        gained, dropped = u[newest - i], decay * u[oldest - i]
        for j in range(i, taps - 1):
            edges = gained * u[newest - j] - dropped * u[oldest - j]
            sums[i, j] = forgetting * sums[i + 1, j + 1] + edges
        sums[i, taps - 1] = scales[i]
        for j in range(np.uint64(i), np.uint64(taps)):
            r[i, j] = decay * r[i, j] + sums[i, j]
    return True


@kernel
def _solve(r: Floats, z: Floats, w: Floats, factors: Floats, scales: Floats) -> None:
    """Solve (R + ridge) w = z by Cholesky. z rides along as further columns of the factor."""
    taps, channels = z.shape
    power = 0.0
    for i in range(taps):
        power += r[i, i] / taps
    ridge = RIDGE * power + 1e-200
    for i in range(taps):
        for j in range(np.uint64(i), np.uint64(taps)):
            factors[i, j] = r[i, j]
        for c in range(channels):
            factors[i, np.uint64(taps + c)] = z[i, c]
        for k in range(i):
            scales[k] = -factors[k, i]
        _add_rows(factors, i, i, taps + channels, factors, 0, i, scales, 0)
        inverse = 1 / math.sqrt(max(factors[i, i], 0.0) + ridge)
        for j in range(np.uint64(i), np.uint64(taps + channels)):
            factors[i, j] *= inverse
        factors[i, i] = inverse
    for i in range(taps - 1, -1, -1):
        for c in range(channels):
            w[i, c] = factors[i, np.uint64(taps + c)]
        for k in range(i + 1, taps):
            scales[k] = -factors[i, k]
        _add_rows(w, i, 0, channels, w, i + 1, taps - 1 - i, scales, i + 1)
        for c in range(channels):
            w[i, c] *= factors[i, i]
