"""The strip along the top: the stream's name, whether data is coming, and the readouts."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QWidget

from stream_filters.model.snapshot import Snapshot
from viewers.window import theme

_LINK_COLOURS = {"live": theme.GOOD, "no data": theme.BAD}


class Header(QWidget):
    """`figures` holds the label that shows each readout's value, by its caption."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = theme.Text(name, "name", elastic=True)
        self.subtitle = theme.Text(role="muted", elastic=True)
        self.link = theme.Text(role="heading")
        self.link.setFixedWidth(96)
        self.link.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.figures: dict[str, theme.Text] = {}
        self._captions: list[theme.Text] = []
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(2, 0, 4, 0)
        self._grid.setHorizontalSpacing(22)
        self._grid.setVerticalSpacing(0)
        self._grid.setColumnStretch(0, 1)
        self._grid.addWidget(self.name, 0, 0)
        self._grid.addWidget(self.subtitle, 1, 0)
        self._grid.addWidget(self.link, 0, 1, 2, 1)

    def draw(self, snapshot: Snapshot, *, paused: bool) -> None:
        link = "paused" if paused and snapshot.link == "live" else snapshot.link
        self.link.setText(f"● {link.upper()}")
        self.link.set_colour(theme.lit(_LINK_COLOURS.get(link, theme.FLASH)))
        self.subtitle.setText(snapshot.subtitle)
        if list(snapshot.figures) != list(self.figures):
            self._rebuild(list(snapshot.figures))
        for caption, value in snapshot.figures.items():
            self.figures[caption].setText(value)

    def _rebuild(self, captions: list[str]) -> None:
        for label in (*self.figures.values(), *self._captions):
            self._grid.removeWidget(label)
            label.hide()
            label.deleteLater()
        self.figures = {caption: theme.Text(role="figure") for caption in captions}
        self._captions = [theme.Text(caption.upper(), "caption") for caption in captions]
        for column, (figure, label) in enumerate(
            zip(self.figures.values(), self._captions, strict=True), 1
        ):
            figure.setMinimumWidth(60)
            self._grid.addWidget(figure, 0, column)
            self._grid.addWidget(label, 1, column)
        self._grid.removeWidget(self.link)
        self._grid.addWidget(self.link, 0, len(captions) + 1, 2, 1)
