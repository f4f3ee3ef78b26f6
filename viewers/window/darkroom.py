"""Dark-room mode: dim red on black, which rods barely see.

A filter lies over each of the program's windows, as red film would over the screen. So no widget,
menu or dialog can show another colour.
"""

from PySide6.QtCore import QEvent, QObject, QPoint, Qt
from PySide6.QtGui import QColor, QCursor, QPainter, QPaintEvent, QPixmap
from PySide6.QtWidgets import QApplication, QWidget

from viewers.window import theme

RED = QColor(176, 0, 0)
_ARROW = [QPoint(x, y) for x, y in ((0, 0), (0, 17), (5, 13), (12, 13))]


class _Film(QWidget):
    def __init__(self, window: QWidget) -> None:
        super().__init__(window)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setAttribute(Qt.WidgetAttribute.WA_NoSystemBackground)
        self.setGeometry(0, 0, 16384, 16384)  # Its window clips it.

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_Multiply)
            painter.fillRect(event.rect(), RED)


class _NewWindows(QObject):
    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Show and isinstance(watched, QWidget):
            _cover(watched.window())
        return False


def _cover(window: QWidget) -> None:
    film = window.findChild(_Film, options=Qt.FindChildOption.FindDirectChildrenOnly)
    if film is None and theme.is_dark:
        film = _Film(window)
    if film is not None:
        film.raise_()
        if film.isHidden() == theme.is_dark:
            film.setVisible(theme.is_dark)


def set_dark(dark: bool, window: QWidget) -> None:
    """In the dark, `window` fills the screen, to hide the desktop and its own title bar."""
    app = QApplication.instance()
    assert isinstance(app, QApplication)
    if dark != theme.is_dark:
        theme.is_dark = dark
        watcher = app.findChild(_NewWindows) or _NewWindows(app)
        if dark:
            app.installEventFilter(watcher)
            app.setOverrideCursor(_red_arrow())
        else:
            app.removeEventFilter(watcher)
            app.restoreOverrideCursor()
        for each in app.topLevelWidgets():
            _cover(each)
    if app.platformName() != "offscreen":
        full, state = Qt.WindowState.WindowFullScreen, window.windowState()
        window.setWindowState(state | full if dark else state & ~full)


def _red_arrow() -> QCursor:
    pixmap = QPixmap(18, 18)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        painter.setBrush(RED)
        painter.drawPolygon(_ARROW)
    return QCursor(pixmap, 0, 0)
