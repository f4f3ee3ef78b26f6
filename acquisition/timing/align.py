"""Side streams, put onto the signal's frames by their timestamps."""

import heapq
import itertools

import numpy as np

from acquisition.model.limits import MAX_MARKER_CHARS, MAX_MARKERS_PER_S
from acquisition.model.signals import Block, Floats, Marker, SignalInfo
from acquisition.timing.clock import Run, SampleClock

_MARKERS_WAITING = 100_000
_MARKER_AGE_S = 60.0
_REFERENCE_KEPT_S = 30.0
_REFERENCE_AGE_S = 2.0

# Lagrange interpolation through eight samples: the weights are a polynomial in the fraction.
_TAPS = np.arange(-3, 5)
_WEIGHTS = np.linalg.inv(np.vander(_TAPS, increasing=True).astype(float))


class MarkerQueue:
    """Holds each marker until the signal has reached its time. `refused` counts by reason."""

    def __init__(self, delay_s: float) -> None:
        self.waiting: list[tuple[float, int, str]] = []
        self.refused: dict[str, int] = {}
        self._delay_s = delay_s
        self._order = itertools.count()
        self._second = (0.0, 0)

    def add(self, marker: Marker) -> bool:
        """Take a marker, unless it is past a limit."""
        began, count = self._second
        self._second = (began, count + 1) if abs(marker.stamp - began) < 1 else (marker.stamp, 1)
        if len(marker.label) > MAX_MARKER_CHARS:
            return self._refuse(f"longer than the limit of {MAX_MARKER_CHARS} characters")
        if self._second[1] > MAX_MARKERS_PER_S:
            return self._refuse(f"past the limit of {MAX_MARKERS_PER_S} a second")
        if not np.isfinite(marker.stamp):
            return self._refuse("stamped with no number")
        if len(self.waiting) >= _MARKERS_WAITING:
            return self._refuse(f"past the limit of {_MARKERS_WAITING} ahead of the signal")
        entry = (marker.stamp + self._delay_s, next(self._order), marker.label)
        heapq.heappush(self.waiting, entry)
        return True

    def due(self, clock: SampleClock, first: int, end: int) -> list[tuple[int, str]]:
        """The (frame, label) of each marker before `end`, when the frames from `first` pass."""
        placed = []
        while self.waiting and self.waiting[0][0] < clock.next_s:
            time_s, _, label = self.waiting[0]
            frame = round(float(clock.frames_at(np.array([time_s]))[0]))
            if frame >= end:
                break
            heapq.heappop(self.waiting)
            if frame < max(clock.segment, first - _MARKER_AGE_S * clock.rate_hz):
                self._refuse("stamped when there was no signal, or over a minute late")
            else:
                placed.append((frame, label))
        return placed

    def unplaced(self) -> list[Marker]:
        """The markers that still wait, as they came."""
        return [Marker(time_s - self._delay_s, label) for time_s, _, label in sorted(self.waiting)]

    def _refuse(self, reason: str) -> bool:
        self.refused[reason] = self.refused.get(reason, 0) + 1
        return False


class ReferenceAligner:
    """Resamples a reference stream, which has its own rate and clock, at the signal's frames."""

    def __init__(self, info: SignalInfo) -> None:
        self.info, self.clock = info, SampleClock(info.rate_hz, info.steady)
        self._ring = np.full(max(64, round(_REFERENCE_KEPT_S * info.rate_hz)), np.nan)
        self._next = 0

    @property
    def reach_s(self) -> float:
        """The time up to which the reference can be interpolated; NaN before its first sample."""
        return self.clock.next_s - (int(_TAPS[-1]) + 1) / self.clock.rate_hz

    def add(self, block: Block) -> None:
        """Take the next samples of the stream, which has one channel."""
        for run in self.clock.take(block):
            lost = min(run.lost or 0, len(self._ring))
            values = np.concatenate((np.full(lost, np.nan), run.block.samples[:, 0]))
            first = run.first_frame - lost
            self._ring.put(np.arange(first, first + len(values)) % len(self._ring), values)

    def due(self, signal: SampleClock, run: Run) -> tuple[int, Floats] | None:
        """The first frame and the values that have become known, up to the end of this run."""
        oldest = max(signal.segment, run.first_frame - round(_REFERENCE_AGE_S * signal.rate_hz))
        first, end = max(self._next, oldest), run.first_frame + len(run.block.stamps)
        if not self.reach_s > signal.next_s - (signal.frames - first) / signal.rate_hz:
            return None
        positions = self.clock.frames_at(signal.times_of(np.arange(float(first), end)))
        early = positions + _TAPS[-1] >= self.clock.frames
        positions = positions[: early.argmax()] if early.any() else positions
        if len(positions) == 0:
            return None
        whole = np.floor(positions)
        taps = self._ring[(whole.astype(np.int64)[:, None] + _TAPS) % len(self._ring)]
        powers = np.vander(positions - whole, len(_TAPS), increasing=True)
        # Summed in a fixed order. A matrix product rounds by the size of its chunk, and the
        # canceller can grow a difference in the last bit to a microvolt.
        weights = np.add.accumulate(powers[:, :, None] * _WEIGHTS, axis=1)[:, -1]
        values = np.add.accumulate(taps * weights, axis=1)[:, -1].copy()
        kept = max(self.clock.segment, self.clock.frames - len(self._ring))
        values[whole + _TAPS[0] < kept] = np.nan
        self._next = first + len(values)
        return first, values
