"""Finds the troughs and the peak of a response to one flash or one reversal.

The noise decides once whether there is a response. If there is, each wave is taken wherever the
trace turns, and the noise only says whether it is doubtful. So no measure changes its meaning
with the noise.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal, special

from stream_filters.erg.average import BASELINE_MS, Average
from stream_filters.erg.kinds import Kind, title
from stream_filters.erg.wave import SURE_SPREADS, Point, Smoothed, Wave
from stream_filters.stage import Floats

_FALSE_ALARM = 0.0005
_LEAST_FREEDOM = 40.0  # With less, a short stretch would hide real, weak responses.
_TURN_SPREADS = 2.0  # In standard deviations that noise gives to a difference.
_PINK_GAIN = 4.0  # Two octaves down, for doubt where nothing shows the slow noise.

# As shares of the whole response.
_LEAST_TROUGH = 0.03
_LEAST_TURN = 0.05
_HIGH = 0.2
# A dim flash's b-wave often starts from a small, late dip that is no a-wave.
_LATE_DIP_MS, _LATE_DIP = 30.0, 0.25

_LOW_PEAK_MS = 75.0  # Into the peak's window; later ripples on a slow recovery are no peak.
_NARROWEST_PEAK_MS = 6.0  # An OP is narrower.
_FALLEN = 0.7  # Of a peak's height.
_SHORTEST_RESPONSE_MS = 60.0  # Denser flashes overlap anyway, as in a multifocal sequence.

Marks = Mapping[str, float | None]
"""A researcher's marks: each named wave's time in ms, or None to remove the wave."""


class Found(NamedTuple):
    """The waves by name, what the peak counts from, and what a reader should know."""

    waves: dict[str, Wave | None]
    peak_from: str | None
    notes: list[str]


def find_waves(
    average: Average, kind: Kind, marks: Marks, wants_last: bool = True, expects_last: bool = True
) -> Found:
    """The late trough is sought if it is wanted, and its absence is noted if it is expected."""
    names = kind.waves
    end_ms = kind.windows_ms[names[1]][1]
    if np.count_nonzero((average.time_ms >= 0) & (average.time_ms < end_ms)) < 4:
        return Found(dict.fromkeys(names), None, ["too few samples follow the flash"])
    finder = _Finder(average, kind)
    smoothed, notes = finder.smoothed, finder.notes

    def marked(name: str, found: Point | None) -> Point | None:
        if name not in marks:
            return found
        ms = marks[name]
        return None if ms is None else Point(int(np.abs(average.time_ms - ms).argmin()), 0)

    def wave(name: str, point: Point | None, start: Point | None, sign: int) -> Wave | None:
        is_expected = expects_last or name in names[:2]
        if point is None:
            if is_expected and name not in marks:
                shape = "peak" if sign > 0 else "trough"
                notes.append(f"no {title(name)}: no {shape} stands out of the noise")
            return None
        found = smoothed.wave(point, start, sign)
        if name in marks:
            return replace(found, by_hand=True)
        if found.uv <= 0:
            if is_expected:
                notes.append(f"no {title(name)}: it stays on the other side of the baseline")
            return None
        return replace(found, doubtful=finder.is_doubtful(point, start, sign))

    peak = marked(names[1], finder.peak())
    trough = marked(names[0], finder.trough(peak))
    if trough and peak and trough.index >= peak.index:
        notes.append(f"the {title(names[0])} is marked after the {title(names[1])}")
    start = trough if trough and peak and trough.index < peak.index else None
    first = wave(names[0], trough, None, -1)
    if trough and first and not first.by_hand and finder.is_dip(trough.index):
        first = None
        notes.append("no a-wave: only a slight dip, as after a dim flash")
    waves = [first, wave(names[1], peak, start, 1)]
    if peak and not start:
        notes.append(f"{title(names[1])} measured from the baseline")
    for name in names[2:]:
        last = marked(name, finder.last(peak) if peak and wants_last else None)
        if kind.last_from_peak and not waves[1]:
            last = None
        tells = last or (peak and wants_last)
        waves.append(wave(name, last, peak if kind.last_from_peak else None, -1) if tells else None)
    peak_from = ("trough" if start else "baseline") if waves[1] else None
    return Found(dict(zip(names, waves, strict=True)), peak_from, notes)


class _Finder:
    """Finds the waves on one moderately smoothed trace, and then refines each by itself."""

    def __init__(self, average: Average, kind: Kind) -> None:
        self.smoothed, self._kind = Smoothed(average), kind
        self.notes: list[str] = []
        time_ms = average.time_ms
        if average.next_flash_ms and average.next_flash_ms > _SHORTEST_RESPONSE_MS:
            time_ms = time_ms[time_ms < average.next_flash_ms]
        self._time_ms = time_ms
        windows = list(kind.windows_ms.values())
        self._troughs, self._peaks, *self._lasts = (
            range(*np.searchsorted(time_ms, span_ms)) for span_ms in windows
        )
        first_ms, last_ms = windows[1]
        self._low_peak_ms = max(first_ms + _LOW_PEAK_MS, (first_ms + last_ms) / 2)
        end_ms = max(last for _, last in windows)
        self._response = range(*np.searchsorted(time_ms, (0, end_ms)))
        self.size_uv = float(np.ptp(self.smoothed.traces[-1][self._response]))
        self._level = self.smoothed.level_for(self.size_uv, widest_ms=max(4.0, first_ms / 4))
        self._trace = trace = self.smoothed.traces[self._level][: len(time_ms)]
        self._turn_uv = _TURN_SPREADS * self.smoothed.spread_uv(self._level, 10)
        # The search picks the best of all pairs of a trough and a peak.
        places = max(2.0, (last_ms - first_ms) / self.smoothed.resolution_ms(self._level))
        # And one stretch before the flash tells the noise's size only roughly.
        freedom = np.inf
        if not self.smoothed.has_parts and time_ms[0] <= -5:
            freedom = max(_LEAST_FREEDOM, -time_ms[0] / self.smoothed.resolution_ms(self._level))
        self._response_spreads = -special.stdtrit(freedom, _FALSE_ALARM / places**2)

        # Drift, and hum that is locked to the flashes, are alike in all sweeps and so escape
        # their scatter. Both show outside the response, unless another response is there.
        whole = slice(self._response.stop * 2 - self._response.start)
        self._drift_uv_per_ms = _slope(time_ms[whole], trace[whole])
        self._least_spread_uv = 0.0
        self._outside: list[Floats] = []
        self._after: list[Floats] = []
        before = trace[(time_ms >= -45) & (time_ms <= -5)]
        if average.next_flash_ms is None:
            if len(before) >= 5:
                self._least_spread_uv = np.sqrt(2) * signal.detrend(before).std()
                self._outside.append(trace[time_ms <= 0])
            if len(after := trace[whole][self._response.stop :]) >= 5:
                self._after.append(signal.detrend(after))

    def peak(self) -> Point | None:
        """The peak, if it shows that there is a response."""
        top = self._top()
        if top is None:
            return None
        bottom = self._bottom(top)
        # A dip that is no wave cannot vouch for a peak that stays near the baseline.
        starts = [None] if bottom is None or self.is_dip(bottom) else [None, bottom]
        spreads = max(self._spreads(top, 1, start) for start in starts)
        if self._kind.last_from_peak and (last := self._last(top)) is not None:
            # The rise and the fall together: a drift takes from one what it adds to the other.
            sides_uv = self._trace[self._troughs.start : top].min(initial=self._trace[top])
            height_uv = self._trace[top] - (sides_uv + self._trace[last]) / 2
            lag_ms = self._time_ms[last] - self._time_ms[top]
            spreads = max(spreads, height_uv / (np.sqrt(0.75) * self._spread_uv(lag_ms)))
        if spreads < self._response_spreads:
            return None
        span = range(max(self._peaks.start, (bottom or 0) + 1), self._peaks.stop)
        rise_uv = self._trace[top] - (0 if bottom is None else self._trace[bottom])
        return self.smoothed.refine(top, 1, rise_uv, span)

    def trough(self, peak: Point | None) -> Point | None:
        """The trough before a peak. With no peak to vouch for it, it must show the response."""
        span = self._troughs
        if peak is None:
            bottom = self._most_prominent(*self._turns(-1, span, self._turn_uv)[:2])
            if bottom is None or self._spreads(bottom, -1, None) < self._response_spreads:
                return None
        else:
            span = range(span.start, min(span.stop, peak.index))
            if (bottom := self._bottom(peak.index)) is None:
                return None
        return self.smoothed.refine(bottom, -1, abs(self._trace[bottom]), span)

    def last(self, peak: Point) -> Point | None:
        if (last := self._last(peak.index)) is None:
            return None
        span = range(max(self._lasts[0].start, peak.index + 1), self._lasts[0].stop)
        from_uv = self._trace[peak.index] * self._kind.last_from_peak
        return self.smoothed.refine(last, -1, abs(from_uv - self._trace[last]), span)

    def is_dip(self, bottom: int) -> bool:
        is_late = self._kind.name == "flash" and self._time_ms[bottom] > _LATE_DIP_MS
        return bool(is_late and -self._trace[bottom] < _LATE_DIP * self.size_uv)

    def is_doubtful(self, point: Point, start: Point | None, sign: int) -> bool:
        """Whether noise of the wave's own time scale, slow or fast, could be much of it."""
        from_ms = self._time_ms[start.index] if start else -BASELINE_MS / 2
        lag = max(1, round((self.smoothed.time_ms[point.index] - from_ms) / self.smoothed.step_ms))
        spreads_uv = [
            self._spread_uv(lag * self.smoothed.step_ms, 1 if self._outside else _PINK_GAIN)
        ]
        # What follows the response may be its slow tail, which is small only beside the peak.
        for stretch in self._outside + self._after * (sign > 0):
            seen = min(lag, len(stretch) * 3 // 4)
            steps = stretch[seen:] - stretch[:-seen]
            spreads_uv.append(float(np.sqrt(np.mean(steps**2) * lag / seen)))
        rise_uv = sign * (self.smoothed.value(point) - self.smoothed.value(start))
        return bool(rise_uv < SURE_SPREADS * max(spreads_uv))

    def _top(self) -> int | None:
        """The trace's summit, or else its most prominent peak, as in a negative ERG."""
        if self._kind.last_from_peak and self._lasts:  # The fall after it will tell if it is real.
            turns = self._turns(1, self._peaks, 0)[0]
            return int(turns[np.argmax(self._trace[turns])]) if len(turns) else None
        turns, prominences, widths = self._turns(1, self._peaks, self._turn_uv)
        for turn in turns[widths * self.smoothed.step_ms > _NARROWEST_PEAK_MS]:
            if (late := self._artefact_after(turn)) is not None:
                self.notes.append(
                    f"the larger deflection at {self._time_ms[late]:.0f} ms is taken as an artefact"
                )
                return int(turn)
        levels = self._trace[turns]
        high = levels > _HIGH * self.size_uv
        # The summit counts even where the trace ends before it has fallen far.
        summit = high & (levels == self._trace[self._peaks.start :].max(initial=0))
        if summit.any():
            return int(turns[summit][0])
        early = self._time_ms[turns] < self._low_peak_ms
        return self._most_prominent(turns[high | early], prominences[high | early])

    def _artefact_after(self, turn: int) -> int | None:
        """A higher point after a whole, plain response, which has gone down, up and down again."""
        after = self._trace[turn : self._peaks.stop]
        late, bottom = int(np.argmax(after)), self._bottom(turn)
        if bottom is None or not 0 < _FALLEN * after[0] > after[: late + 1].min():
            return None
        # A ripple on the baseline, before the true peak or after it, is no such response.
        if after[0] < max(self._trace[bottom:turn].max(), -self._trace[bottom] / 2):
            return None
        waves = self._spreads(bottom, -1, None), self._spreads(turn, 1, bottom)
        return turn + late if min(waves) > self._response_spreads else None

    def _bottom(self, top: int) -> int | None:
        """The lowest turn before a peak. On a rising drift it may lie above the baseline."""
        span = range(self._troughs.start, min(self._troughs.stop, top))
        turns, depths, _ = self._turns(-1, span, 0, stop=top + 1)
        levels = self._trace[turns]
        # A notch between the wavelets of a rising edge is higher than it is deep.
        plain = (depths > levels) & (np.maximum(depths, -levels) > _LEAST_TROUGH * self.size_uv)
        return int(turns[plain][np.argmin(levels[plain])]) if plain.any() else None

    def _last(self, top: int) -> int | None:
        for span in self._lasts:
            turns, _, _ = self._turns(-1, range(max(span.start, top), span.stop), 0)
            if len(turns):
                return int(turns[np.argmin(self._trace[turns])])
        return None

    def _turns(
        self, sign: int, span: range, least_uv: float, stop: int | None = None
    ) -> tuple[NDArray[np.intp], Floats, Floats]:
        """The peaks or troughs in a span, with their prominences and their widths in samples."""
        start = self._response.start
        turns, found = signal.find_peaks(
            sign * self._trace[start:stop], prominence=max(least_uv, 1e-9 * self.size_uv), width=0
        )
        inside = (turns + start >= span.start) & (turns + start < span.stop)
        return turns[inside] + start, found["prominences"][inside], found["widths"][inside]

    def _most_prominent(self, turns: NDArray[np.intp], prominences: Floats) -> int | None:
        real = prominences.max(initial=0) > _LEAST_TURN * self.size_uv
        return int(turns[np.argmax(prominences)]) if real else None

    def _spread_uv(self, lag_ms: float, slow_gain: float = 1.0) -> float:
        spread_uv = self.smoothed.spread_uv(self._level, lag_ms, slow_gain)
        return max(spread_uv, self._least_spread_uv, 1e-12)

    def _spreads(self, index: int, sign: int, start: int | None) -> float:
        """How far a wave stands out of the noise, less what the drift explains."""
        from_ms, from_uv = -BASELINE_MS / 2, 0.0
        if start is not None:
            from_ms, from_uv = self._time_ms[start], self._trace[start]
        lag_ms = self._time_ms[index] - from_ms
        rise_uv = sign * (self._trace[index] - from_uv)
        rise_uv -= max(0, sign * self._drift_uv_per_ms * lag_ms)
        # A baseline of many samples adds less noise than a second extreme does.
        steady = start is None and self._time_ms[0] <= -5
        return float(rise_uv / self._spread_uv(lag_ms) * np.sqrt(1.5 if steady else 1))


def _slope(time_ms: Floats, trace_uv: Floats) -> float:
    """The median slope over half a trace, which neither a wave nor a blink moves much."""
    half = len(time_ms) // 2
    return float(np.median((trace_uv[half:] - trace_uv[:-half]) / (time_ms[half] - time_ms[0])))
