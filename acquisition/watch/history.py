"""The last seconds of a signal, in µV, laid out for drawing."""

import numpy as np

from acquisition.model.signals import Block, Floats, SignalInfo
from acquisition.model.units import microvolts_per
from stream_filters.model.snapshot import Samples

_KEPT_S = 10.0
_MOST_VALUES = 8_000_000
# Senders that stamp on push step by up to half a second without losing anything.
FILLED_GAP_S = 1.0
_SAME_STAMP_S = 1e-6


class History:
    """Frames count from the first one seen. A long step in the stamps is filled with NaN."""

    def __init__(self, info: SignalInfo) -> None:
        self.info = info
        self.end = 0
        channels = len(info.channels)
        self.capacity = max(16, min(round(_KEPT_S * info.rate_hz), _MOST_VALUES // channels))
        self._to_uv = np.array([microvolts_per(channel.unit) or 1.0 for channel in info.channels])
        # The spare half lets the latest frames be one slice, and be moved only now and then.
        self._samples = np.empty((channels, self.capacity * 3 // 2), np.float32)
        self._stamps = np.empty(self._samples.shape[1])
        self._held = 0

    @property
    def start(self) -> int:
        return self.end - self._held

    @property
    def last_stamp(self) -> float:
        return float(self._stamps[self._held - 1]) if self._held else -np.inf

    def add(self, block: Block) -> None:
        previous = self.last_stamp if self._held else block.stamps[0]
        steps_s = np.diff(block.stamps, prepend=previous)
        limit_s = FILLED_GAP_S + 1 / self.info.rate_hz
        done = 0
        for index in np.flatnonzero(np.abs(steps_s) > limit_s):
            self._append(block.samples[done:index], block.stamps[done:index])
            lost = int(np.clip(round(min(steps_s[index], 1e6) * self.info.rate_hz) - 1, 1, None))
            lost = min(lost, self.capacity)
            stamps = block.stamps[index] - np.arange(lost, 0, -1) / self.info.rate_hz
            self._append(np.broadcast_to(np.nan, (lost, len(self._to_uv))), stamps)
            done = int(index)
        self._append(block.samples[done:], block.stamps[done:])

    def until(self, end: int) -> Samples:
        """A view of all frames before `end`, as (channels, frames), good until the next `add`."""
        return self._samples[:, : max(0, end - self.start)]

    def cut(self, start: int, end: int) -> Floats:
        """A copy as (frames, channels), with NaN for frames that are not held."""
        frames = np.full((end - start, len(self._to_uv)), np.nan)
        low, high = max(start, self.start), min(end, self.end)
        if low < high:
            frames[low - start : high - start] = self.until(high)[:, low - self.start :].T
        return frames

    def stamps(self, start: int, end: int) -> Floats:
        """Those of some frames that are held."""
        return self._stamps[start - self.start : end - self.start]

    def first_frame_from(self, stamp: float) -> int | None:
        """The frame that follows the last one before a stamp, once both are held."""
        earlier = np.flatnonzero(self._stamps[: self._held] < stamp - 0.5 / self.info.rate_hz)
        return self.start + int(earlier[-1]) + 1 if 0 < len(earlier) < self._held else None

    def frame_at(self, stamp: float, within_s: float = _SAME_STAMP_S) -> int | None:
        """The frame whose stamp is nearest, if it is near enough."""
        stamps = self._stamps[: self._held]
        if not self._held:
            return None
        index = min(int(np.searchsorted(stamps, stamp - _SAME_STAMP_S)), self._held - 1)
        if not abs(stamps[index] - stamp) <= _SAME_STAMP_S:  # Jittery stamps are not in order.
            index = int(np.argmin(np.abs(stamps - stamp)))
        return self.start + index if abs(stamps[index] - stamp) <= within_s else None

    def _append(self, samples: Floats, stamps: Floats) -> None:
        self.end += len(stamps)
        samples, stamps = samples[-self.capacity :], stamps[-self.capacity :]
        if self._held + len(stamps) > len(self._stamps) or len(stamps) == self.capacity:
            kept = slice(self._held - (self.capacity - len(stamps)), self._held)
            self._held = self.capacity - len(stamps)
            self._samples[:, : self._held] = self._samples[:, kept]
            self._stamps[: self._held] = self._stamps[kept]
        place = slice(self._held, self._held + len(stamps))
        with np.errstate(over="ignore", invalid="ignore"):  # What overflows is drawn as missing.
            self._samples[:, place] = (samples * self._to_uv).T
        self._stamps[place] = stamps
        self._held = place.stop
