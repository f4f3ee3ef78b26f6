"""Whether the hum that a filter has left stands clearly over the noise beside it."""

import numpy as np

from stream_filters.mains import MAINS_HZ, steps_of
from stream_filters.stage import Floats

CLEARLY = 8.0
"""The power at a line, over that beside it, which noise alone seldom reaches."""
LEAST_UV = 0.3
"""Less is of no account, even in a signal with no noise."""
SEGMENT_S, SETTLING_S = 2.0, 4.0
_ORDERS = 9


class HumLeft:
    """A mean spectrum of segments of `frames`, in a fixed amount of memory."""

    def __init__(self, rate_hz: float, channels: int, frames: int) -> None:
        self._rate_hz, self._segment = rate_hz, np.empty((max(frames, 8), channels))
        self._filled = self._count = 0
        hz = np.fft.rfftfreq(len(self._segment) - 1, 1 / rate_hz)
        self._hz = hz[hz < (_ORDERS + 1) * max(MAINS_HZ)]
        self._power = np.zeros((len(self._hz), channels))

    def add(self, samples_uv: Floats) -> None:
        while len(samples_uv):
            taken = min(len(samples_uv), len(self._segment) - self._filled)
            self._segment[self._filled : self._filled + taken] = samples_uv[:taken]
            self._filled, samples_uv = self._filled + taken, samples_uv[taken:]
            if self._filled == len(self._segment):
                steps = steps_of(self._segment)[0].T
                window = np.hanning(steps.shape[1] + 2)[1:-1]
                spectrum = np.fft.rfft(steps * window)[:, : len(self._hz)].T
                self._power += np.abs(spectrum) ** 2 * (4 / (len(window) * (window @ window)))
                self._filled, self._count = 0, self._count + 1

    def amplitudes_uv(self, mains_hz: float | None) -> Floats:
        """Each channel's largest line that stands out, or 0. None looks at 50 and at 60 Hz."""
        bin_hz = self._rate_hz / (len(self._segment) - 1)
        lines_hz = np.outer(mains_hz or MAINS_HZ, np.arange(1, _ORDERS + 1)).ravel()
        away_hz = np.abs(self._hz - lines_hz[:, None])
        beside = (away_hz > max(4, 2.5 * bin_hz)) & (away_hz < max(14, 9 * bin_hz))
        seen = (lines_hz < self._rate_hz / 2) & beside.any(axis=1) & bool(self._count)
        on, beside = away_hz[seen] <= max(1.5, bin_hz), beside[seen]
        # Each line's median of the bins beside it, with those that it lacks sorted to the end.
        counts, rows = beside.sum(axis=1), np.arange(len(beside))
        bins = np.argsort(~beside, axis=1, kind="stable")[:, : counts.max(initial=0)]
        floors = np.sort(
            np.where(beside[rows[:, None], bins, None], self._power[bins], np.inf), axis=1
        )
        floor = (floors[rows, (counts - 1) // 2] + floors[rows, counts // 2]) / 2
        power = on @ self._power
        stands = power > CLEARLY * floor * on.sum(axis=1, keepdims=True)
        # The steps between samples scale each line by 2 sin(ω/2).
        gain = 2 * np.sin(np.pi * lines_hz[seen, None] / self._rate_hz)
        size_uv = np.sqrt(power / max(1, self._count)) / gain
        largest: Floats = (size_uv * (stands & (size_uv > LEAST_UV))).max(axis=0, initial=0)
        return largest
