"""The spectrum before and after cleaning, averaged over the channels on show."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg

from stream_filters.model.snapshot import Floats, Samples, Traces
from viewers.window import theme

_TOP_HZ = 500.0
_SEGMENT_S = 1.0
_SEGMENTS = 5
_FLOOR = 1e-4
_MOST_VALUES = 1 << 17


def density(samples: Samples, rows: Sequence[int], rate_hz: float) -> tuple[Floats, Floats]:
    """Frequencies, and the amplitude density in µV/√Hz of the latest seconds, by Welch's method.

    Segments that are flat or hold a lost sample are left out. With none left, so is the result.
    """
    length = max(16, round(_SEGMENT_S * rate_hz))
    if samples.shape[1] < length or not rows:
        return np.empty(0), np.empty(0)
    segments = min(max(_MOST_VALUES // (length * len(rows)), 1), _SEGMENTS)
    recent = samples[rows, -(length + (segments - 1) * (length // 2)) :]
    windows = np.lib.stride_tricks.sliding_window_view(recent, length, axis=1)
    pieces = windows[:, :: -(length // 2)].reshape(-1, length).astype(np.float64)
    pieces = pieces[np.isfinite(pieces).all(axis=1)]
    pieces = pieces[np.ptp(pieces, axis=1) > 0]
    if not len(pieces):
        return np.empty(0), np.empty(0)
    taper = np.hanning(length + 1)[:-1]
    spectra = np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * taper)
    power = 2 * np.mean(np.abs(spectra) ** 2, axis=0) / (rate_hz * np.sum(taper**2))
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz).astype(np.float64)
    band = (frequencies_hz > 0) & (frequencies_hz <= _TOP_HZ)
    return frequencies_hz[band], np.sqrt(power[band])


class SpectrumPanel(theme.Panel):
    """The height is logarithmic, and its range moves only by whole decades."""

    def __init__(self) -> None:
        super().__init__("Spectrum")
        self.top.addStretch()
        self._keys = [self.add_key("┅ before", theme.MUTED), self.add_key("━ after", theme.GOOD)]
        self.plot = self.add_plot("Hz", "µV/√Hz")
        self.plot.getAxis("left").setWidth(52)
        self.before = pg.PlotCurveItem(pen=pg.mkPen(theme.MUTED, dash=[2, 1]), antialias=True)
        self.after = pg.PlotCurveItem(pen=theme.GOOD, antialias=True)
        self.plot.addItem(self.before)
        self.plot.addItem(self.after)
        self._range: tuple[float, int, int] | None = None
        self._set_range(_TOP_HZ, -1, 2)

    def clear(self) -> None:
        for curve in self.before, self.after:
            if len(curve.getData()[0]):
                curve.setData([], [])

    def draw(self, traces: Traces, shown: Sequence[int]) -> None:
        raw = traces.raw
        # Both curves are of the same channels: those that the filters added have no "before".
        paired = [] if raw is None else [channel for channel in shown if channel < len(raw)]
        levels = []
        for curve, samples, rows in (
            (self.before, traces.cleaned if raw is None else raw, paired),
            (self.after, traces.cleaned, paired or shown),
        ):
            frequencies_hz, amplitudes = density(samples, rows, traces.rate_hz)
            levels.append(np.log10(np.maximum(amplitudes, _FLOOR)))
            curve.setData(frequencies_hz, levels[-1])
        self.after.setPen(theme.lit(theme.GOOD))
        self._keys[1].set_colour(theme.lit(theme.GOOD))
        for key in self._keys:
            key.setVisible(raw is not None)
        if len(both := np.concatenate(levels)):
            low = int(np.floor(np.percentile(both, 5)))
            high = max(int(np.ceil(both.max())), low + 2)
            self._set_range(min(_TOP_HZ, traces.rate_hz / 2), low, high)

    def _set_range(self, top_hz: float, low: int, high: int) -> None:
        if self._range is not None:
            old_hz, old_low, old_high = self._range
            if abs(old_hz - top_hz) < 1 and 0 <= low - old_low <= 1 and 0 <= old_high - high <= 1:
                return
        self._range = (top_hz, low, high)
        ticks = [(power, f"{10.0**power:g}") for power in range(low, high + 1)]
        self.plot.getAxis("left").setTicks([ticks])
        self.plot.setRange(xRange=(0, top_hz * 1.04), yRange=(low - 0.15, high + 0.15), padding=0)
