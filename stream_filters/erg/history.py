"""The latest frames of a signal, by frame number."""

import numpy as np

from stream_filters.stage import LARGEST_UV, Floats


class History:
    """Holds frames `start` to `end`. Any other frame reads as NaN."""

    def __init__(self, channels: int) -> None:
        self.start = self.end = 0
        self._buffer = np.empty((0, channels))
        self._origin = 0  # The frame in the buffer's first row.

    def restart(self, frame: int) -> None:
        self.start = self.end = self._origin = frame

    def forget_before(self, frame: int) -> None:
        self.start = min(max(self.start, frame), self.end)

    def append(self, first_frame: int, samples: Floats) -> None:
        """Add frames at or after `end`. Those jumped over are NaN."""
        end = first_frame + len(samples)
        if end - self._origin > len(self._buffer):
            held = self._buffer[self.start - self._origin : self.end - self._origin]
            if end - self.start > 0.8 * len(self._buffer):
                self._buffer = np.empty((3 * (end - self.start) // 2, self._buffer.shape[1]))
            self._buffer[: len(held)] = held
            self._origin = self.start
        self._buffer[self.end - self._origin : first_frame - self._origin] = np.nan
        self._buffer[first_frame - self._origin : end - self._origin] = samples
        self.end = end

    def cut(self, start: int, stop: int) -> Floats:
        """A copy of some frames as (channels, frames), with NaN for inf and the like."""
        out = np.full((self._buffer.shape[1], stop - start), np.nan)
        low, high = max(start, self.start), min(stop, self.end)
        if low < high:
            held = self._buffer[low - self._origin : high - self._origin]
            out[:, low - start : high - start] = held.T
            out[np.abs(out) > LARGEST_UV] = np.nan
        return out
