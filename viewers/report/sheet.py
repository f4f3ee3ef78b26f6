"""Lays headings, text, tables and panels down A4 pages. Lengths are in inches."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font, LoadFlags
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

INK, GREY, RULE, SHADE = "#1c2430", "#68717d", "#c9ced6", "#f2f4f7"
WIDTH, HEIGHT, MARGIN = 8.27, 11.69, 0.7
TEXT_WIDTH = WIDTH - 2 * MARGIN
_BOTTOM = HEIGHT - 0.85
_POINTS = 7.5
_LINE = 0.15
_MOST_LINES = 12
_ROWS_TOGETHER = 12
_PAD = 0.06


@functools.cache
def _font() -> FT2Font:
    return FT2Font(font_manager.findfont("DejaVu Sans"))


@functools.cache
def _ems(character: str) -> float:
    """A character's width. Zero if the font cannot draw it."""
    font = _font()
    if not character.isprintable() or not font.get_char_index(ord(character)):
        return 0.0
    font.set_size(100, 72)
    return max(
        font.load_char(ord(character), LoadFlags.NO_HINTING).linearHoriAdvance / 6553600, 0.01
    )


def drawable(text: str) -> str:
    """Spell out the characters that the font lacks, so that none becomes an empty box."""
    return "".join(c if _ems(c) else ascii(c)[1:-1] for c in text)


def width_of(text: str, points: float) -> float:
    return sum(map(_ems, drawable(text))) * points / 72


