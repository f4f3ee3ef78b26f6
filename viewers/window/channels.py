"""The table of channels: which are on show, each one's hum, and whether it is at the rail."""

from collections.abc import Collection

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor, QIcon, QPixmap
from PySide6.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from stream_filters.model.snapshot import ChannelState
from viewers.window import theme

PAGE = 16
MOST_SHOWN = 64
_HEALTH_COLOURS = {"ok": theme.GOOD, "flat": theme.FLASH}


def _hum_text(hum_uv: float | None) -> str:
    if hum_uv is None:
        return "–"
    return f"{hum_uv:.0f}" if hum_uv >= 99.95 else f"{hum_uv:.1f}"


def _swatch(colour: str, filled: bool) -> QIcon:
    pixmap = QPixmap(10, 10)
    pixmap.fill(QColor(colour if filled else theme.LINE))
    return QIcon(pixmap)


class ChannelPanel(theme.Panel):
    """`shown` lists the channels on show, in order. A click on a row shows or hides it."""

    chosen = Signal()

    def __init__(self) -> None:
        super().__init__("Channels")
        self.top.addStretch()
        self.summary = self.add_key("hum in µV", theme.MUTED)
        self.shown: tuple[int, ...] = ()
        self._channels: tuple[ChannelState, ...] = ()
        self._rows: list[QTreeWidgetItem] = []
        self.table = QTreeWidget()
        self.table.setHeaderLabels(["", "BEFORE", "AFTER", "STATE"])
        self.table.setRootIsDecorated(False)
        self.table.setUniformRowHeights(True)
        self.table.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
        self.table.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        header = self.table.header()
        header.setStretchLastSection(False)
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignRight)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        for column, width in ((1, 50), (2, 44), (3, 52)):
            header.resizeSection(column, width)
        self.table.itemClicked.connect(self._clicked)
        self.body.addWidget(self.table)

    def draw(self, channels: tuple[ChannelState, ...]) -> None:
        if channels is self._channels:
            return
        old, self._channels = self._channels, channels
        rebuilt = [channel.label for channel in old] != [channel.label for channel in channels]
        if rebuilt:
            self._rebuild()
        for index, (row, channel) in enumerate(zip(self._rows, channels, strict=True)):
            if rebuilt or channel != old[index]:
                row.setText(1, _hum_text(channel.hum_before_uv))
                row.setText(2, _hum_text(channel.hum_after_uv))
                row.setText(3, channel.health)
                row.setForeground(
                    3, QColor(theme.lit(_HEALTH_COLOURS.get(channel.health, theme.BAD)))
                )
        # A railed channel may have scrolled out of sight.
        railed = sum(channel.health == "RAIL" for channel in channels)
        self.summary.setText(f"{railed} at the rail" if railed else "hum in µV")
        self.summary.set_colour(theme.BAD if railed else theme.MUTED)

    def recolour(self) -> None:
        shown, channels, self._channels = self.shown, self._channels, ()
        self.draw(channels)
        self._choose(shown)

    def toggle(self, channel: int) -> None:
        if channel < len(self._rows):
            self._choose(set(self.shown) ^ {channel})

    def turn_page(self, pages: int) -> None:
        """Show the next or the previous sixteen channels."""
        if self._rows:
            page = (min(self.shown, default=0) // PAGE + pages) % -(-len(self._rows) // PAGE)
            self._choose(range(page * PAGE, min((page + 1) * PAGE, len(self._rows))))
            self.table.scrollToItem(self._rows[page * PAGE], QTreeWidget.ScrollHint.PositionAtTop)

    def show_all(self) -> None:
        self._choose(range(len(self._rows)))

    def _clicked(self, row: QTreeWidgetItem) -> None:
        self.toggle(self.table.indexOfTopLevelItem(row))

    def _rebuild(self) -> None:
        self.table.clear()
        self._rows = [QTreeWidgetItem([channel.label]) for channel in self._channels]
        for row in self._rows:
            row.setForeground(1, QColor(theme.MUTED))
            for column in (1, 2, 3):
                row.setTextAlignment(
                    column, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                )
        self.table.addTopLevelItems(self._rows)
        first = [i for i, channel in enumerate(self._channels) if channel.shown_at_first]
        self._choose((first or range(len(self._rows)))[:PAGE], announce=False)

    def _choose(self, channels: Collection[int], *, announce: bool = True) -> None:
        self.shown = tuple(sorted(channels)[:MOST_SHOWN])
        for index, row in enumerate(self._rows):
            shown = index in self.shown
            row.setIcon(0, _swatch(theme.channel_colour(index), shown))
            row.setForeground(0, QColor(theme.TEXT if shown else theme.MUTED))
        if announce:
            self.chosen.emit()
