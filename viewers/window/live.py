"""The window itself: its layout, its keys and buttons, and the timer that redraws it."""

import itertools
import locale
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import QBuffer, Qt, QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QApplication, QHBoxLayout, QPushButton, QVBoxLayout, QWidget

from stream_filters.model.findings import describe
from stream_filters.model.snapshot import Response, Snapshot
from viewers.window import darkroom, theme
from viewers.window.channels import ChannelPanel
from viewers.window.header import Header
from viewers.window.spectrum import SpectrumPanel
from viewers.window.sweeps import SweepPanel, common_heights
from viewers.window.traces import TracePanel

FRAME_MS = 30
_SPECTRUM_S = 0.5
_NOTICE_S = 6.0
_MOST_WARNINGS = 3


def application() -> QApplication:
    """The one Qt application. Making it aborts the process where Qt cannot reach a display."""
    app = QApplication.instance()
    if not isinstance(app, QApplication):
        app = QApplication(["ergline"])
        app.setStyle("Fusion")
    app.setPalette(theme.palette())
    # Qt adopts the user's locale, in which C libraries would take "0.5" for 0.
    locale.setlocale(locale.LC_NUMERIC, "C")
    return app


class LiveWindow(QWidget):
    """Draws what `snapshot` returns, which it calls for each frame with the channels on show.

    If that fails, the window closes and keeps the exception in `error`. As a part of the bench's
    window it has no `reset_average`, and is given its `sweeps` panels.
    """

    def __init__(
        self,
        name: str,
        snapshot: Callable[[Sequence[int]], Snapshot],
        reset_average: Callable[[], None] | None,
        sweeps: Sequence[SweepPanel] = (),
    ) -> None:
        super().__init__()
        self.error: Exception | None = None
        self.drawn = Snapshot()
        self.buttons: dict[str, QPushButton] = {}
        self._fetch, self._reset_average = snapshot, reset_average
        self._paused = False
        self._spectrum_due = 0.0
        self._notice, self._notice_until = "", 0.0
        self.header = Header(name)
        self.channels = ChannelPanel()
        self.traces = TracePanel()
        self.spectrum = SpectrumPanel()
        self.sweeps = tuple(sweeps) or (SweepPanel(), SweepPanel())
        self._is_part, self._was_dark = bool(sweeps), False
        self._sweep_row = QWidget()
        self._responses: tuple[Response, ...] | None = None
        self.message = theme.Text(role="warning")
        self.message.setWordWrap(True)
        self.setWindowTitle(f"{name} – ergline")
        self.setObjectName("window")
        self.setStyleSheet(theme.STYLE)
        self._lay_out()
        self.resize(self.screen().availableSize().boundedTo(self.size()))
        self.channels.chosen.connect(self._redraw)
        self._timer = QTimer(self, interval=FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.refresh)
        self._timer.start()
        self.header.draw(self.drawn, paused=False)
        self._draw()

    def refresh(self) -> None:
        """Take the present and draw it. While paused it is still taken, so that averages grow."""
        try:
            snapshot = self._fetch(self.channels.shown)
            if snapshot.dark != self._was_dark and not self._is_part:
                self._was_dark = snapshot.dark
                self.set_dark(snapshot.dark)
            if not self._paused:
                self.drawn = snapshot
            if not self.window().isMinimized():
                self._draw()  # Also while paused, since the window may have changed its size.
            self.header.draw(snapshot, paused=self._paused)
            self._say(describe(one for one in snapshot.findings if one.is_warning))
        except Exception as error:  # Qt would print it and carry on, thirty times a second.
            self.error = error
            self.window().close()

    def toggle_pause(self) -> None:
        self._paused = not self._paused
        self.buttons["Pause"].setChecked(self._paused)
        if self._paused and (traces := self.drawn.traces) is not None:
            # The samples are views of buffers that go on filling.
            raw = None if traces.raw is None else traces.raw.copy()
            traces = traces._replace(cleaned=traces.cleaned.copy(), raw=raw)
            self.drawn = replace(self.drawn, traces=traces)

    def reset_average(self) -> None:
        assert self._reset_average
        self._reset_average()
        self.drawn = replace(self.drawn, responses=self._fetch(self.channels.shown).responses)
        self.tell("The averages start again.")

    def set_dark(self, dark: bool) -> None:
        darkroom.set_dark(dark, self.window())
        self._responses = None
        self.channels.recolour()

    def toggle_dark(self) -> None:
        self.set_dark(not theme.is_dark)

    def save_picture(self) -> None:
        """Write the window as a PNG in the working folder, under a name that is not taken."""
        self.message.setText(self.message.text().removesuffix(self._notice))
        png = QBuffer()
        self.window().grab().save(png, "PNG")
        stem = time.strftime("ergline-%Y%m%d-%H%M%S")
        names = (f"{stem}.png" if n == 1 else f"{stem}-{n}.png" for n in itertools.count(1))
        try:
            path = Path(next(name for name in names if not Path(name).exists())).absolute()
            with path.open("xb") as file:
                file.write(png.data().data())
        except OSError as error:
            self.tell(f"No picture saved: {error}. Start ergline in a folder that you can write.")
        else:
            self.tell(f"Saved {path}")

    def closeEvent(self, event: QCloseEvent) -> None:
        self._timer.stop()
        super().closeEvent(event)

    def _draw(self) -> None:
        snapshot = self.drawn
        self.channels.draw(snapshot.channels)
        if snapshot.traces is None:
            self.traces.clear()
            self.spectrum.clear()
        else:
            shown = self.channels.shown
            self.traces.draw(snapshot.traces, snapshot.channels, shown)
            if time.monotonic() >= self._spectrum_due:
                self._spectrum_due = time.monotonic() + _SPECTRUM_S
                self.spectrum.draw(snapshot.traces, shown)
        if (responses := (snapshot.responses or ())[:2]) != self._responses:
            self._responses = responses
            self._sweep_row.setVisible(bool(responses))
            for panel, response in itertools.zip_longest(self.sweeps, responses):
                panel.setVisible(response is not None)
                if response is not None:
                    panel.draw(response, common_heights(responses))

    def _redraw(self) -> None:
        self._spectrum_due = -math.inf
        self._draw()

    def tell(self, notice: str) -> None:
        self._notice, self._notice_until = notice, time.monotonic() + _NOTICE_S

    def _say(self, warnings: Sequence[str]) -> None:
        lines = [theme.warning_line(warning) for warning in warnings[:_MOST_WARNINGS]]
        if len(warnings) > _MOST_WARNINGS:
            lines[-1] += f" (and {len(warnings) - _MOST_WARNINGS} more)"
        if time.monotonic() < self._notice_until:
            lines.append(self._notice)
        self.message.setText("\n".join(lines))
        self.message.setVisible(bool(lines))

    def _lay_out(self) -> None:
        page = QVBoxLayout(self)
        page.setContentsMargins(*(0, 0, 0, 0) if self._is_part else (12, 8, 12, 10))
        page.setSpacing(8)
        page.addWidget(self.header)
        row, columns = QHBoxLayout(self._sweep_row), QHBoxLayout()
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(8)
        for panel in self.sweeps:
            row.addWidget(panel, 1)
        page.addLayout(columns, 1)
        for upper, lower, width in (
            (self.traces, self._sweep_row, 11),
            (self.channels, self.spectrum, 4),
        ):
            column = QVBoxLayout()
            columns.addLayout(column, width)
            column.addWidget(upper, 4)
            column.addWidget(lower, 6 if self._is_part and lower is self._sweep_row else 3)
        page.addWidget(self.message)
        page.addLayout(self._controls())
        self.resize(1360, 840)

    def _controls(self) -> QHBoxLayout:
        traces, channels = self.traces, self.channels
        groups: list[list[tuple[str, tuple[str, ...], Callable[[], None]]]] = [
            [("Pause", ("Space",), self.toggle_pause)],
            [
                ("Larger", ("+", "=", "Up"), partial(traces.zoom, larger=True)),
                ("Smaller", ("-", "Down"), partial(traces.zoom, larger=False)),
                ("Auto", ("A",), partial(setattr, traces, "automatic", True)),
            ],
            [
                ("Less time", ("Left",), partial(traces.stretch, -1)),
                ("More time", ("Right",), partial(traces.stretch, 1)),
            ],
            [
                ("Next channels", ("PgDown",), partial(channels.turn_page, 1)),
                ("All", ("0",), channels.show_all),
            ],
            [("Save", ("S",), self.save_picture)],
        ]
        if self._is_part:
            self._bind(("D",), self.toggle_dark)
        else:
            groups[-1][:0] = (
                ("Reset average", ("R",), self.reset_average),
                ("Dark", ("D",), self.toggle_dark),
            )
        row = QHBoxLayout()
        row.setSpacing(4)
        for group in groups:
            for title, keys, action in group:
                hint = {"Left": "←", "Right": "→", "PgDown": "PgDn"}.get(keys[0], keys[0])
                # Beside a protocol, a key named Pause would seem to stop the flashes.
                words = "Hold picture" if title == "Pause" and self._is_part else title
                self.buttons[title] = theme.button(f"{words}  [{hint}]", self._bind(keys, action))
                row.addWidget(self.buttons[title])
            if group is not groups[-1]:
                row.addStretch()
        self.buttons["Pause"].setCheckable(True)
        self._bind(("PgUp",), partial(channels.turn_page, -1))
        self._bind(("Q", "Ctrl+W"), lambda: self.window().close())
        for channel in range(9):
            self._bind((str(channel + 1),), partial(channels.toggle, channel))
        return row

    def _bind(self, keys: Sequence[str], action: Callable[[], object]) -> Callable[[], None]:
        """Tie keys to an action whose effect shows at once, also while paused."""

        def act() -> None:
            action()
            self._redraw()

        theme.bind(self, keys, act)
        return act