def shortened(text: str, width: float, points: float) -> str:
    """Cut the middle out of text that is too wide: names differ at their ends."""
    text = drawable(text)
    keep = min(len(text) // 2, 150)
    short = text
    while keep and width_of(short, points) > width:
        short = f"{text[:keep]}…{text[-keep:]}"
        keep -= 1
    return short


def wrapped(text: str, width: float, points: float = _POINTS) -> list[str]:
    lines = [""]
    for word in drawable(text).split(" "):
        if lines[-1] and width_of(f"{lines[-1]} {word}", points) <= width:
            lines[-1] += f" {word}"
            continue
        lines.append("")
        for character in word:
            if width_of(lines[-1] + character, points) > width:
                lines.append("")
            lines[-1] += character
        if len(lines) > _MOST_LINES + 1:
            return [*lines[1 : _MOST_LINES + 1], "…"]
    return lines[1:]


def add_panel(
    page: Figure, title: str, corner: tuple[float, float], columns: int, height: float
) -> Axes:
    """Titled axes in one of `columns` across the text's width, from its lower left corner."""
    left, top, bottom = 0.52, 0.26, 0.44
    points, width = 8.5 if columns < 3 else 7 if columns < 4 else 6, TEXT_WIDTH / columns - left
    (x, y), (across, down) = corner, page.get_size_inches()
    text = shortened(title, (width + left / 2) / 1.17, points)
    at = (x + left / 2) / across, (y + height - top + 0.12) / down
    page.text(*at, text, size=points, weight="bold", va="center_baseline")
    size = (width - 0.06) / across, (height - top - bottom) / down
    return page.add_axes(((x + left) / across, (y + bottom) / down, *size))


class Sheet:
    """Each call draws below the last, and turns the page where it must."""

    def __init__(self, pdf: PdfPages, footer: str) -> None:
        self._pdf, self._footer = pdf, footer
        self._figure = Figure((WIDTH, HEIGHT))
        self._y, self._pages = MARGIN, 0
        self._heading: tuple[str, str] | None = None

    def title(self, text: str, line: str) -> None:
        self._text(MARGIN, self._y + 0.1, text, size=19, weight="bold")
        self._y += 0.38
        self.paragraph(line, color=GREY, points=9)

    def heading(self, text: str, caption: str = "") -> None:
        """Start a section. The heading waits for its content, to share a page with it."""
        self._heading = text, caption

    def paragraph(
        self, text: str, color: str = INK, points: float = _POINTS, bullet: str = ""
    ) -> None:
        indent = 0.16 if bullet else 0
        lines = wrapped(text, TEXT_WIDTH - indent, points)
        step = _LINE * points / _POINTS
        self._make_room(len(lines) * step)
        self._text(MARGIN, self._y + step / 2, "•" * bool(bullet), color=bullet or INK, size=9)
        for line in lines:
            self._text(MARGIN + indent, self._y + step / 2, line, color=color, size=points)
            self._y += step
        self._y += 0.04

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]], words: int = 1) -> None:
        """The first `words` columns hold text, which wraps. The others hold numbers."""
        points = 7.0
        widths = [
            max(1.15 * width_of(name, points), *(width_of(row[i], points) for row in rows))
            + 2.5 * _PAD
            for i, name in enumerate(header)
        ]
        while sum(widths) > TEXT_WIDTH and max(widths[:words]) > 0.6:
            widths[widths.index(max(widths[:words]))] *= 0.97
        stretched = range(words, len(widths)) or [words - 1]
        spare = (TEXT_WIDTH - sum(widths)) / len(stretched)
        widths = [width + spare * (i in stretched) for i, width in enumerate(widths)]

        def draw(cells: Sequence[Sequence[str]], **style: Any) -> None:
            x = MARGIN
            for i, (lines, width) in enumerate(zip(cells, widths, strict=True)):
                at, side = (x + _PAD, "left") if i < words else (x + width - _PAD, "right")
                for n, line in enumerate(lines):
                    y = self._y + 0.02 + (n + 0.5) * _LINE
                    self._text(at, y, line, ha=side, size=points, **style)
                x += width
            self._y += max(map(len, cells)) * _LINE + 0.04

        self._make_room((min(len(rows), _ROWS_TOGETHER) + 1) * (_LINE + 0.04))
        for number, row in enumerate(rows):
            cells = [
                wrapped(cell, width - 2 * _PAD, points) if i < words else [cell]
                for i, (cell, width) in enumerate(zip(row, widths, strict=True))
            ]
            height = max(map(len, cells)) * _LINE + 0.04
            if self._make_room(height + 0.2 * (number == 0)) or number == 0:
                draw([[drawable(name)] for name in header], weight="bold")
                self._rule(INK)
            if number % 2:
                corner = MARGIN, HEIGHT - self._y - height
                self._add(Rectangle(corner, TEXT_WIDTH, height, color=SHADE, linewidth=0))
            draw(cells)
        self._rule(RULE)
        self._y += 0.14

    def panels(self, titles: Sequence[str], columns: int, height: float) -> Iterator[Axes]:
        """Titled axes in rows, each with room for its tick and axis labels."""
        for number, title in enumerate(titles):
            if number % columns == 0:
                self._make_room(height)
                self._y += height
            corner = MARGIN + number % columns * TEXT_WIDTH / columns, HEIGHT - self._y
            yield add_panel(self._figure, title, corner, columns, height)

    def turn(self) -> None:
        """Finish this page."""
        self._y = HEIGHT - 0.68
        self._rule(RULE)
        self._pages += 1
        page = str(self._pages)
        self._text(MARGIN, self._y + 0.14, self._footer, color=GREY, size=6.5)
        self._text(WIDTH - MARGIN, self._y + 0.14, page, color=GREY, size=6.5, ha="right")
        self._pdf.savefig(self._figure)  # type: ignore[no-untyped-call]
        self._figure, self._y = Figure((WIDTH, HEIGHT)), MARGIN

    def _make_room(self, height: float) -> bool:
        heading, self._heading = self._heading, None
        if heading:
            height += 0.5 + _LINE * len(wrapped(heading[1], TEXT_WIDTH))
        turned = self._y + height > _BOTTOM
        if turned:
            self.turn()
        if heading:
            self._y += 0.2 if turned else 0.34
            self._text(MARGIN, self._y - 0.13, heading[0], size=11, weight="bold")
            self._rule(RULE)
            self._y += 0.07
            if heading[1]:
                self.paragraph(heading[1], color=GREY)
        return turned

    def _text(self, x: float, y: float, text: str, **style: Any) -> None:
        if text:
            self._figure.text(x / WIDTH, 1 - y / HEIGHT, text, va="center_baseline", **style)

    def _rule(self, color: str) -> None:
        y = HEIGHT - self._y
        self._add(Line2D([MARGIN, WIDTH - MARGIN], [y, y], color=color, linewidth=0.6))

    def _add(self, artist: Line2D | Rectangle) -> None:
        artist.set_transform(self._figure.dpi_scale_trans)
        self._figure.add_artist(artist)
