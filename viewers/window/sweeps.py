"""One eye's last sweep over its growing average, with the waves marked and the sweeps counted."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from viewers.snapshot import Floats, Peak, Response
from viewers.window import theme


class SweepPanel(theme.Panel):
    """The height fits the average, so that a blink in the last sweep does not squash it."""

    def __init__(self) -> None:
        super().__init__("")
        self.counts = theme.Text(role="muted", elastic=True)
        self.counts.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.top.addWidget(self.counts, 1)
        self.plot = self.add_plot("ms after the flash", "µV")
        self.plot.getAxis("left").setWidth(50)
        self.note = theme.Text(role="muted", elastic=True)
        self.body.addWidget(self.note)
        self._upper, self._lower = pg.PlotCurveItem(), pg.PlotCurveItem()
        self._band = pg.FillBetweenItem(self._upper, self._lower)
        self.last = pg.PlotCurveItem(antialias=True, connect="finite")
        self.average = pg.PlotCurveItem(antialias=True, connect="finite")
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
        self._drawn: Response | None = None

    def draw(self, response: Response) -> None:
        if response is self._drawn:
            return
        self._drawn = response
        colour = theme.channel_colour(response.channel)
        self.heading.setText(theme.shorten(response.title, 24))
        self.heading.set_colour(colour)
        counts = f"{response.kept} kept · {sum(response.rejected.values())} rejected"
        reasons = ", ".join(f"{count} {why}" for why, count in response.rejected.items())
        self.counts.setText(f"{counts} ({reasons})" if reasons else counts)
        self.note.setText(response.note)

        def show(curve: pg.PlotCurveItem, values: Floats | None) -> None:
            if values is None:
                curve.setData([], [])
            else:
                curve.setData(response.times_ms, values, connect="finite")

        average, error = response.average, response.error
        self.last.setPen(theme.faded(theme.BAD if response.last_rejected else theme.MUTED, 0.8))
        self.average.setPen(pg.mkPen(colour, width=2))
        self._band.setBrush(theme.faded(colour, 0.25))
        show(self.last, response.last)
        show(self.average, average)
        for curve, sign in ((self._upper, 1), (self._lower, -1)):
            known = average is not None and error is not None and np.isfinite(error).all()
            show(curve, average + sign * error if known else None)  # type: ignore[operator]
        self._mark(response.peaks)
        self._fit(response.times_ms, response.last if average is None else average)

    def _mark(self, peaks: tuple[Peak, ...]) -> None:
        self.dots.setData([peak.time_ms for peak in peaks], [peak.level_uv for peak in peaks])
        for label in self.labels:
            label.setText("")
        for peak in peaks:
            label = self.labels[peak.name != "a"]
            digits = 0 if peak.amplitude_uv >= 100 else 1
            label.setText(f"{peak.name}  {peak.amplitude_uv:.{digits}f} µV  {peak.time_ms:.1f} ms")
            label.setPos(peak.time_ms, peak.level_uv)

    def _fit(self, times_ms: Floats, values: Floats | None) -> None:
        known = np.empty(0) if values is None else values[np.isfinite(values)]
        low, high = (known.min(), known.max()) if len(known) else (-100.0, 100.0)
        margin = max(0.2 * (high - low), 1.0)
        self.plot.setRange(
            xRange=(times_ms[0], times_ms[-1]), yRange=(low - margin, high + margin), padding=0
        )
