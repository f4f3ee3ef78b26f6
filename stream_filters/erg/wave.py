"""A measured wave, and the means to pick one out of noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal, special

from stream_filters.erg.average import Average
from stream_filters.stage import Floats

SURE_SPREADS = 4.0
"""A wave under this many standard deviations of its noise is doubtful."""

_HALF_WIDTHS_MS = (0.3, 0.5, 0.8, 1.2, 1.8, 2.7, 4.0, 6.0, 9.0, 13.0)
_HARMLESS_SHARE = 0.002
_HARMLESS_SHARE_OF_TRACE = 0.015  # One stretch of noise tells a bend less surely.
_BENT = 1.7
_AS_QUIET = 2.0
_TRENDS = 3


@dataclass(frozen=True)
class Wave:
    """An amplitude, which is positive, and the time of its peak or trough.

    `interval_uv` is the amplitude's 95% confidence interval. To draw the wave: it reaches
    `level_uv` at `ms`, and is measured from `from_uv` at `from_ms`. A `doubtful` wave may be
    noise in large part. One set `by_hand` lies where a researcher put it, and so may be negative.
    """

    uv: float
    ms: float
    interval_uv: tuple[float, float]
    level_uv: float
    from_ms: float
    from_uv: float
    doubtful: bool = False
    by_hand: bool = False


class Point(NamedTuple):
    """A sample of the trace at one level of smoothing."""

    index: int  # type: ignore[assignment]
    level: int


def interval(uv: float, error_uv: float, freedom: float) -> tuple[float, float]:
    """Student's 95% interval of an amplitude."""
    half = float(special.stdtrit(freedom, 0.975) * error_uv)
    return max(0.0, uv - half) if uv > 0 else uv - half, uv + half


def spread_interval(uv: float, error_uv: float, noise: Floats) -> tuple[float, float]:
    """The interval where one stretch of noise, with a fresh value at each crossing, is all."""
    return interval(uv, error_uv, max(2, int(np.count_nonzero(np.diff(np.sign(noise))))))


