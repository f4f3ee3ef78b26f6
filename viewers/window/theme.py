"""The window's colours, and the small parts that its panels share."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QColor, QFont, QKeySequence, QPainter, QPaintEvent, QPalette, QShortcut
from PySide6.QtWidgets import (
    QFrame,
    QGraphicsItem,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

# Dark, because the subject's eyes are adapting to the dark in the same room.
BACKGROUND = "#0a0e13"
PANEL = "#111821"
LINE = "#222d3b"
TEXT = "#dde5ee"
MUTED = "#a3afbd"
RAW = "#3d495a"
GOOD = "#5ad6a0"
FLASH = "#ffd166"
BAD = "#ff6b6b"
_CHANNELS = ("#4cc9f0", "#ff9f68", "#b79cff", "#6ee7b7", "#f78fc7", "#c5e063", "#7aa7ff", "#e8d9b0")
is_dark = False

STYLE = f"""
QWidget {{ color: {TEXT}; font-size: 12px; }}
#window {{ background: {BACKGROUND}; }}
#panel {{ background: {PANEL}; border: 1px solid {LINE}; border-radius: 6px; }}
#heading {{ font-weight: bold; }}
#muted {{ color: {MUTED}; font-size: 11px; }}
#caption {{ color: {MUTED}; font-size: 10px; }}
#name {{ font-size: 18px; font-weight: bold; }}
#figure {{ font-size: 16px; }}
#clock {{ font-size: 34px; }}
#warning {{ color: {FLASH}; }}
QPushButton {{ background: {PANEL}; border: 1px solid {RAW}; border-radius: 5px;
    padding: 6px 10px; }}
QWidget:disabled {{ color: {RAW}; }}
#primary {{ border-color: {MUTED}; font-weight: bold; }}
QLineEdit, QComboBox {{ background: {BACKGROUND}; min-height: 24px; }}
QListWidget {{ background: {PANEL}; border: none; outline: none; font-size: 13px; }}
QListWidget::item {{ height: 24px; }}
QListWidget::item:selected {{ background: {RAW}; color: {TEXT}; }}
QCheckBox::indicator {{ width: 10px; height: 10px; border: 2px solid {MUTED}; }}
QCheckBox::indicator:checked {{ background: {TEXT}; }}
QCheckBox::indicator:disabled {{ border-color: {RAW}; }}
QPushButton:hover {{ border-color: {MUTED}; }}
QPushButton:pressed, QPushButton:checked {{ background: {LINE}; border-color: {MUTED}; }}
QTreeWidget {{ background: {PANEL}; border: none; outline: none; }}
QTreeWidget::item {{ height: 21px; }}
QHeaderView {{ background: {PANEL}; }}
QHeaderView::section {{ background: {PANEL}; color: {MUTED}; font-size: 10px; border: none;
    border-bottom: 1px solid {LINE}; padding: 3px; }}
