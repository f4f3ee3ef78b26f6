"""The panels beside the signal: the check of the electrodes, and the protocol's steps."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QListWidget, QPushButton

from stream_filters.model.bench import BenchState
from viewers.window import theme

Ask = Callable[[str, Callable[[], None]], None]
"""Puts a question, and acts if the answer is yes."""

_HIGH_KOHM = 5.0


class _Side(theme.Panel):
    """`buttons` are by their titles. Each has a key."""

    def __init__(self, heading: str, order: Callable[..., None], ask: Ask) -> None:
        super().__init__(heading)
        self._order, self._ask, self._state = order, ask, BenchState()
        self.buttons: dict[str, QPushButton] = {}
        self.body.setSpacing(8)

    def _button(
        self, title: str, key: str, action: Callable[[], None], role: str = ""
    ) -> QPushButton:
        button = self.buttons[title] = theme.button(f"{title}  [{key}]", action, role)
        theme.bind(self, ("Return", "Enter") if key == "Enter" else (key,), button.click)
        return button

    def _text(self, role: str = "") -> theme.Text:
        text = theme.Text(role=role)
        text.setWordWrap(True)
        self.body.addWidget(text)
        return text


class ElectrodesSide(_Side):
    def __init__(self, order: Callable[..., None], ask: Ask) -> None:
        super().__init__("Electrodes", order, ask)
        self._text("muted").setText(
            "Each channel's STATE should be ok. At RAIL, seat the electrode and the ground again. "
            "A flat lead is off or shorted. Far more hum on one eye is a poor contact."
        )
        self.current = self._text()
        self.body.addWidget(self._button("Measure impedance", "I", self._measure))
        self.readings = QListWidget()
        self.readings.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.readings.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.body.addWidget(self.readings, 1)
        self.body.addWidget(self._button("Back", "B", partial(order, "disconnect")))
        self.body.addWidget(
            self._button("Record and start", "Enter", partial(order, "start"), "primary")
        )

    def draw(self, state: BenchState) -> None:
        self._state = state
        self.current.setText(state.current)
        for title, button in self.buttons.items():
            button.setEnabled(
                not state.busy and (state.can_measure or title != "Measure impedance")
            )
        _fill(
            self.readings,
            [
                f"{channel}:  not measured"
                if kohm is None
                else f"{channel}:  {kohm:.1f} kΩ" + f"  (over {_HIGH_KOHM:g})" * (kohm > _HIGH_KOHM)
                for channel, kohm in state.impedance_kohm.items()
            ],
        )

    def _measure(self) -> None:
        if self._state.needs_yes:
            self._ask(
                f"{self._state.current} Drive it?", partial(self._order, "impedance", yes=True)
            )
        else:
            self._order("impedance")


class ProtocolSide(_Side):
    """`markers` are those of the step whose averages are chosen, or None for the latest."""

    def __init__(
        self, order: Callable[..., None], ask: Ask, open_report: Callable[[], None]
    ) -> None:
        super().__init__("Protocol", order, ask)
        self.markers: Sequence[str] | None = None
        self._rows: list[Sequence[str] | None] = []
        self.now, self.clock, self.detail = (
            self._text("name"),
            self._text("clock"),
            self._text("muted"),
        )
        grid = QGridLayout()
        grid.addWidget(self._button("Pause", "P", self._pause), 0, 0)
        grid.addWidget(self._button("End wait", "G", self._go), 0, 1)
        grid.addWidget(self._button("Repeat", "R", partial(order, "repeat")), 1, 0)
        grid.addWidget(self._button("Skip", "N", partial(order, "skip")), 1, 1)
        self.body.addLayout(grid)
        self._text("caption").setText("STEPS, AND WHOSE AVERAGES SHOW  [J] [K]")
        self.steps = QListWidget()
        self.steps.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.steps.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.steps.currentRowChanged.connect(self._chosen)
        self.body.addWidget(self.steps, 1)
        for key, rows in ("J", 1), ("K", -1):
            theme.bind(self, (key,), partial(self._move, rows))
        self.body.addWidget(self._button("Open the report", "O", open_report))
        self.body.addWidget(self._button("Next subject", "B", partial(order, "disconnect")))
        self.body.addWidget(self._button("Make the report", "M", self._report, "primary"))

    def draw(self, state: BenchState, conditions: Sequence[str]) -> None:
        """`conditions` are the markers that have averages."""
        self._state = state
        for label, text in zip((self.now, self.clock, self.detail), _words(state), strict=True):
            label.setText(text)
        is_on, is_playing = state.stage == "run", state.step is not None
        for title, is_possible in {
            "Pause": is_playing,
            "End wait": is_playing and bool(state.adapting),
            "Repeat": is_on and any(step.sent for step in state.steps),
            "Skip": is_playing,
            "Make the report": not state.busy,
            "Next subject": not is_on and not state.busy,
            "Open the report": bool(state.report),
        }.items():
            self.buttons[title].setEnabled(is_possible)
        self.buttons["Pause"].setText(f"{'Resume' if state.paused else 'Pause'}  [P]")
        self.buttons["Next subject"].setVisible(not is_on)
        self.buttons["Open the report"].setVisible(bool(state.report))

        lines, self._rows = ["The latest"], [None]
        for number, step in enumerate(state.steps):
            sign = "▶" if number == state.step else "✓" if step.sent >= step.flashes else "·"
            count = f"{step.sent}/{step.flashes}" if step.flashes < 10_000 else step.sent
            lines.append(f"{sign} {step.title}   {count}" + "  skipped" * step.skipped)
            self._rows.append(step.markers)
        own = {marker for step in state.steps for marker in step.markers}
        lines += [marker for marker in conditions if marker not in own]
        self._rows += [[marker] for marker in conditions if marker not in own]
        _fill(self.steps, lines)
        self._move(0)

    def _move(self, rows: int) -> None:
        self.steps.setCurrentRow(
            min(max(self.steps.currentRow() + rows, 0), self.steps.count() - 1)
        )

    def _chosen(self, row: int) -> None:
        self.markers = self._rows[row] if 0 <= row < len(self._rows) else None

    def _pause(self) -> None:
        self._order("resume" if self._state.paused else "pause")

    def _go(self) -> None:
        question = f"End the {self._state.adapting} adaptation now? The report will say so."
        self._ask(question, partial(self._order, "go"))

    def _report(self) -> None:
        if self._state.step is None:
            self._order("report")
        else:
            question = "The protocol is not over. End it and the recording, and make the report?"
            self._ask(question, partial(self._order, "report"))


def _words(state: BenchState) -> tuple[str, str, str]:
    """What is at hand, its clock, and a line more."""
    if state.stage == "done":
        return "Finished", "", "Sweeps and marks can still be corrected, and the report made again."
    if state.step is None:
        return (
            "The protocol is over" if state.steps else "Recording",
            "",
            "The report ends the recording.",
        )
    step, (minutes, seconds) = state.steps[state.step], divmod(math.ceil(state.wait_s), 60)
    clock = f"{minutes}:{seconds:02d}" + "  paused" * state.paused
    if state.adapting:
        return (
            f"{state.adapting.capitalize()} adaptation",
            clock,
            f"Then {step.title}. {step.stimulus}",
        )
    return step.title, clock, f"To the next flash. {step.stimulus}"


def _fill(widget: QListWidget, lines: Sequence[str]) -> None:
    """Change the rows in place, so that the choice among them stays."""
    while widget.count() > len(lines):
        widget.takeItem(widget.count() - 1)
    widget.addItems(lines[widget.count() :])
    for row, line in enumerate(lines):
        widget.item(row).setText(line)
