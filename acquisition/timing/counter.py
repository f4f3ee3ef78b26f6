"""Gives a board's samples their frame numbers, from its packet counter and their arrival times.

The counter shows losses of less than one of its cycles. Longer ones show as a silence after
which the samples stay late; after a mere delay they catch up. Telling the two apart takes a
moment, so rows that follow a silence may come out of a later call.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acquisition.model.signals import Floats
from hardware_profiles import Counter

Ints = NDArray[np.int64]

MIN_SILENCE_S = 0.1  # Shorter ones are an ordinary computer's jitter.
CLOCK_STEP_S = 30.0  # A silence this long that the counter does not notice is the clock's step.
_HISTORY_S = 2.0
_LONGEST_BURST_S = 0.5  # A dongle whose driver waits for a full buffer.
_WATCH_S = 0.3
_MAX_WATCH_S = 1.5
_WHOLE_CYCLES_S = 0.04


class Numbered(NamedTuple):
    """Rows, their rising frame numbers from 0, and their arrival times (NaN if not given)."""

    rows: NDArray[Any]
    frames: Ints
    arrivals: Floats


class FrameCounter:
    """Numbers rows that come in any chunks. `counter` is a profile's; None leaves only the times.

    Two kinds of row are left out and counted: `duplicates`, which repeat the counter and the
    values of the row before, and `damaged` ones, whose counter fits neither neighbour.
    `rate_hz` may be set again once the true rate is known better.
    """

    def __init__(self, rate_hz: float, counter: Counter | None) -> None:
        self.rate_hz = rate_hz
        self.duplicates = 0
        self.damaged = 0
        self._counter = counter
        self._wrap = counter.wrap if counter else None
        self._highest = 0
        self._doubtful: tuple[NDArray[Any], Ints, Floats] | None = None
        self._last: tuple[NDArray[Any], Ints, Floats] | None = None
        self._frame = -1
        self._repeats = 0  # Frames since the counter last moved.
        self._held = Numbered(np.empty((0, 0)), np.empty(0, np.int64), np.empty(0))
        self._past_frames, self._past_arrivals = self._held[1:]

    def push(
        self, rows: NDArray[Any], counts: ArrayLike, arrivals: ArrayLike | None = None
    ) -> Numbered:
        """Take (frames, columns) of values, each row's counter, and its arrival in seconds.

        Leave times out of `rows`, or duplicates will not be equal.
        """
        whole = np.nan_to_num(np.asarray(counts, np.float64)).clip(0, 2.0**52).astype(np.int64)
        times = np.full(len(rows), np.nan) if arrivals is None else np.asarray(arrivals, float)
        if self._doubtful is not None:
            rows, whole, times = _joined(self._doubtful, (rows, whole, times))
            self._doubtful = None
        if len(rows):
            self._count(rows, whole, times, final=False)
        return self._release(final=False)

    def flush(self) -> Numbered:
        """The rows still held back, at the end of the data."""
        if self._doubtful is not None:
            self._count(*self._doubtful, final=True)
            self._doubtful = None
        return self._release(final=True)

    def _count(self, rows: NDArray[Any], counts: Ints, times: Floats, final: bool) -> None:
        """Number rows by the counter alone, and add them to those held."""
        if self._last is None:
            self._frame, self._last = 0, (rows[:1], counts[:1], times[:1])
            self._held = Numbered(rows[:1], np.zeros(1, np.int64), times[:1])
        else:
            rows, counts, times = _joined(self._last, (rows, counts, times))
        # From here on, row 0 is the last one that has its number.
        steps = np.ones(len(rows) - 1, np.int64)
        if self._counter is not None:
            rows, counts, times = self._sift(self._counter, rows, counts, times, final)
            steps = self._frame_steps(self._counter, counts, times)
        frames = self._frame + np.cumsum(steps)
        self._frame += int(steps.sum())
        self._last = rows[-1:], counts[-1:], times[-1:]
        self._held = Numbered(*_joined(self._held, (rows[1:], frames, times[1:])))

    def _count_steps(self, counts: Ints) -> Ints:
        steps = np.diff(counts)
        if self._counter is not None and self._counter.wrap:
            return steps % self._counter.wrap
        wraps = np.maximum(np.maximum.accumulate(counts[:-1]), self._highest) + 1
        return np.where(steps < 0, steps + wraps, steps)

    def _sift(
        self, counter: Counter, rows: NDArray[Any], counts: Ints, times: Floats, final: bool
    ) -> tuple[NDArray[Any], Ints, Floats]:
        """Leave out duplicates and damaged rows, and keep back a last row that may be damaged."""
        steps = self._count_steps(counts)
        if (steps == counter.step).all():
            return rows, counts, times
        keep = np.ones(len(rows), bool)
        if counter.samples == 1:
            keep[1:] = (steps != 0) | (rows[1:] != rows[:-1]).any(axis=1)
            self.duplicates += int((~keep).sum())
        kept = np.flatnonzero(keep)
        if counter.wrap:
            # Packets have no checksum, so noise on the line can pass for one. Going through its
            # counter would take a whole cycle, in less time than a cycle lasts.
            steps = self._count_steps(counts[kept])
            for index in np.flatnonzero(steps > counter.step) + 1:
                row, before = kept[index], kept[index - 1]
                if index == len(kept) - 1:
                    if not final:
                        self._doubtful = rows[row:][:1], counts[row:][:1], times[row:][:1]
                        keep[row] = False
                    break
                after = kept[index + 1]
                through = self._count_steps(counts[[before, row, after]]).sum()
                if through >= counter.wrap and not self._lasts_a_cycle(
                    times[after] - times[before]
                ):
                    keep[row], kept[index] = False, before
                    self.damaged += 1
        return rows[keep], counts[keep], times[keep]

    def _frame_steps(self, counter: Counter, counts: Ints, times: Floats) -> Ints:
        """Rows that share a count take a frame each, and use up that much of the next step.

        That covers a Ganglion's pairs, and a Daisy that lost the packet with its counter: the
        count stands still and then steps twice, with no row missing.
        """
        moves = self._count_steps(counts) * counter.samples // counter.step
        if counter.wrap and counter.samples == 1:
            moves[(moves == 0) & self._lasts_a_cycle(np.diff(times))] = self._cycle()
        # Firmware that does send the sample gives it an id that falls, and yet makes no move.
        moves += counter.unsent * ((np.diff(counts) < 0) & (moves > 0))
        self._highest = max(self._highest, int(counts.max()))
        if counter.wrap is None and (np.diff(counts) < 0).any():
            self._wrap = self._highest + 1
        moved = np.flatnonzero(moves)
        repeats = np.diff(moved, prepend=-1 - self._repeats) - 1
        self._repeats = len(moves) - 1 - moved[-1] if len(moved) else self._repeats + len(moves)
        steps = np.ones(len(moves), np.int64)
        steps[moved] = np.maximum(moves[moved] - repeats, 1)
        return steps

    def _cycle(self) -> float:
        """The frames that can be lost without the counter showing it."""
        if self._counter is None:
            return 1
        return (
            self._wrap or np.inf
        ) * self._counter.samples / self._counter.step + self._counter.unsent

    def _lasts_a_cycle(self, span_s: Floats) -> NDArray[np.bool_]:
        return np.asarray(span_s > 0.75 * self._cycle() / self.rate_hz)

    def _release(self, final: bool) -> Numbered:
        """Widen the gaps that the arrival times show, and hand over the rows that are settled."""
        past = len(self._past_frames)
        frames = np.concatenate([self._past_frames, self._held.frames])
        times = np.concatenate([self._past_arrivals, self._held.arrivals])
        silences_s = np.diff(times) - np.diff(frames) / self.rate_hz
        least_s = np.maximum(
            self._cycle() / self.rate_hz / 2, np.where(np.diff(frames) > 1, 0, MIN_SILENCE_S)
        )
        end = len(frames)
        for row in (np.flatnonzero(silences_s > least_s) + 1).tolist():
            if row >= past:
                loss = self._loss_after(row, frames, times, least_s[row - 1], final)
                if loss is None:
                    end = row
                    break
                frames[loss[0] :] += loss[1]
                self._frame += loss[1]
        start = max(0, end - round(_HISTORY_S * self.rate_hz) - 1)
        self._past_frames, self._past_arrivals = frames[start:end], times[start:end]
        rows = self._held.rows
        self._held = Numbered(rows[end - past :], frames[end:], times[end:])
        return Numbered(rows[: end - past], frames[past:end], times[past:end])

    def _loss_after(
        self, row: int, frames: Ints, times: Floats, least_s: float, final: bool
    ) -> tuple[int, int] | None:
        """Judge the silence that `row` ends: the row after the loss, and the frames lost unseen.

        None while it is too soon to say.
        """
        silence_s = times[row] - times[row - 1]
        unbroken = frames[row] - frames[row - 1] == 1
        if self._counter is not None and unbroken and silence_s > CLOCK_STEP_S:
            return row, 0
        before = slice(max(0, row - round(_HISTORY_S * self.rate_hz) - 1), row)
        pauses_s = np.diff(times[before])
        pauses_s = pauses_s[pauses_s > 0.002]
        usual_s = min(float(np.median(pauses_s)) if len(pauses_s) else np.inf, _LONGEST_BURST_S)
        if silence_s < 1.5 * usual_s:
            return row, 0

        # Watch for at least one more burst, and for as long as the backlog is still shrinking.
        after = slice(row, row + round((4 * _MAX_WATCH_S + silence_s) * self.rate_hz))
        on_this_clock = times[before] > times[row - 1] - CLOCK_STEP_S
        on_time_s = (times[before] - frames[before] / self.rate_hz)[on_this_clock].min()
        late_s = times[after] - frames[after] / self.rate_hz - on_time_s
        least_late_s = np.fmin.accumulate(late_s)
        waited_s = np.fmax.accumulate(times[after]) - times[row]
        watch_s = _WATCH_S + usual_s
        shrunk_s = least_late_s[np.searchsorted(waited_s, waited_s - watch_s)] - least_late_s
        steady = (waited_s >= watch_s) & (shrunk_s < 0.02)
        settled = np.flatnonzero((late_s <= least_s) | steady | (waited_s >= _MAX_WATCH_S))
        if not len(settled) and not final and after.stop > len(frames):
            return None
        last = int(settled[0]) if len(settled) else len(late_s) - 1
        if least_late_s[last] <= least_s or (len(settled) and not steady[last]):
            return row, 0

        # A delay may have come just before the loss, so the later rows have a say of their own.
        late_s, slack_s = late_s[: last + 1], _WHOLE_CYCLES_S + usual_s / 4
        later_s = np.nanmin(late_s[np.searchsorted(waited_s, waited_s[last] / 3) :])
        lasting_s = np.minimum([least_late_s[last], later_s], silence_s + 2 * _LONGEST_BURST_S)
        cycles = np.round(lasting_s * self.rate_hz / self._cycle()) * self._cycle()
        excess_s = lasting_s - cycles / self.rate_hz  # Further delays can only add to it.
        whole = (excess_s >= -slack_s) & (excess_s <= slack_s + 0.06 * self._cycle() / self.rate_hz)
        if not whole.any() and lasting_s[1] - lasting_s[0] > least_s:
            return row, 0  # The loss is in a later silence.
        # Anything but whole cycles means that the board stopped, or began to count anew.
        lost = round(cycles[whole][0] if whole.any() else lasting_s[0] * self.rate_hz)
        too_prompt = np.flatnonzero(late_s < lost / self.rate_hz - slack_s)
        return row + (int(too_prompt[-1]) + 1 if len(too_prompt) else 0), lost


def _joined(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(np.concatenate(pair) for pair in zip(first, second, strict=True))


def counter_of(counts: Floats) -> Counter | None:
    """No file says how its board counts, and the GUI's versions differ for the same board."""
    steps = np.diff(counts)
    if not len(steps):
        return None
    highest = np.quantile(counts, 0.999, method="lower")
    is_paired = 0.4 < np.mean(steps == 0) < 0.7 and len(steps) > 8
    if is_paired and np.mean(steps == 1) > 0.2 and highest <= 200:
        return Counter(wrap=100, samples=2, unsent=1)  # a Ganglion's packet holds two samples
    moves = steps[steps > 0]
    step = 2 if np.sum(moves % 2 == 0) > 0.9 * len(moves) else 1
    if np.sum(steps == step) < max(len(steps) / 4, 1):
        return None
    tops = counts[:-1][steps < -highest / 2]  # each count before a wrap
    if highest > 255:
        return Counter(step=step)
    if len(tops) and highest <= 200 and np.median(tops) == highest:
        return Counter(wrap=int(highest) + step, step=step)  # as older GUIs number a Ganglion
    return Counter(wrap=256, step=step)
