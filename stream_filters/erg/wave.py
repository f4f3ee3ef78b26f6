"""A measured wave, and the means to pick one out of noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, special

from stream_filters.erg.average import Average
from stream_filters.stage import Floats

_HALF_WIDTHS_MS = (0.3, 0.5, 0.8, 1.2, 1.8, 2.7, 4.0, 6.0, 9.0, 13.0)
_HARMLESS_SHARE = 0.002
_HARMLESS_SHARE_OF_TRACE = 0.015  # One stretch of noise tells a bend less surely.
_BENT = 1.7


@dataclass(frozen=True)
class Wave:
    """An amplitude, which is positive, and the time of its peak or trough.

    `interval_uv` is the amplitude's 95% confidence interval. To draw the wave: it reaches
    `level_uv` at `ms`, and is measured from `from_uv` at `from_ms`.
    """

    uv: float
    ms: float
    interval_uv: tuple[float, float]
    level_uv: float
    from_ms: float
    from_uv: float


class Point(NamedTuple):
    """A sample of the trace at one level of smoothing."""

    index: int  # type: ignore[assignment]
    level: int


def interval(uv: float, error_uv: float, freedom: float) -> tuple[float, float]:
    """Student's 95% interval of an amplitude."""
    half = float(special.stdtrit(freedom, 0.975) * error_uv)
    return max(0.0, uv - half), uv + half


def spread_interval(uv: float, error_uv: float, noise: Floats) -> tuple[float, float]:
    """The interval where one stretch of noise, with a fresh value at each crossing, is all."""
    return interval(uv, error_uv, max(2, int(np.count_nonzero(np.diff(np.sign(noise))))))


def quiet_stretch(time_ms: Floats, values_uv: Floats, notched_hz: float | None = None) -> Floats:
    """A trace's noise alone: what precedes the flash, or else its end, less the trend.

    A notch spreads the response's own mains component over the whole trace, which is no noise.
    """
    before = int(np.searchsorted(time_ms, -1e-6))
    enough = before >= 5 and time_ms[0] <= -5
    span = slice(before) if enough else slice(-max(5, len(values_uv) // 4), None)
    stretch = values_uv[span]
    trends = np.vander(np.linspace(-1, 1, len(stretch)), 2 if enough else 3)
    if notched_hz and len(stretch) >= 10:
        phase = 2 * np.pi * notched_hz * time_ms[span] / 1000
        trends = np.column_stack([trends, np.cos(phase), np.sin(phase)])
    rest: Floats = stretch - trends @ np.linalg.lstsq(trends, stretch)[0]
    return rest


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
            noise = quiet_stretch(self.time_ms, average.mean_uv, average.notched_hz)[None]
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

    def refine(self, index: int, sign: int, size_uv: float, span: range) -> Point:
        """The peak (`sign` 1) or trough (-1) near `index`, within `span`."""
        reach_ms = max(4.0, 0.3 * abs(self.time_ms[index]))
        level = self.level_for(size_uv, reach_ms)
        while level and self._bends(index, level):
            level -= 1
        reach = max(1, round(reach_ms / 2 / self.step_ms))
        low, high = max(span.start, index - reach), min(span.stop, index + reach + 1)
        return Point(low + int(np.argmax(sign * self.traces[level][low:high])), level)

    def _bends(self, index: int, level: int) -> bool:
        finer, half = max(0, level - 2), self._halves[level] // 2
        change = (self.traces[level] - self.traces[finer])[max(0, index - half) : index + half + 1]
        return rms(change) > _BENT * rms(self.noises[level] - self.noises[finer])

    def value(self, point: Point | None) -> float:
        """The trace at a point. None is the baseline."""
        return float(self.traces[point.level][point.index]) if point else 0.0

    def spread_uv(self, level: int, lag_ms: float) -> float:
        """The standard deviation that noise gives to the difference of two samples."""
        noise = self.noises[level]
        lag = int(np.clip(round(lag_ms / self.step_ms), 1, noise.shape[1] // 2))
        spread = rms(noise[:, lag:] - noise[:, :-lag])
        return spread if self.has_parts else max(spread, np.sqrt(2) * rms(noise))

    def wave(self, peak: Point, start: Point | None) -> Wave:
        """The wave from `start`, or from the baseline, to `peak`."""
        uv = abs(self.value(peak) - self.value(start))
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
