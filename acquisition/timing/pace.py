"""The rate and the gaps in a table's time column, however it was rounded."""

import math
from typing import NamedTuple

import numpy as np

from acquisition.model.signals import Floats


class Pace(NamedTuple):
    """A rate, in rows per unit of the column. `even` is false where the times jitter."""

    rate: float
    even: bool


def resolution(times: Floats) -> float:
    """The decimal place to which the times were rounded; precision can only fall as they grow."""
    last = times[-200:]
    noise = 4 * float(np.spacing(np.abs(last).max()))
    for digits in range(10):
        step = 10.0**-digits
        if step > 4 * noise and np.abs(last - np.round(last, digits)).max() <= noise + step * 1e-6:
            return step
    return noise


def find_pace(times: Floats) -> Pace | None:
    """The simplest rate that explains the times; None where they do not rise."""
    steps = np.diff(times)
    if not len(steps) or np.count_nonzero(steps > 0) <= np.count_nonzero(steps < 0):
        return None
    grain = resolution(times)
    usual = float(np.median(steps[steps > 0]))
    odd_steps = np.count_nonzero(np.abs(steps - usual) > usual / 2)
    # One or two long steps are rather lost rows than the beat of a rate against the rounding.
    if not (0 < odd_steps < 3 and len(steps) > 8):
        period, spread = _fit(times, np.zeros(len(steps), bool))
        if period > 0 and spread <= 1.1 * grain:
            return Pace(_simplest(period, spread / len(steps)), even=True)
    is_coarse = np.count_nonzero(steps == 0) > max(2, len(steps) / 100)
    slack = max(usual / 2, 1.01 * grain if grain < 0.99 * usual else 0.0)
    breaks = (steps > usual + slack) | (steps < (0 if is_coarse else usual - slack))
    if not breaks.all():
        period, spread = _fit(times, breaks)
        allowed = max(period / 4, 1.1 * grain if is_coarse or grain < 0.99 * usual else 0.0)
        is_short = (steps >= 0) & breaks & (steps < usual)
        if period > 0 and spread <= allowed and np.count_nonzero(is_short) <= 2:
            longest = np.diff(np.flatnonzero(np.r_[True, breaks, True])).max()
            return Pace(_simplest(period, spread / max(longest - 1, 1)), even=True)
    return _jittery(times)


def arrival_rate(frames: Floats, times: Floats, span: float) -> tuple[float, float] | None:
    """The rate of frames that arrive with jitter or in bursts, and the share that it varies by.

    It is measured from the first arrival in one `span` to the first in the next. A gap then
    spoils one stretch, which stands out and is left out.
    """
    steps = np.diff(times)
    rising = np.maximum.accumulate(np.r_[0, np.cumsum(np.where(steps < -span, 0, steps))])
    marks = np.flatnonzero(np.diff(rising // span)) + 1
    if len(marks) < 2:
        return None
    counts, lengths = np.diff(frames[marks]), np.diff(rising[marks])
    rates = counts / lengths
    typical = float(np.quantile(rates, 0.5, method="higher"))
    spread = float(np.median(np.abs(rates - typical)))
    usual = np.abs(rates - typical) <= 5 * spread + 1e-6 * typical
    return float(counts[usual].sum() / lengths[usual].sum()), spread / typical


def _jittery(times: Floats) -> Pace | None:
    rows = max(len(times) // 16, 1)
    span = float(np.median(times[rows:] - times[:-rows]))
    found = arrival_rate(np.arange(len(times), dtype=np.float64), times, span) if span > 0 else None
    if found is None:
        length = float(times[-1] - times[0])
        return Pace((len(times) - 1) / length, even=False) if length > 0 else None
    rate, spread = found
    return Pace(_simplest(1 / rate, max(spread / 2, 1e-4) / rate), even=False)


def _fit(times: Floats, breaks: np.typing.NDArray[np.bool_]) -> tuple[float, float]:
    """The slope that the runs between the breaks share, and the spread of the times about it."""
    run = np.r_[0, np.cumsum(breaks)]
    sizes = np.bincount(run)
    rows, elapsed = np.arange(len(times), dtype=np.float64), times - times[0]
    rows -= (np.bincount(run, rows) / sizes)[run]
    elapsed -= (np.bincount(run, elapsed) / sizes)[run]
    period = float((rows * elapsed).sum() / max((rows * rows).sum(), 1e-300))
    return period, float(np.ptp(elapsed - period * rows))


def _simplest(period: float, doubt: float) -> float:
    """The rate with the fewest digits, in itself or in its period, within the doubt."""
    doubt = max(doubt, period * 1e-10)
    for digits in range(1, 12):
        rates = [float(f"{1 / period:.{digits}g}"), 1 / float(f"{period:.{digits}g}")]
        if digits == 2:  # a power of two is as round as a rate gets
            rates.append(2.0 ** round(math.log2(1 / period)))
        best = min(rates, key=lambda rate: abs(1 / rate - period))
        if abs(1 / best - period) <= doubt:
            return float(f"{best:.13g}")
    return 1 / period


class EvenStamps:
    """Puts rounded times back on their grid, piece by piece. Rows that are missing stay so."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._start_s: float | None = None
        self._last_s = 0.0
        self._frame = -1.0
        self.stalled_at_s: float | None = None  # the first time that failed to rise

    def __call__(self, times: Floats, seconds_per_unit: float) -> Floats:
        times_s = times * seconds_per_unit
        if self._start_s is None:
            self._start_s = float(times_s[0])
            self._last_s = self._start_s - 1 / self._rate_hz
        steps = np.diff(times_s, prepend=self._last_s) * self._rate_hz
        counts = np.ones(len(steps))
        if (odd := np.flatnonzero(np.abs(steps - 1) >= 0.5)).size:
            grain = resolution(times) * seconds_per_unit * self._rate_hz
            if np.count_nonzero(steps == 0) > 2 and (steps > 0).any():  # as float32 rounds
                grain = max(grain, float(np.quantile(steps[steps > 0], 0.9, method="lower")))
            real = odd[(steps[odd] >= 0.999 + grain) | (steps[odd] < 0)]
            counts[real] = np.rint(steps[real])
            stalled = odd[(steps[odd] < 0) | ((steps[odd] < 0.5) & (grain < 1.001))]
            if stalled.size and self.stalled_at_s is None:
                self.stalled_at_s = float(times_s[stalled[0]])
        frames = self._frame + np.cumsum(counts)
        self._last_s, self._frame = float(times_s[-1]), float(frames[-1])
        return self._start_s + frames / self._rate_hz


class Midnights:
    """Lets times of day run on past midnight."""

    def __init__(self) -> None:
        self._last: float | None = None

    def __call__(self, times_s: Floats) -> Floats:
        start = times_s[0] if self._last is None else self._last
        unwrapped: Floats = np.unwrap(np.r_[start, times_s], period=86_400.0)[1:]
        self._last = float(unwrapped[-1])
        return unwrapped
