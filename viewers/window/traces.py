"""The scrolling traces: a lane for each channel, with the cleaned signal over the raw one."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from viewers.snapshot import ChannelState, Event, Floats, Samples, Traces
from viewers.window import theme

SPANS_S = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_SCALES = (1e-3, 1e9)
# A lane is 1 high, and its centre plus or minus the scale fills this much of each half.
_FILL = 0.46
_HEADROOM = 0.06
_MOST_MARKS = 200


def envelope(
    samples: Samples, rows: Sequence[int], end_frame: int, frames: int, columns: int
) -> tuple[Floats, Floats]:
    """The last `frames` of some rows, as the least and greatest value in each column of pixels.

    Returns each point's frame, and the values with NaN where there is none. Columns begin at
    fixed frames, so that a trace does not shimmer as it scrolls.
    """
    step = math.ceil(frames / columns)
    step = 1 if step <= 2 else step
    end = end_frame // step * step
    count = max(0, min(frames, samples.shape[1] - (end_frame - end))) // step
    stop = samples.shape[1] - (end_frame - end)
    block = samples[rows, stop - count * step : stop]
    starts = np.arange(count) * step
    if step > 1 and count:
        low, high = (ufunc.reduceat(block, starts, axis=1) for ufunc in (np.fmin, np.fmax))
        # A rising column goes from low to high, so that a smooth wave is drawn as a smooth line.
        rising = block[:, ::step] <= block[:, step - 1 :: step]
        pairs = np.where(rising, low, high), np.where(rising, high, low)
        block = np.stack(pairs, axis=2).reshape(len(rows), 2 * count)
        starts = np.repeat(starts, 2) + np.tile([0, step // 2], count)
    values = block.astype(np.float64)
    values[~np.isfinite(values)] = np.nan
    return starts + float(end - count * step), values


def _centred(values: Floats) -> Floats:
    """Take each row's mean away, since an electrode's offset is far larger than any ERG."""
    known = np.maximum(np.isfinite(values).sum(axis=1), 1)
    return np.asarray(values - (np.nansum(values, axis=1) / known)[:, None])


def _reach(values: Floats) -> float:
    """How far a typical live row swings, so that one loose electrode does not set the scale."""
    reaches = np.fmax.reduce(np.abs(values), axis=1, initial=0.0)
    reaches = np.sort(reaches[reaches > 0])
    return float(reaches[len(reaches) * 2 // 3]) if len(reaches) else 0.0


class _Marks(pg.GraphicsObject):  # type: ignore[misc]
    """Triggers, masks and gaps, as one item however many there are."""

    def __init__(self) -> None:
        super().__init__()
        self.spans: list[tuple[float, float, Event]] = []
        self._area = QRectF()

    def show_spans(self, spans: list[tuple[float, float, Event]], area: QRectF) -> None:
        if area != self._area:
            self.prepareGeometryChange()
        self.spans, self._area = spans, area
        self.update()

    def boundingRect(self) -> QRectF:
        return self._area

    def paint(self, painter: QPainter, *_: Any) -> None:
        to_pixels = painter.transform()
        area = to_pixels.mapRect(self._area)
        painter.resetTransform()
        painter.setFont(theme.font(10))
        masked_to = labelled_to = area.left()
        for from_ms, to_ms, event in self.spans:
            left, right = (to_pixels.map(QPointF(ms, 0)).x() for ms in (from_ms, to_ms))
            colour = {"flash": theme.FLASH, "cue": theme.MUTED, "gap": theme.BAD}[event.kind]
            start = max(left, masked_to)
            if right > start:
                shade = QRectF(start, area.top(), right - start, area.height())
                painter.fillRect(shade, theme.faded(colour, 0.09))
                masked_to = right
            style = Qt.PenStyle.DotLine if event.kind == "cue" else Qt.PenStyle.SolidLine
            painter.setPen(pg.mkPen(theme.faded(colour, 0.6), style=style))
            painter.drawLine(QLineF(left, area.top(), left, area.bottom()))
            if left >= labelled_to:
                label = theme.shorten(event.label, 20)
                painter.setPen(pg.mkPen(colour))
                painter.drawText(QPointF(left + 4, area.top() + 11), label)
                labelled_to = left + 8 + painter.fontMetrics().horizontalAdvance(label)


class TracePanel(theme.Panel):
    """`scale` is the height of half a lane in µV. It follows the signal until the user sets it."""

    def __init__(self) -> None:
        super().__init__("Signal")
        self.scale = 100.0
        self.automatic = True
        self.span_s = 4.0
        self._scale_text = theme.Text(role="muted", elastic=True)
        self.top.addWidget(self._scale_text, 1)
        self._keys = [
            self.add_key("━ raw", theme.MUTED),
            self.add_key("━ cleaned", theme.channel_colour(0)),
            self.add_key("▌flash and mask", theme.FLASH),
        ]
        self.plot = self.add_plot("ms", "µV")
        self.marks = _Marks()
        self.raw = pg.PlotCurveItem(pen=theme.RAW, connect="finite")
        self.plot.addItem(self.raw)
        self.plot.addItem(self.marks)
        self.curves: list[Any] = []
        self._layout: object = None
        self._too_large_since: int | None = None

    def zoom(self, larger: bool) -> None:
        """Step the scale, and stop it from following the signal."""
        self.automatic = False
        scale = theme.round_up(self.scale * (0.39 if larger else 1.1))
        self.scale = min(max(scale, _SCALES[0]), _SCALES[1])

    def stretch(self, steps: int) -> None:
        """Step the length of time shown."""
        index = SPANS_S.index(self.span_s) + steps
        self.span_s = SPANS_S[min(max(index, 0), len(SPANS_S) - 1)]

    def draw(self, traces: Traces, channels: Sequence[ChannelState], shown: Sequence[int]) -> None:
        frames = max(2, round(self.span_s * traces.rate_hz))
        size = (traces.end_frame, frames, max(100, self.plot.width() - 80))
        at, cleaned = envelope(traces.cleaned, shown, *size)
        cleaned = _centred(cleaned)
        raw_at, raw = at[:0], np.empty((0, 0))
        if traces.raw is not None:
            rows = [channel for channel in shown if channel < len(traces.raw)]
            raw_at, raw = envelope(traces.raw, rows, *size)
            raw = _centred(raw)
        if self.automatic:
            voltages = np.array([channels[channel].unit == "µV" for channel in shown], bool)
            voltages |= ~voltages.any()
            self._follow(traces, _reach(cleaned[voltages]), _reach(raw[voltages[: len(raw)]]))
        self._lay_out([channels[channel] for channel in shown], shown)
        for key in self._keys:
            key.setVisible(traces.raw is not None)

        def to_ms(frame: Any) -> Any:
            return (frame - traces.end_frame) * 1e3 / traces.rate_hz

        for curve, values in zip(self.curves, self._into_lanes(cleaned), strict=True):
            curve.setData(to_ms(at), values, connect="finite")
        # All the raw lanes are one curve, which a NaN breaks after each lane.
        lanes = np.column_stack([self._into_lanes(raw), np.full(len(raw), np.nan)])
        times_ms = np.tile(np.append(to_ms(raw_at), 0.0), len(raw))
        self.raw.setData(times_ms, lanes.ravel(), connect="finite")
        events = [e for e in traces.events if e.frame + e.frames >= traces.end_frame - frames]
        self.marks.show_spans(
            [(to_ms(e.frame), to_ms(e.frame + e.frames), e) for e in events[-_MOST_MARKS:]],
            self.plot.viewRect(),
        )

    def _into_lanes(self, values: Floats) -> Floats:
        lanes = np.clip(values * (_FILL / self.scale), -0.49, 0.49)
        return np.asarray(lanes - np.arange(len(values))[:, None])

    def _follow(self, traces: Traces, cleaned: float, raw: float) -> None:
        """Grow at once and shrink after a while. Huge hum is cut off, to keep the ERG legible."""
        reach = max(cleaned, min(raw, 4 * cleaned))
        if reach == 0:
            return
        wanted = theme.round_up(min(max(0.9 * reach, _SCALES[0]), _SCALES[1]))
        if wanted >= self.scale or self._too_large_since is None:
            self._too_large_since = traces.end_frame
        waited_s = abs(traces.end_frame - self._too_large_since) / traces.rate_hz
        if wanted > self.scale or waited_s > 2.0 or wanted < self.scale / 10:
            self.scale = wanted

    def _lay_out(self, channels: list[ChannelState], shown: Sequence[int]) -> None:
        """Redo the axes, but only on a change, because they are slow to draw."""
        names = [(channel.label, channel.unit) for channel in channels]
        roomy = self.plot.height() > 75 * len(shown)
        layout = (names, tuple(shown), self.scale, self.automatic, self.span_s, roomy)
        if layout == self._layout:
            return
        self._layout = layout
        while len(self.curves) > len(shown):
            self.plot.removeItem(self.curves.pop())
        while len(self.curves) < len(shown):
            self.curves.append(pg.PlotCurveItem())
            self.plot.addItem(self.curves[-1])
        ticks: list[tuple[float, str]] = []
        for lane, (channel, (label, unit)) in enumerate(zip(shown, names, strict=True)):
            self.curves[lane].setPen(theme.channel_colour(channel))
            name = theme.shorten(label, 14)
            ticks.append((-lane, name if unit in ("µV", "") else f"{name} ({unit[:8]})"))
            if roomy:
                half = self.scale / 2
                ticks += [(-lane + _FILL / 2, f"+{half:g}"), (-lane - _FILL / 2, f"−{half:g}")]
        axis = self.plot.getAxis("left")
        axis.setTicks([ticks])
        axis.setStyle(textFillLimits=[(0, 2.0)])
        metrics = self._scale_text.fontMetrics()
        axis.setWidth(30 + max((metrics.horizontalAdvance(text) for _, text in ticks), default=0))
        lanes = max(1, len(shown))
        heights = (0.5 - lanes, 0.5 + _HEADROOM * lanes)
        self.plot.setRange(xRange=(-1e3 * self.span_s, 0), yRange=heights, padding=0)
        mode = ", automatic" if self.automatic else ""
        self._scale_text.setText(f"±{self.scale:g} µV a lane{mode}")
