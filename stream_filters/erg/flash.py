"""The trough and the peak of a flash response: the a- and b-wave, or a kernel's N1 and P1."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from stream_filters.erg.average import BASELINE_MS, Average
from stream_filters.erg.wave import Point, Smoothed, Wave
from stream_filters.stage import Floats

# How many times its own noise a wave must be. The search alone finds 2 to 3 in pure noise.
_TROUGH_SPREADS = 3.0
_PEAK_SPREADS = 4.0
_TURN_SPREADS = 2.0
_LONE_TRACE_DOUBT = 1.3  # One short stretch of noise shows less of its slow part.

_LEAST_TURN_SHARE = 0.05
_HIGH_SHARE = 0.2
_LATEST_LOW_PEAK_MS = 90.0
_SHORTEST_RESPONSE_MS = 60.0  # Denser flashes overlap anyway, as in a multifocal sequence.


class Search(NamedTuple):
    """The waves' names, and the times in which each may lie.

    A trough under `least_share` of the whole response is none. After `late_ms` it needs
    `late_share`: a dim flash's b-wave often starts from a small dip that is no a-wave.
    """

    trough: str
    peak: str
    trough_ms: tuple[float, float]
    peak_ms: tuple[float, float]
    least_share: float = 0.03
    late_ms: float = 30.0
    late_share: float = 0.25


FULL_FIELD = Search("a-wave", "b-wave", (4.0, 100.0), (15.0, 160.0))
KERNEL = Search("N1", "P1", (5.0, 35.0), (18.0, 70.0), late_ms=np.inf)


def trough_and_peak(
    average: Average, search: Search = FULL_FIELD
) -> tuple[Wave | None, Wave | None, list[str]]:
    """The trough from the baseline, the peak from that trough, and why either is missing."""
    if np.count_nonzero((average.time_ms >= 0) & (average.time_ms < search.peak_ms[1])) < 4:
        return None, None, ["too few samples follow the flash"]
    finder = _Finder(average, search)
    smoothed, notes = finder.smoothed, []
    top = finder.top()
    trough = finder.trough(top)
    if trough is None:
        notes.append(f"no {search.trough}: no trough stands out of the noise")
    else:
        late = average.time_ms[trough.index] > search.late_ms
        share = search.late_share if late else search.least_share
        if -smoothed.value(trough) < share * finder.size_uv:
            trough = None
            notes.append(f"no {search.trough}: only a slight dip, as after a dim flash")
    peak = None if top is None else finder.peak(top, trough)
    if peak is None:
        notes.append(f"no {search.peak}: no peak stands out of the noise")
    elif trough is None:
        notes.append(f"{search.peak} measured from the baseline")
    return trough and smoothed.wave(trough, None), peak and smoothed.wave(peak, trough), notes


class _Finder:
    """Finds the waves on one moderately smoothed trace, and then refines each by itself."""

    def __init__(self, average: Average, search: Search) -> None:
        self.smoothed = Smoothed(average)
        time_ms = average.time_ms
        if average.next_flash_ms and average.next_flash_ms > _SHORTEST_RESPONSE_MS:
            time_ms = time_ms[time_ms < average.next_flash_ms]
        self._time_ms = time_ms
        self._response, self._troughs, self._peaks = (
            range(*np.searchsorted(time_ms, span_ms))
            for span_ms in ((0, search.peak_ms[1]), search.trough_ms, search.peak_ms)
        )
        self.size_uv = float(np.ptp(self.smoothed.traces[-1][self._response]))
        self._level = self.smoothed.level_for(self.size_uv, widest_ms=4.0)
        self._trace = self.smoothed.traces[self._level][: len(time_ms)]
        # Drift, and hum that is locked to the flashes, are alike in all sweeps and so escape
        # their scatter. Both show before the flash, unless an earlier response is there.
        self._least_spread_uv = self._drift_uv_per_ms = 0.0
        before, just_before = time_ms <= -5, self._trace[(time_ms >= -45) & (time_ms <= -5)]
        if len(just_before) >= 5 and average.next_flash_ms is None:
            self._least_spread_uv = np.sqrt(2) * signal.detrend(just_before).std()
            if time_ms[0] <= -50:
                self._drift_uv_per_ms = np.polyfit(time_ms[before], self._trace[before], 1)[0]

    def top(self) -> int | None:
        """The trace's summit, or else its most prominent peak, as in a negative ERG."""
        turns, prominences = self._turns(1, self._peaks)
        high = self._trace[turns] > _HIGH_SHARE * self.size_uv
        # The summit counts even where the trace ends before it has fallen far.
        summit = high & (self._trace[turns] == self._trace[self._peaks.start :].max(initial=0))
        if summit.any():
            return int(turns[summit][0])
        # Late ripples on a trough's slow recovery are no peak.
        early = self._time_ms[turns] < _LATEST_LOW_PEAK_MS
        return self._most_prominent(turns[high | early], prominences[high | early])

    def trough(self, top: int | None) -> Point | None:
        """The lowest point before the peak, or with no peak the most prominent trough."""
        span = self._troughs
        if top is None:
            bottom = self._most_prominent(*self._turns(-1, span))
        else:
            span = range(span.start, min(span.stop, top))
            bottom = span[np.argmin(self._trace[span])] if span else None
        # A peak after it vouches for a trough, which alone must stand out as a peak must.
        vouched = top is not None and self._stands_out(top, 1, bottom, _PEAK_SPREADS)
        spreads = _TROUGH_SPREADS if vouched else _PEAK_SPREADS
        if bottom is None or not self._stands_out(bottom, -1, None, spreads):
            return None
        return self.smoothed.refine(bottom, -1, -self._trace[bottom], span)

    def peak(self, top: int, trough: Point | None) -> Point | None:
        start = trough.index if trough else None
        if not self._stands_out(top, 1, start, _PEAK_SPREADS):
            return None
        span = range(max(self._peaks.start, (start or 0) + 1), self._peaks.stop)
        return self.smoothed.refine(top, 1, self._trace[top] - self.smoothed.value(trough), span)

    def _turns(self, sign: int, span: range) -> tuple[NDArray[np.intp], Floats]:
        """The peaks or troughs that the trace leaves by more than its noise on both sides."""
        least_uv = _TURN_SPREADS * self.smoothed.spread_uv(self._level, 10)
        start = self._response.start
        turns, found = signal.find_peaks(sign * self._trace[start:], prominence=least_uv)
        inside = (turns + start >= span.start) & (turns + start < span.stop)
        return turns[inside] + start, found["prominences"][inside]

    def _most_prominent(self, turns: NDArray[np.intp], prominences: Floats) -> int | None:
        real = prominences.max(initial=0) > _LEAST_TURN_SHARE * self.size_uv
        return int(turns[np.argmax(prominences)]) if real else None

    def _stands_out(self, index: int, sign: int, start: int | None, spreads: float) -> bool:
        from_ms, from_uv = -BASELINE_MS / 2, 0.0
        if start is not None:
            from_ms, from_uv = self._time_ms[start], self._trace[start]
        lag_ms = self._time_ms[index] - from_ms
        spread_uv = self.smoothed.spread_uv(self._level, lag_ms)
        if not self.smoothed.has_parts:
            spread_uv *= _LONE_TRACE_DOUBT
        rise_uv = sign * (self._trace[index] - from_uv)
        # The slope may be an earlier response's tail, which ends: it explains half at most.
        rise_uv -= np.clip(sign * self._drift_uv_per_ms * lag_ms, 0, abs(rise_uv) / 2)
        return bool(rise_uv > spreads * max(spread_uv, self._least_spread_uv))
