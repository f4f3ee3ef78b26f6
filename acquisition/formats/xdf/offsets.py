"""Puts a stream's stamps on the recorder's clock, by the offsets that were measured every so often.

Between resets of either clock the offset is a straight line in time. A measurement that was
held up on the network lies far off it, so the fit is Huber's, by reweighted least squares.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from acquisition.model.signals import Floats

_RESET_S = 1.0  # An offset that steps by this much is a reset, or a wild measurement.
_BACK_S = 0.5  # Stamps that jitter never go back this far.
_HUBER_S = 1e-4
_MAX_DRIFT = 1e-2


class Offset(NamedTuple):
    """A measurement at `time_s` on the stream's clock. `place` is where the file holds it."""

    time_s: float
    value_s: float
    place: float


class _Line(NamedTuple):
    first: Offset
    last_s: float
    value_s: float
    drift: float


class ClockMap:
    """Corrects one pass through a stream's stamps, in the order of the file."""

    def __init__(self, offsets: Sequence[Offset]) -> None:
        self._lines = [_fit(run) for run in _runs(offsets)]
        self._last_s = -math.inf

    def __call__(self, stamps: Floats, place: int) -> Floats:
        if not self._lines or not len(stamps):
            return stamps
        parts = []
        while True:
            line, end = self._lines[0], self._reset_at(stamps, place)
            own, stamps = stamps[:end], stamps[end:]
            parts.append(own + (line.value_s + line.drift * (own - line.first.time_s)))
            if not len(stamps):
                self._last_s = float(own[-1])
                return parts[0] if len(parts) == 1 else np.concatenate(parts)
            del self._lines[0]
            self._last_s = -math.inf

    def _reset_at(self, stamps: Floats, place: int) -> int:
        """The first of the stamps that belongs to a later line."""
        if len(self._lines) == 1:
            return len(stamps)
        end_s, after = self._lines[0].last_s, self._lines[1].first
        nearer = np.abs(stamps - after.time_s) < np.abs(stamps - end_s)
        if after.time_s > end_s:
            later = nearer
        else:
            # The clock went back, so a stamp may fit both lines. The stream's own step back
            # tells them apart; markers can be too sparse for one, and then their place does.
            later = np.diff(stamps, prepend=self._last_s) < -_BACK_S
            if place > after.place:
                later |= nearer | (np.abs(stamps - end_s) > 10)
        return int(later.argmax()) if later.any() else len(stamps)


def _runs(offsets: Sequence[Offset]) -> list[list[Offset]]:
    """The measurements between resets, without wild ones."""
    runs: list[list[Offset]] = []
    for offset in offsets:
        if not (abs(offset.time_s) < 1e15 and abs(offset.value_s) < 1e15):
            continue
        if len(runs) > 1 and len(runs[-1]) == 1 and _continues(runs[-2][-1], offset):
            del runs[-1]
        if runs and _continues(runs[-1][-1], offset):
            runs[-1].append(offset)
        else:
            runs.append([offset])
    # liblsl can measure nonsense once as its sender closes: no step in time goes with it.
    if len(runs) > 1 and len(runs[-1]) == 1 and len(runs[-2]) > 1:
        before, last = runs[-2][-1], runs[-1][0]
        if 0 <= last.time_s - before.time_s < 30:
            del runs[-1]
    return runs


def _continues(before: Offset, offset: Offset) -> bool:
    elapsed_s = offset.time_s - before.time_s
    step_s = abs(offset.value_s - before.value_s)
    return step_s < _RESET_S + 1e-3 * abs(elapsed_s) and (elapsed_s > -_RESET_S or step_s == 0)


def _fit(run: Sequence[Offset]) -> _Line:
    times, values, _ = np.array(run).T
    times = times - times[0]
    value_s, drift = float(np.median(values)), 0.0
    if np.ptp(times) > 0 and np.ptp(values) > 0:
        weights = np.ones(len(run))
        for _ in range(50):
            mean_time, mean = np.average([times, values], axis=1, weights=weights)
            leverage = weights * (times - mean_time)
            drift = float(leverage @ (values - mean) / max(leverage @ (times - mean_time), 1e-12))
            drift = min(max(drift, -_MAX_DRIFT), _MAX_DRIFT)
            value_s = float(mean - drift * mean_time)
            weights = _HUBER_S / np.maximum(np.abs(values - value_s - drift * times), _HUBER_S)
    return _Line(run[0], run[-1].time_s, value_s, drift)
