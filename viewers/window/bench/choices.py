"""The first screen: the source, the eyes, the triggers, the protocol and the subject."""

import itertools
from collections.abc import Callable, Sequence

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

from stream_filters.model.bench import PROTOCOL, SIMULATOR, BenchState, FormField, Found, Offer
from viewers.window import theme

_BUTTONS = {"source": "Look again", "protocol": "File", "folder": "Folder"}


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
    """The form that the session describes. `fields` has a widget for each of its settings."""

    def __init__(self, order: Callable[..., None]) -> None:
        super().__init__()
        self._order, self._found = order, Found()
        self._form: tuple[FormField, ...] = ()
        self.dialog: QFileDialog | None = None
        self._lists: dict[str, Choice] = {}
        self._texts: dict[str, Choice | QLineEdit] = {}
        self._boxes: dict[str, QCheckBox] = {}
        self.fields: dict[str, QWidget] = {}
        self.buttons = {
            "Look again": theme.button("Look again", lambda: order("find")),
            "File": theme.button("File…", lambda: self._browse("protocol")),
            "Folder": theme.button("Folder…", lambda: self._browse("folder")),
            "Save": theme.button("Save as settings file…", lambda: self._browse("save")),
            "Connect": theme.button("Connect  [Enter]", self.connect_source, "primary"),
        }

    def values(self) -> dict[str, str | bool]:
        texts = {name: field.text() for name, field in self._texts.items()}
        return {**texts, **{name: box.isChecked() for name, box in self._boxes.items()}}

    def connect_source(self) -> None:
        self._order("connect", setup=self.values())

    def draw(self, state: BenchState) -> None:
        if not state.form:
            return
        if not self.fields:
            self._lay_out(state.form)
        if state.found != self._found:
            self._found = found = state.found
            self._lists["source"].offer([(offer.title, offer.source) for offer in found.sources])
            self._lists["protocol"].offer(found.protocols)
            for name in "port", "pulse":
                self._lists[name].offer(["", *found.ports])
            self._offer_for_source()
        if state.form != self._form:
            self._form = state.form
            for field in state.form:
                if field.widget == "switch":
                    self._boxes[field.name].setChecked(bool(field.value))
                else:
                    self._texts[field.name].setText(str(field.value))
        self.setEnabled(not state.busy)

    def _offer(self) -> Offer | None:
        name = self._lists["source"].text()
        name = name if name.startswith("lsl:") else name.partition(":")[0]
        return next((offer for offer in self._found.sources if offer.source == name), None)

    def _source_chosen(self, place: int) -> None:
        offer = self._found.sources[place]
        self._lists["port"].setText(offer.port)
        self._texts["inputs"].setText(offer.inputs)
        self._boxes["bipolar"].setChecked(
            self._boxes["bipolar"].isChecked() and offer.can_be_bipolar
        )
        labels = self._labels(offer)
        for place, eye in enumerate(("right_eye", "left_eye")):
            if self._lists[eye].text() not in labels:
                self._lists[eye].setText([*labels, "", ""][place])

    def _labels(self, offer: Offer | None) -> list[str]:
        typed = [
            label.strip() for label in self._texts["inputs"].text().split(",") if label.strip()
        ]
        return typed or list(offer.labels if offer else ())

    def _offer_for_source(self) -> None:
        offer, source = self._offer(), self._lists["source"].text()
        is_board = source != SIMULATOR and not source.startswith("lsl:")
        for name in "port", "inputs", "bipolar":
            self.fields[name].setEnabled(is_board)
        self._lists["triggers"].setEnabled(source != SIMULATOR)
        labels = self._labels(offer)
        for eye in "right_eye", "left_eye":
            self._lists[eye].offer([*labels, ""])
        self._lists["triggers"].offer(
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
                lambda path: self._order("save", setup=self.values(), path=path, overwrite=True)
            )
        else:
            dialog.fileSelected.connect(self._texts[what].setText)
        dialog.open()

    def _add_field(self, field: FormField) -> QHBoxLayout:
        widget: QWidget
        if field.widget == "switch":
            widget = self._boxes[field.name] = QCheckBox(field.caption)
        elif field.widget == "choice":
            widget = self._texts[field.name] = self._lists[field.name] = Choice()
            self._lists[field.name].lineEdit().setPlaceholderText(field.hint)  # type: ignore[union-attr]
        else:
            widget = self._texts[field.name] = QLineEdit(placeholderText=field.hint)
        self.fields[field.name] = widget
        row = QHBoxLayout()
        row.addWidget(widget, 1)
        if field.name in _BUTTONS:
            row.addWidget(self.buttons[_BUTTONS[field.name]])
        return row

    def _lay_out(self, form: Sequence[FormField]) -> None:
        column, page = QVBoxLayout(), QHBoxLayout(self)
        for heading, fields in itertools.groupby(form, lambda field: field.panel):
            rows = QFormLayout()
            for field in fields:
                label = theme.Text("" if field.widget == "switch" else field.caption)
                label.setFixedWidth(100)
                rows.addRow(label, self._add_field(field))
            panel = theme.Panel(heading, hugs=True)
            panel.body.addLayout(rows)
            column.addWidget(panel)
        self._lists["source"].activated.connect(self._source_chosen)
        self._lists["source"].currentTextChanged.connect(self._offer_for_source)
        self.fields["inputs"].textChanged.connect(self._offer_for_source)  # type: ignore[attr-defined]
        last = QHBoxLayout()
        last.addWidget(self.buttons["Save"])
        last.addStretch()
        last.addWidget(self.buttons["Connect"])
        column.addLayout(last)
        column.addStretch()
        page.addStretch(1)
        page.addLayout(column, 3)
        page.addStretch(1)
