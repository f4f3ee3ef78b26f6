"""The bench's window: which screen shows, its questions, and when the room is dark."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

from PySide6.QtCore import QTimer, QUrl
from PySide6.QtGui import QCloseEvent, QDesktopServices
from PySide6.QtWidgets import QApplication, QHBoxLayout, QStackedWidget, QVBoxLayout, QWidget

from stream_filters.model.bench import BenchState
from stream_filters.model.corrections import Correction
from stream_filters.model.findings import describe
from stream_filters.model.snapshot import Snapshot
from viewers.window import theme
from viewers.window.bench.choices import ChoicesPage
from viewers.window.bench.sides import ElectrodesSide, ProtocolSide
from viewers.window.live import LiveWindow
from viewers.window.review import ReviewPanel

_STATE_MS = 100
_STAGES = {"setup": "Connect", "check": "Electrodes", "run": "Protocol", "done": "Report"}


class Desk(Protocol):
    """The session, as the window knows it."""

    name: str
    state: BenchState

    def order(self, order: str, **arguments: Any) -> None: ...

    def snapshot(self, shown: Sequence[int], markers: Sequence[str] | None) -> Snapshot: ...


class BenchWindow(QWidget):
    """If drawing fails, the window closes and keeps the exception in `error`."""

    def __init__(self, desk: Desk, dark: bool = False) -> None:
        super().__init__()
        self._desk, self._state = desk, BenchState()
        self._has_looked = False
        self._on_yes: Callable[[], None] | None = None
        self.choices = ChoicesPage(desk.order)
        self.electrodes = ElectrodesSide(desk.order, self.ask)
        self.protocol = ProtocolSide(desk.order, self.ask, self._open_report)
        self.reviews = tuple(ReviewPanel(self._correct, self._refuse, key) for key in "ZX")
        self.live = LiveWindow(
            desk.name, lambda shown: desk.snapshot(shown, self.protocol.markers), None, self.reviews
        )
        self.stages = [theme.Text() for _ in _STAGES]
        self.files = theme.Text(role="muted", elastic=True)
        self.dark = theme.button("Dark room  [D]", self.live.toggle_dark)
        self.status = theme.Text(role="warning")
        self.question = theme.Text(role="figure")
        self.yes = theme.button("Yes  [Y]", lambda: self._answer(True), "primary")
        self.no = theme.button("No  [Esc]", lambda: self._answer(False))
        self._pages, self._sides = QStackedWidget(), QStackedWidget()
        self._question = theme.Panel("A question", hugs=True)
        self.setWindowTitle(f"{desk.name} – ergline")
        self.setObjectName("window")
        self.setStyleSheet(theme.STYLE)
        self._lay_out()
        self._bind()
        self.resize(self.screen().availableSize().boundedTo(self.live.size()))
        self._timer = QTimer(self, interval=_STATE_MS)
        self._timer.timeout.connect(self.refresh)
        self._timer.start()
        self.live.set_dark(dark)
        self.refresh()

    @property
    def error(self) -> Exception | None:
        return self.live.error

    def refresh(self) -> None:
        before, state = self._state, self._desk.state
        self._state = state
        if state.dark != before.dark and state.stage != "setup":
            self.live.set_dark(state.dark)
        if state.cues > before.cues and before.stage == "run":
            QApplication.beep()
        if state.stage != before.stage:
            self._answer(False)
        if state.stage == "setup" and not (state.busy or self._has_looked):
            self._desk.order("find")
        self._has_looked = state.stage == "setup" and (self._has_looked or not state.busy)
        self._pages.setCurrentIndex(state.stage != "setup")
        self._sides.setCurrentIndex(state.stage != "check")
        self.choices.draw(state)
        self.electrodes.draw(state)
        self.protocol.draw(state, self.live.drawn.conditions)
        for number, (label, (stage, title)) in enumerate(
            zip(self.stages, _STAGES.items(), strict=True), 1
        ):
            label.setText(f"{'▶ ' * (stage == state.stage)}{number}  {title}")
            label.set_colour(theme.TEXT if stage == state.stage else theme.MUTED)
        files = f"{'● Recording' if state.stage == 'run' else 'Recorded'}: {state.recording}"
        self.files.setText(
            f"Report: {state.report}" if state.report else files * bool(state.recording)
        )
        problems = [state.error] if state.error else []
        if state.stage == "setup":  # Later they stand under the signal.
            problems += describe(one for one in state.findings if one.is_warning)[:2]
        lines = [theme.shorten(state.busy, 400), *map(theme.warning_line, problems)]
        self.status.setText("\n".join(filter(None, lines)))
        self.status.setVisible(bool(self.status.text()))

    def ask(self, question: str, on_yes: Callable[[], None]) -> None:
        """Within the window, so that nothing bright opens, and the keys still pause the flashes."""
        self._on_yes = on_yes
        self.question.setText(question)
        self._question.show()

    def closeEvent(self, event: QCloseEvent) -> None:
        self._timer.stop()
        self.live.close()
        super().closeEvent(event)

    def _answer(self, yes: bool) -> None:
        on_yes, self._on_yes = self._on_yes, None
        self._question.hide()
        if yes and on_yes:
            on_yes()

    def _correct(self, corrections: Sequence[Correction], undo: bool) -> None:
        self._desk.order("correct", corrections=corrections, undo=undo)

    def _refuse(self, cause: str) -> None:
        self.live.tell(theme.warning_line(cause))

    def _open_report(self) -> None:
        def show() -> None:
            QDesktopServices.openUrl(QUrl.fromLocalFile(self._state.report))

        self.ask(
            "The report opens in another program, which is bright. Open it?", show
        ) if theme.is_dark else show()

    def _bind(self) -> None:
        theme.bind(self.choices, ("Return", "Enter"), self.choices.connect_source)
        theme.bind(self.choices, ("D",), self.live.toggle_dark)
        theme.bind(self._question, ("Y",), self.yes.click)
        theme.bind(self._question, ("Esc",), self.no.click)
        for key, panel in zip("ZX", self.reviews, strict=True):
            theme.bind(self.protocol, (key,), panel.toggle)
        for key, sweeps in (",", -1), (".", 1):
            theme.bind(self.protocol, (key,), partial(self._step, sweeps))

    def _step(self, sweeps: int) -> None:
        for panel in self.reviews:
            panel.step(sweeps)

    def _lay_out(self) -> None:
        top, page = QHBoxLayout(), QVBoxLayout(self)
        top.setSpacing(22)
        for widget in *self.stages, self.files, self.dark:
            top.addWidget(widget, int(widget is self.files))
        self._sides.setFixedWidth(250)
        self._sides.addWidget(self.electrodes)
        self._sides.addWidget(self.protocol)
        row = QHBoxLayout(watching := QWidget())
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self._sides)
        row.addWidget(self.live, 1)
        self._pages.addWidget(self.choices)
        self._pages.addWidget(watching)
        answers = QHBoxLayout()
        for widget in self.question, self.yes, self.no:
            answers.addWidget(widget, int(widget is self.question))
        self._question.body.addLayout(answers)
        self._question.heading.hide()
        self._question.hide()
        for label in self.status, self.question:
            label.setWordWrap(True)
        page.setContentsMargins(12, 6, 12, 8)
        page.addLayout(top)
        page.addWidget(self._question)
        page.addWidget(self.status)
        page.addWidget(self._pages, 1)