def quiet_stretches(time_ms: Floats, values_uv: Floats, notched_hz: float | None = None) -> Floats:
    """A trace's noise alone, less the trend, as rows: what precedes the flash, if anything does.

    Otherwise the rows are those quarters of the trace that are about as quiet as the quietest,
    which leaves out the response and a blink. A notch spreads the response's own mains component
    over the whole trace, which is no noise.
    """
    before = int(np.searchsorted(time_ms, -1e-6))
    enough = before >= 5 and time_ms[0] <= -5
    length = before if enough else min(len(values_uv), max(5, len(values_uv) // 4))
    starts = [0] if enough else np.linspace(0, len(values_uv) - length, 7).astype(int)
    stretches = values_uv[np.add.outer(starts, np.arange(length))]
    trends = np.vander(np.linspace(-1, 1, length), 2 if enough else _TRENDS)
    if notched_hz and length >= 10:
        phase = 2 * np.pi * notched_hz * time_ms[:length] / 1000
        trends = np.column_stack([trends, np.cos(phase), np.sin(phase)])
    rest: Floats = stretches - (trends @ np.linalg.lstsq(trends, stretches.T)[0]).T
    sizes = rest.std(axis=1)
    quiet: Floats = rest[sizes <= _AS_QUIET * sizes.min()]
    return quiet


class Smoothed:
    """A trace and samples of its noise, each smoothed by parabolas of growing width.

    The highest sample of a noisy trace lies above the true peak, and smoothing lowers a sharp
    one. So each peak is read at the least smoothing that makes the noise harmless, and never
    at one that bends the trace by more than the noise explains. Level 0 is the trace itself.
    """

    def __init__(self, average: Average) -> None:
        self.time_ms = average.time_ms
        self.step_ms = 1000 / average.rate_hz
        noise = average.errors_uv
        self.has_parts = noise is not None
        if noise is None:
            noise = quiet_stretches(self.time_ms, average.mean_uv, average.notched_hz)
        # With the trend went the slowest noise. It is no weaker than the slowest that is left.
        power = np.mean(fft.dct(noise, norm="ortho") ** 2, axis=0)
        self._unseen_uv2 = 0.0
        if not self.has_parts:
            self._unseen_uv2 = (
                _TRENDS
                * max(power[min(_TRENDS, len(power) - 1) :][:4].mean(), power.mean())
                / len(power)
            )
        halves = {round(half_ms / self.step_ms) for half_ms in _HALF_WIDTHS_MS}
        self._halves = [0, *sorted(h for h in halves if 2 <= h < len(self.time_ms) / 4)]
        self.traces, self.noises = [average.mean_uv], [noise]
        for half in self._halves[1:]:
            kernel = signal.savgol_coeffs(2 * half + 1, 2)
            self.traces.append(ndimage.convolve1d(average.mean_uv, kernel))
            self.noises.append(ndimage.convolve1d(noise, kernel))
        # Noise slower than a peak moves all of its samples alike, and so misleads no choice.
        slow = ndimage.uniform_filter1d(noise, max(3, round(20 / self.step_ms)))
        self._ripple_uv = [rms(level - slow) for level in self.noises]

    def level_for(self, size_uv: float, widest_ms: float) -> int:
        """The least smoothing at which the noise is small beside `size_uv`."""
        share = _HARMLESS_SHARE if self.has_parts else _HARMLESS_SHARE_OF_TRACE
        for level, half in enumerate([*self._halves[1:], np.inf]):
            if self._ripple_uv[level] <= share * size_uv:
                break
            if half * self.step_ms > widest_ms * 1.1:
                break
        return level

    def resolution_ms(self, level: int) -> float:
        """About how far apart two samples are whose white noise is independent."""
        return max(1, self._halves[level]) * self.step_ms

    def refine(self, index: int, sign: int, size_uv: float, span: range) -> Point:
        """The peak (`sign` 1) or trough (-1) near `index`, within `span`."""
        reach_ms = max(4.0, 0.3 * abs(self.time_ms[index]))
        level = self.level_for(size_uv, reach_ms)
        while level and self._bends(index, level):
            level -= 1
        reach = max(1, round(reach_ms / 2 / self.step_ms))
        low, high = max(span.start, index - reach), min(span.stop, index + reach + 1)
        # Another system's trace may be smooth already, and then its noise is as slow as its waves.
        for finer in range(0 if self.has_parts else level):
            if len(signal.find_peaks(sign * self.traces[finer][low:high])[0]) == 1:
                level = finer
                break
        return Point(low + int(np.argmax(sign * self.traces[level][low:high])), level)

    def _bends(self, index: int, level: int) -> bool:
        finer, half = max(0, level - 2), self._halves[level] // 2
        change = (self.traces[level] - self.traces[finer])[max(0, index - half) : index + half + 1]
        return rms(change) > _BENT * rms(self.noises[level] - self.noises[finer])

    def value(self, point: Point | None) -> float:
        """The trace at a point. None is the baseline."""
        return float(self.traces[point.level][point.index]) if point else 0.0

    def spread_uv(self, level: int, lag_ms: float, slow_gain: float = 1.0) -> float:
        """The standard deviation that noise gives to the difference of two samples.

        `slow_gain` is the power supposed for noise too slow to be seen, over that of white noise.
        """
        noise = self.noises[level]
        lag = int(np.clip(round(lag_ms / self.step_ms), 1, noise.shape[1] // 2))
        spread = rms(noise[:, lag:] - noise[:, :-lag])
        if self.has_parts:
            return spread
        return float(
            np.sqrt(max(spread**2, 2 * rms(noise) ** 2) + 2 * slow_gain * self._unseen_uv2)
        )

    def wave(self, peak: Point, start: Point | None, sign: int) -> Wave:
        """The wave from `start`, or from the baseline, up (`sign` 1) or down to `peak`."""
        uv = sign * (self.value(peak) - self.value(start))
        ms = float(self.time_ms[peak.index])
        from_ms = float(self.time_ms[start.index]) if start else ms
        if self.has_parts:
            errors = self._errors(peak) - (self._errors(start) if start else 0)
            bounds = interval(uv, rms(errors), len(errors) - 1)
        else:
            spread_uv = self.spread_uv(peak.level, abs(ms))
            bounds = spread_interval(uv, spread_uv, self.noises[peak.level][0])
        return Wave(uv, ms, bounds, self.value(peak), from_ms, self.value(start))

    def _errors(self, point: Point) -> Floats:
        """Taken at less smoothing than the value, to cover a bend too slight to be seen."""
        return self.noises[max(0, point.level - 2)][:, point.index]


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
