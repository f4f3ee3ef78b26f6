"""A sweep panel in which single sweeps are dropped or restored, and marks are dragged."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QHBoxLayout

from stream_filters.model.corrections import Correction
from stream_filters.model.snapshot import Response
from viewers.window import theme
from viewers.window.sweeps import SweepPanel

Correct = Callable[[Sequence[Correction], bool], None]
"""Takes corrections, and whether they are to be undone."""


class ReviewPanel(SweepPanel):
    """The thin curve is the chosen sweep, which is the last until another is chosen.

    `handles` has the marks by name. A wave that was not found waits in the top left corner.
    `refuse` shows why a click cannot be obeyed.
    """

    def __init__(self, correct: Correct, refuse: Callable[[str], None], key: str) -> None:
        super().__init__()
        self._correct, self._refuse, self._key = correct, refuse, key
        self._drawn: tuple[Response, tuple[float, float]] | None = None
        self._chosen: int | None = None
        self.handles: dict[str, pg.TargetItem] = {}
        self.sweep_text = theme.Text(role="muted", elastic=True)
        self.earlier = theme.button("◀", partial(self.step, -1))
        self.later = theme.button("▶", partial(self.step, 1))
        self.drop = theme.button("", self.toggle)
        self.automatic = theme.button("Auto marks", self._undo_marks)
        row = QHBoxLayout()
        for widget in self.earlier, self.later, self.sweep_text, self.drop, self.automatic:
            row.addWidget(widget, int(widget is self.sweep_text))
        self.body.addLayout(row)

    def draw(self, response: Response, heights_uv: tuple[float, float]) -> None:
        if self._drawn and self._drawn[0].title != response.title:
            self._chosen = None
        self._drawn = response, heights_uv
        super().draw(response, heights_uv)
        sweeps, number = response.sweeps, self._number()
        for widget in self.earlier, self.later, self.drop:
            widget.setEnabled(bool(sweeps))
        self.automatic.setEnabled(any(peak.by_hand for peak in response.peaks))
        self.drop.setText(
            f"{'Restore' if sweeps and not sweeps[number].kept else 'Drop'}  [{self._key}]"
        )
        self.sweep_text.setText("")
        if sweeps:
            sweep = sweeps[number]
            self.show_sweep(response.times_ms, sweep.uv, not sweep.kept, "sweep")
            self.sweep_text.setText(f"{number + 1} of {len(sweeps)}: {sweep.verdict}")
        self._place_handles(response, heights_uv)

    def step(self, sweeps: int) -> None:
        if self._drawn and (count := len(self._drawn[0].sweeps)):
            number = max(0, self._number() + sweeps)
            self._chosen = number if number < count else None
            self.draw(*self._drawn)

    def toggle(self) -> None:
        """Drop or restore the chosen sweep, for the eye with and without subtraction."""
        if self._drawn and self.drop.isEnabled() and self.isVisible():
            response = self._drawn[0]
            self._chosen = number = self._number()
            sweep = response.sweeps[number]
            if not (sweep.kept or sweep.whole):
                self._refuse(f"Sweep {number + 1} lacks samples, and cannot be restored.")
                return
            self._correct(
                [
                    Correction(
                        channel,
                        response.condition,
                        f"sweep {number + 1}",
                        None,
                        not sweep.kept,
                        sweep.at_s,
                    )
                    for channel in response.sources
                ],
                False,
            )

    def _number(self) -> int:
        last = len(self._drawn[0].sweeps) - 1 if self._drawn else 0
        return last if self._chosen is None else min(self._chosen, last)

    def _place_handles(self, response: Response, heights_uv: tuple[float, float]) -> None:
        places = {peak.key: (peak.at_ms, peak.level_uv) for peak in response.peaks}
        for order, key in enumerate(response.missing):
            low, high = heights_uv
            places[key] = (
                response.times_ms[0] + 0.03 * np.ptp(response.times_ms),
                high - (0.07 + 0.12 * order) * (high - low),
            )
        for key in places.keys() - self.handles.keys():
            handle = self.handles[key] = pg.TargetItem(
                size=13,
                symbol="o",
                pen=theme.TEXT,
                hoverPen=pg.mkPen(theme.TEXT, width=3),
                brush=theme.faded(theme.PANEL, 0),
                hoverBrush=theme.faded(theme.TEXT, 0.4),
            )
            handle.setLabel(" ", {"color": theme.MUTED, "offset": (10, 0)})
            handle.sigPositionChangeFinished.connect(partial(self._dragged, key))
            self.plot.addItem(handle)
        for key, handle in self.handles.items():
            handle.setVisible(key in places)
            if key in places and not handle.moving:
                handle.setPos(*places[key])
                handle.label().setFormat(f"{key}: drag to set" if key in response.missing else " ")

    def _dragged(self, key: str, handle: pg.TargetItem) -> None:
        assert self._drawn
        response = self._drawn[0]
        ms = float(np.clip(handle.pos().x(), *response.times_ms[[0, -1]]))
        # A flicker's peak may belong to the flash before.
        ms += next((p.time_ms - p.at_ms for p in response.peaks if p.key == key), 0)
        self._correct(
            [Correction(response.sources[0], response.condition, key, round(ms, 2))], False
        )
        self.draw(*self._drawn)

    def _undo_marks(self) -> None:
        assert self._drawn
        response = self._drawn[0]
        keys = [*(peak.key for peak in response.peaks), *response.missing]
        self._correct(
            [Correction(response.sources[0], response.condition, key) for key in keys], True
        )
