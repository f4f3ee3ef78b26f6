"""One eye's last sweep over its growing average, with the waves marked and the sweeps counted."""

import html
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGraphicsPathItem

from stream_filters.model.snapshot import Floats, Peak, Response
from viewers.window import theme


def common_heights(responses: Sequence[Response]) -> tuple[float, float]:
    """One range in µV, so that the eyes compare at a glance.

    It fits the averages, since a blink in a last sweep would squash them.
    """
    curves = [r.average for r in responses if r.average is not None]
    curves = curves or [r.last for r in responses if r.last is not None]
    values = np.concatenate([[], *curves])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (-100.0, 100.0)
    margin = max(0.14 * (high - low), 1.0)
    return float(low - margin), float(high + margin)


def _show(curve: pg.PlotCurveItem, times_ms: Floats, values: Floats | None) -> None:
    curve.setData(*(([], []) if values is None else (times_ms, values)), connect="finite")


class SweepPanel(theme.Panel):
    """`last` and `average` are the two curves. A last sweep that was rejected is red and dashed."""

    def __init__(self) -> None:
        super().__init__("")
        self.counts = theme.Text(role="muted", elastic=True)
        self.top.addWidget(self.counts, 1)
        self.plot = self.add_plot("ms", "µV")
        self.plot.getAxis("left").setWidth(50)
        self.note = theme.Text(role="muted", elastic=True)
        self.body.addWidget(self.note)
        self._last_key = self.add_key("━ last", theme.MUTED)
        self._average_key = self.add_key("━ mean ± SE", theme.MUTED)
        self._band = QGraphicsPathItem()
        self._band.setPen(Qt.PenStyle.NoPen)
        self.last = pg.PlotCurveItem(antialias=True, connect="finite")
        self.average = pg.PlotCurveItem(antialias=True, connect="finite")
        self.average.setSegmentedLineMode("on")  # Qt is slow to join the corners of a wide line.
        self.dots = pg.ScatterPlotItem(size=7, pen=theme.PANEL, brush=theme.TEXT)
        self.labels = [pg.TextItem(color=theme.TEXT, anchor=(-0.06, y)) for y in (0.15, 0.9)]
        for label in self.labels:
            label.setFont(theme.font(12))
        for item in (
            pg.InfiniteLine(0, angle=0, pen=theme.LINE),
            pg.InfiniteLine(0, angle=90, pen=theme.faded(theme.FLASH, 0.6)),
            self._band,
            self.last,
            self.average,
            self.dots,
            *self.labels,
        ):
            self.plot.addItem(item)

    def draw(self, response: Response, heights_uv: tuple[float, float]) -> None:
        self.plot.setRange(xRange=response.times_ms[[0, -1]], yRange=heights_uv, padding=0)
        if (axis := self.plot.getAxis("bottom")).labelText != response.time_axis:
            axis.setLabel(response.time_axis)
            axis.resizeEvent()  # Only this centres the new title.
        colour = theme.channel_colour(response.channel)
        self.heading.setText(theme.shorten(response.title, 24))
        self.heading.set_colour(colour)
        self._average_key.set_colour(colour)
        counts = f"{response.kept} kept · {sum(response.rejected.values())} rejected"
        reasons = ", ".join(f"{count} {why}" for why, count in response.rejected.items())
        self.counts.setText(f"{counts} ({reasons})" if reasons else counts)
        self.note.setText(response.note)
        for label in self.counts, self.note:  # Either may be cut short.
            label.setToolTip(f"<p>{html.escape(label.text())}</p>")

        average, error = response.average, response.error
        self.average.setPen(pg.mkPen(colour, width=2))
        self._band.setBrush(theme.faded(colour, 0.25))
        self.show_sweep(response.times_ms, response.last, response.last_rejected, "last")
        _show(self.average, response.times_ms, average)
        self._band.hide()
        if average is not None and error is not None and np.isfinite(error).all():
            times_ms = np.append(response.times_ms, response.times_ms[::-1])
            outline = np.append(average + error, (average - error)[::-1])
            self._band.setPath(pg.arrayToQPath(times_ms, outline))
            self._band.show()
        self._mark(response.peaks, response.times_ms[-1])

    def show_sweep(
        self, times_ms: Floats, values: Floats | None, rejected: bool, name: str
    ) -> None:
        colour = theme.BAD if rejected else theme.MUTED
        self._last_key.setText(f"{'┅' if rejected else '━'} {name}")
        self._last_key.set_colour(colour)
        self.last.setPen(pg.mkPen(theme.faded(colour, 0.8), dash=[4, 4] if rejected else None))
        _show(self.last, times_ms, values)

    def _mark(self, peaks: tuple[Peak, ...], end_ms: float) -> None:
        self.dots.setData([peak.at_ms for peak in peaks], [peak.level_uv for peak in peaks])
        for label in self.labels:
            label.setText("")
        for peak in peaks:
            label = self.labels[peak.name != "a"]
            flag = " ?" * peak.doubtful + " *" * peak.by_hand
            digits = 0 if peak.amplitude_uv >= 100 else 1
            label.setText(
                f"{peak.name}  {peak.amplitude_uv:.{digits}f} µV  {peak.time_ms:.1f} ms{flag}"
            )
            label.setAnchor((1.06 if peak.at_ms > 0.4 * end_ms else -0.06, label.anchor.y()))
            label.setPos(peak.at_ms, peak.level_uv)
