"""A comb with a notch at DC and at every harmonic of the mains.

After Dobrev, Neycheva and Mudrov, "Simple High-Q Comb Filter for Mains Interference and Baseline
Drift Suppression":

    H(z) = (1 + k)/2 · (1 − z⁻ᴺ) / (1 − k z⁻ᴺ),   N = rate / mains.

It is computed as the input less a running mean of its earlier periods, and that mean also stands
in for lost samples. Where N is no whole number, an all-pass filter supplies the fraction.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream_filters.jit import kernel
from stream_filters.mains import require_below_half_rate, tune
from stream_filters.stage import (
    LARGEST_UV,
    LONGEST_BRIDGE_S,
    Context,
    Filter,
    Floats,
    Stage,
    feed_lost,
    require,
)

HIGHEST_ORDER = 16
_ORIGIN, _LOST = range(2)


@dataclass(frozen=True)
class Comb(Filter):
    """A `k` nearer to 1 gives narrower notches, which take longer to settle."""

    removes_hum = True
    bends_response_as = "comb"

    k: float = 0.875

    def __post_init__(self) -> None:
        require(0 <= self.k < 1, "comb: k", "from 0 to under 1", self.k)

    def build(self, context: Context) -> Stage:
        require_below_half_rate("comb", context)
        return tune(context, lambda mains_hz: _CombStage(float(self.k), mains_hz, context))


def design_delay(period_frames: float) -> tuple[int, Floats]:
    """A delay of one period as z⁻ᵂ a(1/z) / a(z): W whole frames, and a = [1, a₁, a₂, ...].

    An all-pass leaves the comb stable and its passband at unit gain. The usual designs are exact
    only near DC, and at 250 Hz miss the notch at 120 Hz. This one is solved for the right phase
    at the harmonics themselves: exactly for up to sixteen, and beyond by least squares.
    """
    whole = round(period_frames)
    if abs(period_frames - whole) < 1e-9:
        return whole, np.ones(1)
    # No real filter can turn the phase at half the rate, so harmonics close to it are left out.
    count = max(1, math.ceil(period_frames / 2 - 0.02) - 1)
    order = min(count, HIGHEST_ORDER)
    whole = max(whole, 2 * order + 1)  # The phase must go round once for each harmonic.
    fraction = period_frames - whole
    harmonics = np.arange(1, (count if count == order else max(order, int(0.85 * count))) + 1)
    # The phase is right at ω where Σ aₖ sin((k + fraction/2) ω) = 0.
    angles = np.outer(2 * np.pi * harmonics / period_frames, np.arange(order + 1) + fraction / 2)
    rows = np.sin(angles) / harmonics[:, None]
    return whole, np.append(1.0, np.linalg.lstsq(rows[:, 1:], -rows[:, 0])[0])


class _CombStage(Stage):
    def __init__(self, k: float, mains_hz: float, context: Context) -> None:
        channels = len(context.labels)
        self._k = k
        self._whole, self._allpass = design_delay(context.rate_hz / mains_hz)
        self._means = np.zeros((1 << self._whole.bit_length(), channels))
        self._delayed = np.zeros((1 << len(self._allpass).bit_length(), channels))
        self._state = np.zeros((2, channels))
        self._state[_LOST] = np.inf
        self._bridge_frames = LONGEST_BRIDGE_S * context.rate_hz
        self._frame = 0
        self.process(np.empty((0, channels)))

    def process(self, samples: Floats) -> Floats:
        out = np.empty(samples.shape)
        _filter(
            samples,
            out,
            self._means,
            self._delayed,
            self._state,
            self._allpass,
            self._whole,
            self._k,
            self._bridge_frames,
            self._frame,
        )
        self._frame += len(samples)
        return out

    def skip(self, frames: int | None) -> None:
        if frames is None or frames > self._bridge_frames:
            self._state[_LOST] = np.inf
        else:
            feed_lost(self, frames, self._state.shape[1])


@kernel
def _filter(
    samples: Floats,
    out: Floats,
    means: Floats,
    delayed: Floats,
    state: Floats,
    allpass: Floats,
    whole: int,
    k: float,
    bridge_frames: float,
    first_frame: int,
) -> None:
    """`means` and `delayed` are rings, a power of two long, before and after the delay."""
    channels = samples.shape[1]
    wrap, wrap_delayed = len(means) - 1, len(delayed) - 1
    gain = (1 + k) / 2
    for n in range(len(samples)):
        frame = first_frame + n
        now, source = frame & wrap_delayed, (frame - whole) & wrap
        returning = 0
        for c in range(channels):
            delayed[now, c] = means[source, c]
            returning += (state[_LOST, c] > bridge_frames) & (abs(samples[n, c]) < LARGEST_UV)
        for lag in range(1, len(allpass)):
            a = allpass[lag]
            source, earlier = (frame - whole + lag) & wrap, (frame - lag) & wrap_delayed
            for c in range(channels):
                delayed[now, c] += a * (means[source, c] - delayed[earlier, c])
        if returning:  # Start as if the first value had always been there.
            for c in range(channels):
                if state[_LOST, c] > bridge_frames and abs(samples[n, c]) < LARGEST_UV:
                    means[:, c], delayed[:, c], state[_ORIGIN, c] = 0.0, 0.0, samples[n, c]
        for c in range(channels):
            valid = abs(samples[n, c]) < LARGEST_UV
            state[_LOST, c] = 0.0 if valid else state[_LOST, c] + 1
        for c in range(channels):
            error = samples[n, c] - state[_ORIGIN, c] - delayed[now, c]
            out[n, c] = gain * error if state[_LOST, c] == 0 else np.nan
        # A silent channel would decay into slow denormal numbers; adding and taking away 1e-60
        # rounds them off long before.
        for c in range(channels):
            step = out[n, c] * ((1 - k) / gain) if state[_LOST, c] == 0 else 0.0
            delayed[now, c] = delayed[now, c] + 1e-60 - 1e-60
            means[frame & wrap, c] = delayed[now, c] + step + 1e-60 - 1e-60
