"""The first screen: the source, the eyes, the triggers, the protocol and the subject."""

from collections.abc import Callable, Sequence

import msgspec
from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QVBoxLayout,
    QWidget,
)

from viewers.bench_state import PROTOCOL, SIMULATOR, BenchState, Found, Offer, Setup
from viewers.window import theme


class Choice(QComboBox):
    """Offers titles that stand for values, and takes any other value that is typed."""

    def __init__(self) -> None:
        super().__init__()
        self.setEditable(True)
        self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setCompleter(None)  # type: ignore[arg-type]
        self.setMaxVisibleItems(20)

    def text(self) -> str:
        place = self.findText(self.currentText())
        return self.currentText() if place < 0 else str(self.itemData(place))

    def setText(self, value: str) -> None:
        self.setCurrentIndex(self.findData(value))
        if self.currentIndex() < 0:
            self.setEditText(value)

    def offer(self, options: Sequence[str | tuple[str, str]]) -> None:
        value = self.text()
        self.clear()
        for option in options:
            self.addItem(*((option, option) if isinstance(option, str) else option))
        self.setText(value)


class ChoicesPage(QWidget):
    """`fields` has a widget for each field of `Setup`."""

    def __init__(self, order: Callable[..., None]) -> None:
        super().__init__()
        self._order, self._found = order, Found()
        self._setup: Setup | None = None
        self.dialog: QFileDialog | None = None
        self.source, self.triggers = Choice(), Choice()
        self._lists = {
            name: Choice() for name in ("port", "right_eye", "left_eye", "protocol", "pulse")
        }
        self._lists |= {"source": self.source, "triggers": self.triggers}
        self._lines = {name: QLineEdit() for name in ("inputs", "subject", "note", "folder")}
        self._boxes = {
            "bipolar": QCheckBox("Each input has its own pair of electrodes (bipolar)"),
            "subtract": QCheckBox("Subtract the other eye, where one eye is flashed"),
        }
        self._texts: dict[str, Choice | QLineEdit] = {**self._lists, **self._lines}
        self.fields: dict[str, QWidget] = {**self._texts, **self._boxes}
        self.buttons = {
            "Look again": theme.button("Look again", lambda: order("find")),
            "File": theme.button("File…", lambda: self._browse("protocol")),
            "Folder": theme.button("Folder…", lambda: self._browse("folder")),
            "Save": theme.button("Save as settings file…", lambda: self._browse("save")),
            "Connect": theme.button("Connect  [Enter]", self.connect_source, "primary"),
        }
        self._lay_out()
        self.source.activated.connect(self._source_chosen)
        self.source.currentTextChanged.connect(self._offer_for_source)
        self._lines["inputs"].textChanged.connect(self._offer_for_source)

    def setup(self) -> Setup:
        values = {name: field.text() for name, field in self._texts.items()}
        ticks = {name: box.isChecked() for name, box in self._boxes.items()}
        return msgspec.structs.replace(self._setup or Setup(), **values, **ticks)

    def connect_source(self) -> None:
        self._order("connect", setup=self.setup())

    def draw(self, state: BenchState) -> None:
        if state.found != self._found:
            self._found = found = state.found
            self.source.offer([(offer.title, offer.source) for offer in found.sources])
            self._lists["protocol"].offer(found.protocols)
            for name in "port", "pulse":
                self._lists[name].offer(["", *found.ports])
            self._offer_for_source()
        if state.setup != self._setup:
            self._setup = state.setup
            for name, field in self._texts.items():
                field.setText(getattr(state.setup, name))
            for name, box in self._boxes.items():
                box.setChecked(getattr(state.setup, name))
        self.setEnabled(not state.busy)

    def _offer(self) -> Offer | None:
        name = self.source.text()
        name = name if name.startswith("lsl:") else name.partition(":")[0]
        return next((offer for offer in self._found.sources if offer.source == name), None)

    def _source_chosen(self, place: int) -> None:
        offer = self._found.sources[place]
        self._lists["port"].setText(offer.port)
        self._lines["inputs"].setText(offer.inputs)
        self._boxes["bipolar"].setChecked(
            self._boxes["bipolar"].isChecked() and offer.can_be_bipolar
        )
        labels = self._labels(offer)
        for place, eye in enumerate(("right_eye", "left_eye")):
            if self._lists[eye].text() not in labels:
                self._lists[eye].setText([*labels, "", ""][place])

    def _labels(self, offer: Offer | None) -> list[str]:
        typed = [
            label.strip() for label in self._lines["inputs"].text().split(",") if label.strip()
        ]
        return typed or list(offer.labels if offer else ())

    def _offer_for_source(self) -> None:
        offer, source = self._offer(), self.source.text()
        is_board = source != SIMULATOR and not source.startswith("lsl:")
        for name in "port", "inputs", "bipolar":
            self.fields[name].setEnabled(is_board)
        self.triggers.setEnabled(source != SIMULATOR)
        labels = self._labels(offer)
        for eye in "right_eye", "left_eye":
            self._lists[eye].offer([*labels, ""])
        self.triggers.offer(
            [
                ("The protocol's markers", PROTOCOL),
                *(
                    (f"A photodiode on pin {pin}", f"channel:{pin}")
                    for pin in (offer.pins if offer else ())
                ),
                *(
                    (f"The LSL markers {name.removeprefix('lsl:')}", name)
                    for name in self._found.markers
                ),
                *((f"Pulses on the channel {label}", f"channel:{label}") for label in labels),
            ]
        )

    def _browse(self, what: str) -> None:
        """Qt's own dialog, as the system's would be bright in the dark."""
        self.dialog = dialog = QFileDialog(self)
        dialog.setOption(QFileDialog.Option.DontUseNativeDialog)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        if what == "folder":
            dialog.setFileMode(QFileDialog.FileMode.Directory)
        else:
            dialog.setNameFilter("TOML files (*.toml)")
        if what == "save":  # The dialog asks before it lets a file be replaced.
            dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
            dialog.setDefaultSuffix("toml")
            dialog.selectFile("bench.toml")
            dialog.fileSelected.connect(
                lambda path: self._order("save", setup=self.setup(), path=path, overwrite=True)
            )
        else:
            dialog.fileSelected.connect(self._texts[what].setText)
        dialog.open()

    def _lay_out(self) -> None:
        panels = {
            "Amplifier": [
                ("Source", "source", "Look again", ""),
                ("Port", "port", "", "found by itself"),
                ("Inputs 1, 2, …", "inputs", "", "their labels; empty for all"),
                ("", "bipolar", "", ""),
                ("Right eye", "right_eye", "", "its channel"),
                ("Left eye", "left_eye", "", "its channel"),
                ("", "subtract", "", ""),
            ],
            "Flashes": [
                ("Protocol", "protocol", "File", ""),
                ("Triggers", "triggers", "", ""),
                ("Trigger box", "pulse", "", "its serial port, if there is one"),
            ],
            "Subject": [
                ("Code", "subject", "", "it names the files, so use no real name"),
                ("Note", "note", "", ""),
                ("Folder", "folder", "Folder", "the working folder"),
            ],
        }
        column, page = QVBoxLayout(), QHBoxLayout(self)
        for heading, rows in panels.items():
            form = QFormLayout()
            for caption, name, button, hint in rows:
                field, row, label = self.fields[name], QHBoxLayout(), theme.Text(caption)
                if isinstance(
                    line := field.lineEdit() if isinstance(field, Choice) else field, QLineEdit
                ):
                    line.setPlaceholderText(hint)
                row.addWidget(field, 1)
                if button:
                    row.addWidget(self.buttons[button])
                label.setFixedWidth(100)
                form.addRow(label, row)
            panel = theme.Panel(heading, hugs=True)
            panel.body.addLayout(form)
            column.addWidget(panel)
        last = QHBoxLayout()
        last.addWidget(self.buttons["Save"])
        last.addStretch()
        last.addWidget(self.buttons["Connect"])
        column.addLayout(last)
        column.addStretch()
        page.addStretch(1)
        page.addLayout(column, 3)
        page.addStretch(1)
