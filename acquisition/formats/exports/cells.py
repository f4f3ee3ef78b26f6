"""An export as rows of cells, and what its reader makes of them."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from acquisition.formats.dialect import Dialect
from acquisition.formats.textfile import TextFile
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_CELLS
from acquisition.model.signals import Floats
from stream_filters.stated import Stated


class Trace(NamedTuple):
    channel: str
    condition: str
    time_ms: Floats
    uv: Floats
    stated: Stated


class Export(NamedTuple):
    traces: list[Trace]
    mains_hz: float | None = None


class Cells:
    """Rows and columns count from 0. No message quotes a cell, which could be a name."""

    def __init__(self, text: TextFile, format_name: str) -> None:
        self.warn, self._where = text.warn, f"The {format_name} {text.path}"
        first = next((line for line in text.head if line.strip()), "")
        delimiter = max("\t;,", key=first.count)
        self._dialects = [Dialect(decimal=mark) for mark in ".,"]
        self.rows: list[list[str]] = []
        count, piece = 0, b""
        for _, piece in text.pieces():
            if (count := count + piece.count(delimiter.encode()) + piece.count(b"\n")) > MAX_CELLS:
                raise self.error(f"has more than the {MAX_CELLS} cells that ergline takes")
            for line in piece.decode(errors="replace").removesuffix("\n").split("\n"):
                self.rows.append(self._split(line.rstrip("\r"), delimiter))
        self.ends_whole = piece.endswith(b"\n")

    @staticmethod
    def _split(line: str, delimiter: str) -> list[str]:
        if '"' in line and line.count('"') % 2 == 0:
            return Dialect(delimiter).split(line)
        return [cell.strip() for cell in line.split(delimiter)]

    def error(self, cause: str) -> UserError:
        return UserError(f"{self._where} {cause}.")

    def cut_short(self, sign: str) -> UserError:
        return self.error(f"is cut short: {sign}. Export it again")

    def unknown(self, cause: str) -> UserError:
        return self.error(f"is of a variant that ergline does not know: {cause}")

    def check_end(self) -> None:
        """Refuse a last line that has no end and fewer cells than the line before."""
        before, last = [[], *self.rows][-2:]
        if not self.ends_whole and len(last) < len(before):
            raise self.cut_short(f"it ends within line {len(self.rows)}")

    def text(self, row: int, column: int) -> str:
        inside = 0 <= row < len(self.rows) and 0 <= column < len(self.rows[row])
        return self.rows[row][column] if inside else ""

    def number(self, row: int, column: int) -> float:
        """NaN where the cell is empty."""
        for dialect in self._dialects:
            if (value := dialect.number(self.text(row, column))) is not None:
                return value if math.isfinite(value) else math.nan
        raise self.unknown(f"cell {column + 1} of line {row + 1} should be a number")

    def stated(self, row: int, column: int) -> float | None:
        """None where the cell is empty."""
        return None if math.isnan(value := self.number(row, column)) else value

    def numbers(self, rows: Iterable[int], column: int) -> Floats:
        return np.array([self.number(row, column) for row in rows], float)

    def filled(self, first: int, column: int) -> range:
        """The rows from `first` on, up to one whose cell in the column is empty."""
        row = first
        while self.text(row, column):
            row += 1
        return range(first, row)

    def rows_keyed(self, start: str) -> list[int]:
        """The rows whose first cell starts so."""
        return [number for number, row in enumerate(self.rows) if row and row[0].startswith(start)]


def first_cell(lines: list[str]) -> str:
    return next(iter(lines), "").replace("\t", ",").replace(";", ",").split(",")[0].strip('"ï»¿ ')


def numbered(names: list[str], word: str) -> list[str]:
    """The names, with a count after those that come more than once."""
    totals, seen, result = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        result.append(f"{name} ({word} {seen[name]})".strip() if totals[name] > 1 else name)
    return result
