"""The scrolling traces: a lane for each channel, with the cleaned signal over the raw one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPen

from stream_filters.model.snapshot import ChannelState, Samples, TraceMark, Traces
from viewers.window import raster, theme

SPANS_S = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_SCALES = (1e-3, 1e9)
_FINE_STEPS = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)
_SHRINK_AFTER_S = 2.0
_LABELS_PX = 16
_ROOMY_PX = 70
_CROWDED = 30
_MOST_MARKS = 400
_MARK_COLOURS = {"flash": theme.FLASH, "cue": theme.MUTED, "gap": theme.BAD}
# The picture's colours: the background, the raw traces, then one for each lane.
_RAW, _FIRST_LANE = 1, 2


def _typical(sizes: Samples) -> float:
    """The size of a large live row, but not the largest: a loose electrode sets no scale."""
    sizes = np.sort(sizes[(sizes > 0) & np.isfinite(sizes)])
    return float(sizes[len(sizes) * 2 // 3]) if len(sizes) else 0.0


def _reach(cleaned: Samples, raw: Samples) -> float:
    """The scale that fits the traces. Huge hum is cut off, to keep the ERG legible."""
    peaks = _typical(np.fmax.reduce(np.abs(cleaned), axis=(0, 2)))
    # The raw trace's peaks are blinks on top of the hum, so its mean size is the guide.
    known = np.isfinite(raw)
    sums = np.abs(raw).sum(axis=(0, 2), where=known, dtype=np.float64)
    hum = 2 * _typical(sums / np.maximum(known.sum(axis=(0, 2)), 1))
    return max(peaks, min(hum, 4 * peaks))


class _Canvas(pg.GraphicsObject):  # type: ignore[misc]
    """The picture of the traces, with the triggers, masks and gaps as spans in ms."""

    def __init__(self) -> None:
        super().__init__()
        self.picture = QImage()
        self.spans: list[tuple[float, float, TraceMark]] = []
        self._area = QRectF()

    def set_area(self, area: QRectF) -> None:
        self.prepareGeometryChange()
        self._area = area

    def boundingRect(self) -> QRectF:
        return self._area

    def paint(self, painter: QPainter, *_: Any) -> None:
        to_pixels = painter.transform()
        area = to_pixels.mapRect(self._area)
        painter.resetTransform()
        painter.drawImage(area.topLeft().toPoint(), self.picture)
        painter.setFont(theme.font(10))
        shaded_to = labelled_to = area.left()
        # Flicker's lines would hide the traces, so they shrink to ticks below the labels.
        crowded = len(self.spans) > _CROWDED
        top = area.top() + crowded * (_LABELS_PX - 2)
        for from_ms, to_ms, event in self.spans:
            left, right = (to_pixels.map(QPointF(ms, 0)).x() for ms in (from_ms, to_ms))
            colour = _MARK_COLOURS[event.kind]
            if right > (start := max(left, shaded_to)):
                shade = QRectF(start, area.top(), right - start, area.height())
                painter.fillRect(shade, theme.faded(colour, 0.08))
                shaded_to = right
            style = Qt.PenStyle.DotLine if event.kind == "cue" else Qt.PenStyle.SolidLine
            painter.setPen(QPen(theme.faded(colour, 0.6), 1, style))
            bottom = top + 6 if crowded and event.kind != "gap" else area.bottom()
            painter.drawLine(QLineF(left, top, left, bottom))
            if left >= labelled_to:
                label = theme.shorten(event.label, 20)
                painter.setPen(QColor(colour))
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
        self.plot.setXRange(-1e3 * self.span_s, 0, padding=0)
        self.plot.getAxis("left").setTicks([[]])
        self.canvas = _Canvas()
        self.plot.addItem(self.canvas)
        self._layout: object = None
        self._fitted_at = 0

    def clear(self) -> None:
        if not self.canvas.picture.isNull():
            self.canvas.picture, self.canvas.spans = QImage(), []
            self.canvas.update()

    def zoom(self, larger: bool) -> None:
        """Step the scale, and stop it from following the signal."""
        self.automatic = False
        scale = theme.round_up(self.scale * (0.4 if larger else 1.1))
        self.scale = min(max(scale, _SCALES[0]), _SCALES[1])

    def stretch(self, steps: int) -> None:
        """Step the length of time shown."""
        index = SPANS_S.index(self.span_s) + steps
        self.span_s = SPANS_S[min(max(index, 0), len(SPANS_S) - 1)]

    def draw(self, traces: Traces, channels: Sequence[ChannelState], shown: Sequence[int]) -> None:
        box, dots = self.plot.getViewBox(), self.devicePixelRatioF()
        width, height = (max(50, round(size * dots)) for size in (box.width(), box.height()))
        size = (traces.end_frame, max(2, round(self.span_s * traces.rate_hz)), width)
        cleaned = raster.centred(raster.envelope(traces.cleaned, shown, *size))
        raw = cleaned[:, :0]
        if traces.raw is not None:
            rows = [channel for channel in shown if channel < len(traces.raw)]
            raw = raster.centred(raster.envelope(traces.raw, rows, *size))
        roomy = height > _ROOMY_PX * dots * len(shown)
        if self.automatic:
            voltages = np.array([channels[channel].unit == "µV" for channel in shown], bool)
            voltages |= ~voltages.any()
            reach = _reach(cleaned[:, voltages], raw[:, voltages[: raw.shape[1]]])
            # In narrow lanes it is better to cut the peaks off than to flatten the rest.
            self._follow(traces, reach if roomy else 0.6 * reach)

        edges = np.linspace(_LABELS_PX * dots, height, len(shown) + 1).round().astype(int)
        pixels = np.zeros((height, width), np.uint8)
        for lane in range(len(shown)):
            rows_of_lane = pixels[edges[lane] : edges[lane + 1]]
            if lane < raw.shape[1]:
                raster.fill(rows_of_lane, raw[:, lane], self.scale, _RAW, 1)
            thickness = round(dots * (1.5 if roomy else 1))
            raster.fill(rows_of_lane, cleaned[:, lane], self.scale, _FIRST_LANE + lane, thickness)
        picture = QImage(pixels.data, width, height, width, QImage.Format.Format_Indexed8)
        colours = [theme.PANEL, theme.RAW, *map(theme.channel_colour, shown)]
        picture.setColorTable([QColor(colour).rgb() for colour in colours])
        self.canvas.picture = picture.convertToFormat(QImage.Format.Format_RGB32)
        self.canvas.picture.setDevicePixelRatio(dots)

        ms, end = 1e3 / traces.rate_hz, traces.end_frame
        events = [event for event in traces.events if event.frame + event.frames >= end - size[1]]
        self.canvas.spans = [
            ((event.frame - end) * ms, (event.frame + event.frames - end) * ms, event)
            for event in events[-_MOST_MARKS:]
        ]
        self.canvas.update()
        names = [_name(channels[channel]) for channel in shown]
        self._lay_out(names, (1 - edges / height).tolist(), roomy, traces.raw is not None)

    def _follow(self, traces: Traces, reach: float) -> None:
        """Grow at once, and shrink after a while."""
        if reach == 0:
            return
        wanted = theme.round_up(min(max(reach, _SCALES[0]), _SCALES[1]), _FINE_STEPS)
        if wanted > 0.7 * self.scale:
            self.scale, self._fitted_at = max(wanted, self.scale), traces.end_frame
        elif abs(traces.end_frame - self._fitted_at) > _SHRINK_AFTER_S * traces.rate_hz or (
            wanted < self.scale / 10
        ):
            self.scale = wanted

    def _lay_out(self, names: list[str], edges: list[float], roomy: bool, has_raw: bool) -> None:
        """Redo the axes, but only on a change, because they are slow to draw."""
        layout = (
            theme.is_dark,
            names,
            edges,
            roomy,
            has_raw,
            self.scale,
            self.automatic,
            self.span_s,
        )
        if layout == self._layout:
            return
        self._layout = layout
        self._keys[1].set_colour(theme.channel_colour(0))
        for key in self._keys:
            key.setVisible(has_raw)
        ticks: list[tuple[float, str]] = []
        lane_px = self.plot.getViewBox().height() * (edges[0] - edges[-1]) / max(1, len(names))
        for lane in range(0, len(names), int(11 / max(lane_px, 1)) + 1):
            middle, half = (edges[lane] + edges[lane + 1]) / 2, (edges[lane] - edges[lane + 1]) / 4
            ticks.append((middle, names[lane]))
            if roomy:
                size = self.scale / 2
                ticks += [(middle + half, f"+{size:g}"), (middle - half, f"−{size:g}")]
        axis = self.plot.getAxis("left")
        axis.setTicks([ticks])
        metrics = self._scale_text.fontMetrics()
        widest = max(metrics.horizontalAdvance(text) for text in ["+1000", *dict(ticks).values()])
        axis.setWidth(24 + widest)
        area = QRectF(-1e3 * self.span_s, 0, 1e3 * self.span_s, 1)
        self.plot.setRange(area, padding=0)
        self.canvas.set_area(area)
        mode = ", automatic" if self.automatic else ""
        self._scale_text.setText(f"±{self.scale:g} µV a lane{mode}")


def _name(channel: ChannelState) -> str:
    name = theme.shorten(channel.label, 14)
    return (
        name if channel.unit == "µV" else f"{name} ({theme.shorten(channel.unit or 'no unit', 8)})"
    )
