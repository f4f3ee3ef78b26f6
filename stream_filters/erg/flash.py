"""The trough and the peak of a flash response: the a- and b-wave, or a kernel's N1 and P1."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from stream_filters.erg.average import Average
from stream_filters.erg.wave import Point, Smoothed, Wave

# How many times its own noise a wave must be. The search alone finds 2 to 3 in pure noise.
_TROUGH_SPREADS = 3.0
_PEAK_SPREADS = 4.0
_FALL_SPREADS = 2.0
_LEAST_TURN = 0.05
_LATEST_LOW_PEAK_MS = 90.0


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
KERNEL = Search("N1", "P1", (5.0, 35.0), (18.0, 60.0), late_ms=np.inf)


def trough_and_peak(
    average: Average, search: Search = FULL_FIELD
) -> tuple[Wave | None, Wave | None, list[str]]:
    """The trough from the baseline, the peak from that trough, and why either is missing."""
    smoothed = Smoothed(average)
    time_ms = average.time_ms
    end_ms = average.next_flash_ms or np.inf
    end = int(np.searchsorted(time_ms, end_ms)) if end_ms > 60 else len(time_ms)

    def span(low_ms: float, high_ms: float) -> range:
        low, high = np.searchsorted(time_ms[:end], [low_ms, high_ms])
        return range(low, high)

    response = span(0, search.peak_ms[1])
    if len(response) < 4:
        return None, None, ["too few samples follow the flash"]
    size_uv = float(np.ptp(smoothed.traces[-1][response]))
    level = smoothed.level_for(size_uv, widest_ms=4.0)
    trace = smoothed.traces[level][:end]

    def prominent(sign: int, within: range) -> int | None:
        """The turn that the trace leaves by most on both sides. A slope has none."""
        turns, found = signal.find_peaks(sign * trace[response.start :], prominence=0)
        turns += response.start
        heights = found["prominences"] * ((turns >= within.start) & (turns < within.stop))
        real = heights > _FALL_SPREADS * smoothed.spread_uv(level, 10)
        # The trace's summit counts even where the trace ends before it has fallen far.
        summit = real & (trace[turns] >= max(trace[within.start :].max(initial=0), size_uv / 5))
        if sign > 0 and summit.any():
            return int(turns[np.argmax(summit)])
        real &= heights > _LEAST_TURN * size_uv
        if sign > 0:  # Late ripples on a trough's slow recovery are no peak.
            real &= (time_ms[turns] < _LATEST_LOW_PEAK_MS) | (trace[turns] > size_uv / 5)
        return int(turns[np.argmax(heights * real)]) if real.any() else None

    def stands_out(point: Point, start: Point | None, spreads: float) -> bool:
        lag_ms = time_ms[point.index] - (time_ms[start.index] if start else -10)
        rise_uv = abs(smoothed.value(point) - smoothed.value(start))
        return bool(rise_uv > spreads * smoothed.spread_uv(point.level, lag_ms))

    troughs, peaks = span(*search.trough_ms), span(*search.peak_ms)
    top = prominent(1, peaks)
    if top is not None:
        troughs = range(troughs.start, min(troughs.stop, top))
    bottom = prominent(-1, troughs)
    if bottom is None and top is not None and troughs:
        # A later, deeper trough robs this one of no prominence, but a noisy start may.
        bottom = troughs.start + int(np.argmin(trace[troughs]))

    notes, trough, peak = [], None, None
    if bottom is not None and trace[bottom] < 0:
        trough = smoothed.refine(bottom, -1, -trace[bottom], troughs)
    if trough is None or not stands_out(Point(trough.index, level), None, _TROUGH_SPREADS):
        trough = None
        notes.append(f"no {search.trough}: no trough stands out of the noise")
    else:
        late = time_ms[trough.index] > search.late_ms
        if -smoothed.value(trough) < size_uv * (search.late_share if late else search.least_share):
            trough = None
            notes.append(f"no {search.trough}: only a slight dip, as after a dim flash")

    start = trough and Point(trough.index, level)
    if top is not None and trace[top] > smoothed.value(start):
        peaks = range(max(peaks.start, trough.index + 1 if trough else 0), peaks.stop)
        if peaks and stands_out(Point(top, level), start, _PEAK_SPREADS):
            peak = smoothed.refine(top, 1, trace[top] - smoothed.value(start), peaks)
    if peak is None:
        notes.append(f"no {search.peak}: no peak stands out of the noise")
    elif trough is None:
        notes.append(f"{search.peak} measured from the baseline")
    return trough and smoothed.wave(trough, None), peak and smoothed.wave(peak, trough), notes
