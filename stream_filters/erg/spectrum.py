"""The mean spectrum of a stream, by Welch's method, in a fixed amount of memory."""

import numpy as np
from scipy import signal

from stream_filters.stage import Floats

SETTLING_S = 4.0
_SEGMENT_S = 2.0


def density(samples_uv: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Frequencies, and the power in µV²/Hz of (frames, channels). A gap makes a channel NaN."""
    whole = np.isfinite(samples_uv).all(axis=0)
    hz, power = signal.periodogram(np.where(whole, samples_uv, 0), rate_hz, "hann", axis=0)
    return hz, np.where(whole, power, np.nan)


class MeanSpectrum:
    """Leaves out the filters' first `SETTLING_S`, unless the stream holds little more."""

    def __init__(self, rate_hz: float, channels: int) -> None:
        self._rate_hz = rate_hz
        self._segment = np.empty((max(8, round(_SEGMENT_S * rate_hz)), channels))
        self._filled = self._segments = 0
        self._sum = np.zeros((len(self._segment) // 2 + 1, channels))
        self._counts = np.zeros(channels)

    def add(self, samples_uv: Floats) -> None:
        while len(samples_uv):
            taken = min(len(samples_uv), len(self._segment) - self._filled)
            self._segment[self._filled : self._filled + taken] = samples_uv[:taken]
            self._filled += taken
            samples_uv = samples_uv[taken:]
            if self._filled == len(self._segment):
                if self._segments == round(SETTLING_S / _SEGMENT_S):
                    self._sum[:], self._counts[:] = 0, 0
                _, power = density(self._segment, self._rate_hz)
                self._sum += np.nan_to_num(power)
                self._counts += np.isfinite(power[0])
                self._filled, self._segments = 0, self._segments + 1

    def restart(self) -> None:
        """Drop the unfinished segment, which a gap would put a step into."""
        if self._segments:
            self._filled = 0

    def result(self) -> tuple[Floats, Floats]:
        """Frequencies, and (frequencies, channels) in µV²/Hz."""
        if not self._segments and self._filled > 1:
            return density(self._segment[: self._filled], self._rate_hz)
        hz = np.arange(len(self._sum), dtype=float) * self._rate_hz / len(self._segment)
        return hz, self._sum / np.where(self._counts, self._counts, np.nan)
