"""A board's sample clock: frame numbers and bursty arrival times become even stamps.

A sample cannot arrive before it is taken, and now and then one arrives with next to no delay.
So the sampling times are the straight line that runs just under all the arrivals (Moon, Skelly
and Towsley 1999, on clock skew). The stamps glide towards that line as it becomes known.
"""

import math
from collections import deque

import numpy as np

from acquisition.model.signals import Block, Floats
from acquisition.timing.counter import Ints, Numbered

MAX_GLIDE = 0.004
"""The most by which a step between stamps differs from the period, as a share of it."""

_GLIDE_S = 0.5
_BIN_S = 0.25
_BINS_KEPT = 240
_FIT_S = 2.0  # The least span that tells a rate.
_NEAR_RATE = 0.01
_MOVED_S = 0.05
_JUMP_S = 0.25


class BoardClock:
    """Stamps rows on the clock of their arrival times. It reads no clock itself.

    The first rows of a stream are held until there is a line to put them on: half a second, or
    up to 3 s if they do not come at the declared rate.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self._stamp = -math.inf
        self.restart()

    @property
    def rate_hz(self) -> float:
        """The rate as measured so far."""
        return 1 / self._period_s

    def restart(self) -> None:
        """The frames count from 0 again. The stamps go on after a gap of whole periods."""
        self._expected_s = self._period_s
        self._held: list[Numbered] = []
        self._frame: int | None = None
        self._bins: deque[tuple[float, float]] = deque(maxlen=_BINS_KEPT)  # (frame, arrival)
        self._open_bin = (math.nan, math.nan)
        self._bin_end_s = -math.inf
        self._offset_s = math.inf  # The line's time at frame 0.
        self._straight = False
        self._after_gap = False

    def take(self, numbered: Numbered) -> Block | None:
        """The rows that can be stamped now."""
        if not len(numbered.frames):
            return None
        self._observe(numbered.frames, numbered.arrivals)
        if self._frame is not None:
            return Block(numbered.rows, self._stamps(numbered.frames, self._frame))
        self._held.append(numbered)
        return self.flush() if self._has_line() else None

    def flush(self) -> Block | None:
        """Stamp the rows still held on what is known, because no more are coming."""
        if not self._held:
            return None
        rows, frames, _ = map(np.concatenate, zip(*self._held, strict=True))
        self._held = []
        first_s = self._line(frames[0])
        if math.isfinite(self._stamp):
            periods = max(2, round((first_s - self._stamp) / self._period_s))
            first_s = self._stamp + periods * self._period_s
        self._stamp = first_s
        return Block(rows, self._stamps(frames, int(frames[0])))

    def _line(self, frame: float) -> float:
        return float(self._offset_s + frame * self._period_s)

    def _observe(self, frames: Ints, arrivals: Floats) -> None:
        """Keep the promptest arrival of each bin of time."""
        while len(frames):
            if arrivals[0] >= self._bin_end_s:
                if self._bin_end_s > -math.inf:
                    self._bins.append(self._open_bin)
                    self._fit()
                self._open_bin, self._bin_end_s = (0.0, math.inf), arrivals[0] + _BIN_S
            past_end = arrivals >= self._bin_end_s
            count = int(past_end.argmax()) or len(frames)
            offsets_s = arrivals[:count] - frames[:count] * self._period_s
            best = offsets_s.argmin()
            if offsets_s[best] < self._open_bin[1] - self._open_bin[0] * self._period_s:
                self._open_bin = (float(frames[best]), float(arrivals[best]))
            self._offset_s = min(self._offset_s, float(offsets_s[best]))
            frames, arrivals = frames[count:], arrivals[count:]

    def _has_line(self) -> bool:
        """Whether the arrivals agree with the period, or waiting longer would not help."""
        if len(self._bins) < 2:
            return False
        waited_s = self._held[-1].arrivals[-1] - self._held[0].arrivals[0]
        frames, arrivals = np.array(self._bins).T
        early, late = np.array_split(arrivals - frames * self._period_s, 2)
        return bool(abs(early.min() - late.min()) < _NEAR_RATE * waited_s or waited_s > 3)

    def _fit(self) -> None:
        frames, arrivals = np.array(self._bins).T
        late_s = arrivals - frames * self._period_s - self._offset_s
        old = int(np.searchsorted(arrivals, arrivals[-1] - _FIT_S, "right")) - 1
        if old > 0 and late_s[old:].min() > max(_MOVED_S, late_s[old] - _MOVED_S):
            # Nothing has come on time for a while, nor is it catching up: the board paused, or
            # changed its rate.
            frames, arrivals = frames[old:], arrivals[old:]
            self._bins = deque(zip(frames, arrivals, strict=True), maxlen=_BINS_KEPT)
        self._straight = False
        if len(frames) >= 4 and arrivals[-1] - arrivals[0] >= _FIT_S:
            self._fit_period(frames, arrivals)
        self._offset_s = float((arrivals - frames * self._period_s).min())

    def _fit_period(self, frames: Floats, arrivals: Floats) -> None:
        period_s = _slope_under(frames, arrivals)
        change_s = abs(period_s - self._expected_s)
        if change_s > _NEAR_RATE * self._expected_s:
            # No crystal is this far off. Believe it only if both halves say so, which the
            # draining of a backlog does not.
            halves = zip(np.array_split(frames, 2), np.array_split(arrivals, 2), strict=True)
            if period_s <= 0 or any(
                abs(_slope_under(*half) - period_s) > change_s / 4 for half in halves
            ):
                return
            self._expected_s = period_s
        else:
            offsets_s = arrivals - frames * period_s
            scatter_s = np.median(offsets_s) - offsets_s.min()
            if change_s * (frames[-1] - frames[0]) < 3 * scatter_s + 2e-4:
                period_s = self._expected_s
        self._period_s, self._straight = period_s, True

    def _stamps(self, frames: Ints, last_frame: int) -> Floats:
        steps = np.diff(frames, prepend=last_frame)
        error_s = self._line(last_frame) - self._stamp
        if abs(error_s) > _JUMP_S and self._straight:
            # Gliding would take over a minute, with every marker misplaced meanwhile.
            self._stamp += round(error_s / self._period_s) * self._period_s
            error_s = 0.0
        glide_s = error_s / max(len(frames), _GLIDE_S / self._period_s)
        glide_s = min(max(glide_s, -MAX_GLIDE * self._period_s), MAX_GLIDE * self._period_s)
        # A gap and the step after it do not glide, so that their ratio counts the lost frames.
        gaps = np.concatenate([[self._after_gap], steps != 1])
        stamps = self._stamp + np.cumsum(steps * self._period_s + glide_s * ~(gaps[1:] | gaps[:-1]))
        self._frame, self._stamp, self._after_gap = int(frames[-1]), float(stamps[-1]), gaps[-1]
        return np.asarray(stamps)


def _slope_under(x: Floats, y: Floats) -> float:
    """The slope of the line under all points that is nearest to them on average.

    It is the edge of their lower convex hull that spans their mean x.
    """
    hull: list[tuple[float, float]] = []
    for px, py in zip(x.tolist(), y.tolist(), strict=True):
        while len(hull) >= 2:
            (ax, ay), (bx, by) = hull[-2:]
            if (by - ay) * (px - ax) < (py - ay) * (bx - ax):
                break
            hull.pop()
        hull.append((px, py))
    middle = x.mean()
    right = next(index for index, (hx, _) in enumerate(hull) if hx > middle)
    (ax, ay), (bx, by) = hull[right - 1 : right + 1]
    return (by - ay) / (bx - ax)