QScrollBar {{ background: {PANEL}; width: 8px; }}
QScrollBar::handle {{ background: {RAW}; border-radius: 4px; min-height: 24px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QToolTip {{ background: {PANEL}; color: {TEXT}; border: 1px solid {LINE}; }}
"""


def channel_colour(channel: int) -> str:
    return lit(_CHANNELS[channel % len(_CHANNELS)])


def lit(colour: str) -> str:
    """In the dark room, where only a colour's red comes through, blue and green would vanish."""
    return TEXT if is_dark else colour


def palette() -> QPalette:
    """For the widgets that the style leaves alone, such as a file dialog's."""
    result = QPalette(QColor(PANEL), QColor(BACKGROUND))
    role = QPalette.ColorRole
    for colour, roles in {
        PANEL: (role.Base, role.AlternateBase),
        TEXT: (role.Text, role.WindowText, role.ButtonText, role.HighlightedText),
        MUTED: (role.PlaceholderText,),
        RAW: (role.Highlight,),
    }.items():
        for one in roles:
            result.setColor(one, QColor(colour))
    return result


def button(text: str, action: Callable[[], object], role: str = "") -> QPushButton:
    """It takes no focus, so that the keys keep their meaning."""
    result = QPushButton(text)
    result.setObjectName(role)
    result.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    result.clicked.connect(lambda: action())
    return result


def bind(owner: QWidget, keys: Sequence[str], action: Callable[[], object]) -> None:
    """The keys act while their `owner` shows."""
    for key in keys:
        QShortcut(QKeySequence(key), owner).activated.connect(action)


def faded(colour: str, opacity: float) -> QColor:
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result


def font(pixels: int, *, bold: bool = False) -> QFont:
    result = QFont()
    result.setPixelSize(pixels)
    result.setBold(bold)
    return result


def round_up(value: float, steps: tuple[float, ...] = (1, 2, 5, 10)) -> float:
    """The first of `steps` times a power of ten that is no less than a positive value."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in steps if step * decade >= value * (1 - 1e-9))


def shorten(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def warning_line(text: str) -> str:
    """A long one loses its middle, since its remedy and its code are at the end."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    return f"▲ {text}" if len(text) <= 400 else f"▲ {text[:250]}…{text[-149:]}"


class Text(QLabel):
    """A label that never reads its text as HTML. An `elastic` one is cut short to fit."""

    def __init__(self, text: str = "", role: str = "", *, elastic: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setObjectName(role)
        self.setText(text)
        self._elastic = elastic
        self._colour = ""
        if elastic:
            self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def set_colour(self, colour: str) -> None:
        if colour != self._colour:
            self._colour = colour
            self.setStyleSheet(f"color: {colour};")

    def paintEvent(self, event: QPaintEvent) -> None:
        if not self._elastic:
            super().paintEvent(event)
            return
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
        with QPainter(self) as painter:
            painter.drawText(self.rect(), int(self.alignment()), text)


class Panel(QFrame):
    """A card with a heading. Subclasses add to `top`, beside the heading, and to `body`."""

    def __init__(self, heading: str, hugs: bool = False) -> None:
        super().__init__()
        self._hugs = hugs
        self.setObjectName("panel")
        self.heading = Text(heading, "heading")
        self.top = QHBoxLayout()
        self.top.setSpacing(12)
        self.top.addWidget(self.heading)
        self.body = QVBoxLayout(self)
        self.body.setContentsMargins(10, 8, 10, 8)
        self.body.setSpacing(4)
        self.body.addLayout(self.top)

    def sizeHint(self) -> QSize:
        # The same for all that do not hug their content, so that changing text moves no panel.
        return super().sizeHint() if self._hugs else QSize(200, 200)

    def add_key(self, text: str, colour: str) -> Text:
        """Add an entry to the legend."""
        key = Text(text, "muted")
        key.set_colour(colour)
        self.top.addWidget(key)
        return key

    def add_plot(self, bottom: str, left: str) -> Any:
        """Add a plot with these axis titles, which the mouse cannot drag out of shape."""
        plot = pg.PlotWidget(background=PANEL, enableMenu=False)
        plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        plot.setMouseEnabled(False, False)
        plot.disableAutoRange()
        plot.hideButtons()
        plot.getPlotItem().setContentsMargins(0, 4, 10, 0)
        for side, title in (("bottom", bottom), ("left", left)):
            axis = plot.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen(RAW)
            axis.setTextPen(MUTED)
            axis.setStyle(tickFont=font(10), tickLength=4, maxTickLevel=0, maxTextLevel=0)
            axis.setStyle(hideOverlappingLabels=False)
            axis.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)
            axis.setTickDensity(1.6)
            axis.setLabel(title, **{"color": MUTED, "font-size": "10px"})
        plot.getAxis("bottom").setHeight(34)
        self.body.addWidget(plot, 1)
        return plot
