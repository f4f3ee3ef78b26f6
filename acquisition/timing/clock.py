"""The sample clock: a stream's stamps become frame numbers, gaps, and a steady time.

Stamps jitter, so time is a straight line through the recent ones, fitted afresh twice a second.
A stamp far from the line may be jitter or a gap. Only what follows can tell, so frames are held
until the stamps come back to the line or the step has lasted. Every decision depends on the
stamps alone, not on the chunks that they came in, so a recording gives what the live run gave.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from acquisition.model.signals import Block, Floats

HOLD_S = 0.5
"""How long a step must last, and so the longest that a frame is held."""

_EVEN_HOLD_S = 0.1  # The same, for a sender whose stamps have shown no jitter.
_FIT_S = 0.5
_FITS_KEPT = 60
_PIECES_KEPT = 240
_YOUNG_GAP_S = 0.1  # The least gap that is believed before the jitter is known.
_JUMP_BACK_S = 2.0
_JUMP_AHEAD_S = 3600.0
_WRONG_RATE = 0.01


class Run(NamedTuple):
    """Frames with no gap among them, after `lost` missing ones. None is an unknown number."""

    first_frame: int
    block: Block
    lost: int | None


class SampleClock:
    """Numbers one stream's frames, lost ones included.

    `rate_hz` is the declared rate until that proves wrong, and `measured_hz` is what arrives.
    """

    def __init__(self, rate_hz: float, steady: bool = False) -> None:
        self.rate_hz = rate_hz
        self.measured_hz: float | None = None
        self.frames = 0
        self.segment = 0  # The first frame since the stamps last jumped.
        self.held: Block | None = None
        self._steady = steady
        self._period = 1 / rate_hz
        self._last = math.nan
        self._origin = (0, math.nan)  # The line passes through this (frame, time).
        self._pieces = np.empty((0, 4))  # Each line so far: frame, time, period, end of the last.
        self._recent = np.empty(max(8, round(_FIT_S * rate_hz)))
        self._count = 0
        self._points: deque[tuple[float, float]] = deque(maxlen=_FITS_KEPT)
        self._marks: deque[tuple[float, float]] = deque(maxlen=_FITS_KEPT)
        self._spreads: deque[float] = deque(maxlen=_FITS_KEPT)
        self._tolerance = self._period / 2

    @property
    def next_s(self) -> float:
        """The steady time of the frame that is due next; NaN before the first."""
        return self._origin[1] + (self.frames - self._origin[0]) * self._period

    def times_of(self, frames: Floats) -> Floats:
        """The steady times of recent frames."""
        piece = self._pieces[np.searchsorted(self._pieces[1:, 0], frames, "right")]
        return np.asarray(piece[:, 1] + (frames - piece[:, 0]) * piece[:, 2])

    def frames_at(self, times: Floats) -> Floats:
        """The fractional frames at recent steady times."""
        piece = self._pieces[np.searchsorted(self._pieces[1:, 3], times, "right")]
        return np.asarray(piece[:, 0] + (times - piece[:, 1]) / piece[:, 2])

    def take(self, block: Block) -> list[Run]:
        """Number the frames that can be judged now."""
        stamps = block.stamps
        if self.held is not None:
            block = Block(*map(np.concatenate, zip(self.held, block, strict=True)))
        elif len(stamps) == 1 and self._count + 1 < len(self._recent):
            stamp = stamps.item()  # One frame on the line is the live case, and needs no arrays.
            if abs(stamp - self.next_s) <= self._tolerance:
                self._recent[self._count] = self._last = stamp
                self._count += 1
                self.frames += 1
                return [Run(self.frames - 1, block, 0)]
        return self._number(block, final=False)

    def release(self) -> list[Run]:
        """Judge the held frames on what there is, because no more are coming."""
        return [] if self.held is None else self._number(self.held, final=True)

    def _number(self, block: Block, final: bool) -> list[Run]:
        stamps, done = block.stamps, 0
        self._pieces = self._pieces[-_PIECES_KEPT:]
        starts: list[tuple[int, int, int | None]] = [(0, self.frames, 0)]
        if self.frames == 0 and len(stamps):
            self._draw(float(stamps[0]), self._period)
        while done < len(stamps):
            ahead = stamps[done : done + len(self._recent) - self._count]
            off = np.abs(self._residuals(ahead)) > self._tolerance
            count = int(off.argmax()) if off.any() else len(ahead)
            if count == 0:
                count, lost = self._judge(stamps[done:], final)
                if count == 0:
                    break
                if lost != 0:
                    starts.append((done, self.frames, lost))
            self._accept(stamps[done : done + count])
            done += count
        self.held = Block(block.samples[done:], stamps[done:]) if done < len(stamps) else None
        ends = [start[0] for start in starts[1:]] + [done]
        return [
            Run(frame, Block(block.samples[start:end], stamps[start:end]), lost)
            for (start, frame, lost), end in zip(starts, ends, strict=True)
            if end > start
        ]

    def _residuals(self, stamps: Floats) -> Floats:
        first = self.frames - self._origin[0]
        return stamps - (self._origin[1] + np.arange(first, first + len(stamps)) * self._period)

    def _judge(self, stamps: Floats, final: bool) -> tuple[int, int | None]:
        """The first stamp is off the line. Give the frames to accept now, and those lost before."""
        even = len(self._spreads) >= 4 and self._tolerance < 0.6 * self._period
        hold_s = max(_EVEN_HOLD_S if even or self._steady else HOLD_S, 4 * self._period)
        most = math.ceil((4 * hold_s + 4 * self._tolerance) / self._period)
        stamps = stamps[:most]
        past = stamps - stamps[0] > hold_s
        if past.any():
            stamps = stamps[: past.argmax() + 1]
        residuals = self._residuals(stamps)
        if self._steady:
            usual = np.abs(np.diff(stamps) / self._period - 1) < 0.3
            if usual.any():
                return 1, self._step(stamps[0], float(np.diff(stamps)[usual.argmax()]), True)
        else:
            back = residuals * np.sign(residuals[0]) < 0.7 * self._tolerance
            if back.any():
                return int(back.argmax()), 0
        if not (final or past.any() or len(stamps) == most):
            return 0, 0
        return self._lasting(stamps, residuals)

    def _lasting(self, stamps: Floats, residuals: Floats) -> tuple[int, int | None]:
        """The stamps stayed off the line: by a gap, by a jump of their clock, or by their rate."""
        steps = np.diff(stamps)
        if len(steps) < 4:
            return 1, self._step(stamps[0], self._period, self._steady or residuals[0] > HOLD_S)
        grid = float(np.median(steps))
        slopes = [float(half.mean()) for half in np.array_split(steps, 2)]
        drift = min((slope / self._period - 1 for slope in slopes), key=abs)
        entry = (stamps[0] - self._last) / self._period
        if self._steady or (_on_grid(steps, grid) and abs(drift) < 0.3):
            # Even stamps need no patience: a step of whole periods is that many frames.
            whole = _on_grid(np.array([stamps[0] - self._last]), grid)
            is_gap = whole or self._steady or residuals[0] > self._least_gap_s()
            return 1, self._step(stamps[0], grid, is_gap and abs(entry) > 1.2)
        drift_s = abs(drift) * self._period * len(steps) / 2
        one_way = (slopes[0] - self._period) * (slopes[1] - self._period) > 0
        if one_way and drift_s > max(self._tolerance, 0.05 * HOLD_S / 2) and min(slopes) > 0:
            period = float(np.polyfit(np.arange(len(stamps)), stamps - stamps[0], 1)[0])
            is_gap = residuals[0] > max(HOLD_S, 2 * self._tolerance)
            return len(stamps), self._step(stamps[0], period if period > 0 else grid, is_gap)
        early = residuals[: len(residuals) // 2]
        step_s = float(np.median(early))
        # Stamps that slid off the line, with no step wide enough for a frame, have lost none.
        around = np.concatenate((self._recent[: self._count], [self._last], stamps))
        is_gap = step_s > self._least_gap_s() and np.diff(around).max() > 1.5 * self._period
        return 1, self._step(self.next_s + step_s, self._period, is_gap, self.next_s - self._period)

    def _least_gap_s(self) -> float:
        known = sum(spread > 0 for spread in self._spreads) >= 4
        return self._tolerance if known else max(_YOUNG_GAP_S, self._tolerance)

    def _step(
        self, time_s: float, period: float, is_gap: bool, last_s: float | None = None
    ) -> int | None:
        """Start a new line with the next frame at `time_s`, and give the frames lost before it."""
        step_s = time_s - (self._last if last_s is None else last_s)
        lost: int | None = max(0, round(step_s / period) - 1) if is_gap else 0
        if self._count:
            self._mark(self._recent[: self._count])
        if not (0 if self._steady else -_JUMP_BACK_S) < step_s < _JUMP_AHEAD_S:
            lost, self.segment, self._pieces = None, self.frames, self._pieces[:0]
        if lost is None or abs(period / self._period - 1) > 0.05:
            self._marks.clear()
        self.frames += lost or 0
        self._points.clear()
        self._count = 0
        self._draw(float(time_s), period)
        return lost

    def _accept(self, stamps: Floats) -> None:
        self._last = float(stamps[-1])
        while len(stamps):
            count = min(len(stamps), len(self._recent) - self._count)
            self._recent[self._count : self._count + count] = stamps[:count]
            self._count += count
            self.frames += count
            stamps = stamps[count:]
            if self._count == len(self._recent):
                self._fit()
                self._count = 0

    def _fit(self) -> None:
        recent, period = self._recent, self._period
        self._points.append(self._mark(recent))
        grid = float(recent[-1] - recent[0]) / (len(recent) - 1)
        even = bool(np.ptp(np.diff(recent)) < 0.05 * grid)
        residuals = recent - (self.next_s + np.arange(-len(recent), 0) * period)
        on_line = even and abs(residuals[0]) < 0.05 * grid
        self._spreads.append(0.0 if on_line or self._steady else float(np.abs(residuals).mean()))
        spread = sum(self._spreads) / len(self._spreads)
        frame, time_s = self._points[-1]
        if self._steady or (even and spread < 0.01 * grid):
            frame, time_s, period = self.frames - 1, float(recent[-1]), grid if even else period
        elif len(self._points) > 1:
            frames, times = (np.array(self._points) - (frame, time_s)).T
            # A stalled sender makes a point very late, and that must not tilt the line.
            line = frames * period + np.median(times - frames * period)
            most = 4 * np.median(np.abs(times - line))
            times = np.clip(times, line - most, line + most)
            frame, time_s = frame + frames.mean(), time_s + times.mean()
            frames -= frames.mean()
            # The old period weighs as much as two seconds of stamps, which calms the first fits.
            prior = 4.0 * len(recent) ** 2 * min(1.0, spread / 1e-3)
            period = float((frames @ times + prior * period) / (frames @ frames + prior))
        period = period if period > 0 else self._period
        self._draw(time_s + (self.frames - frame) * period, period)
        self._tolerance = max(period / 2, min(50 * spread, 5 * spread + 0.003))

    def _mark(self, recent: Floats) -> tuple[float, float]:
        """Sum up the latest stamps as one (frame, time), and check the rate by it."""
        from_middle = np.arange(len(recent)) - (len(recent) - 1) / 2
        middle_s = float(np.median(recent - from_middle * self._period))
        mark = (self.frames - (len(recent) + 1) / 2, middle_s)
        self._marks.append(mark)
        frames, span_s = np.subtract(mark, self._marks[0]).tolist()
        if span_s > 1.0:
            self.measured_hz = frames / span_s
            error_s = abs(frames / self.rate_hz - span_s)
            if span_s > 2.0 and error_s > _WRONG_RATE * span_s + 2 * self._tolerance:
                self.rate_hz = float(f"{frames / span_s:.3g}")
        return mark

    def _draw(self, time_s: float, period: float) -> None:
        ended_s = max(self.next_s, self._pieces[-1, 3]) if len(self._pieces) else -math.inf
        self._origin, self._period = (self.frames, time_s), period
        self._pieces = np.vstack((self._pieces, (self.frames, time_s, period, ended_s)))


def _on_grid(steps: Floats, grid: float) -> bool:
    """Whether every step is a whole number of `grid`s."""
    return grid > 0 and bool(np.all(np.abs(steps / grid - np.round(steps / grid)) < 0.02))
