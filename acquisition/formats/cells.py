"""A small table that is read whole: an ERG system's export, marks.csv or a file of impedances."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from acquisition.formats.dialect import Dialect
from acquisition.formats.recording import Warnings
from acquisition.formats.textfile import TextFile
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_CELLS
from acquisition.model.signals import Floats

_DELIMITERS = "\t;,"
_DIALECTS = Dialect(decimal="."), Dialect(decimal=",")


class Cells:
    """Rows and columns count from 0. No message quotes a cell, which could be a name.

    `where` names the file in messages. The delimiter is that of the first line which holds all
    the `heads`. A quoted cell may span lines only with `multiline`, since exports hold stray
    quotes.
    """

    def __init__(
        self, text: TextFile, where: str, heads: Sequence[str] = (), multiline: bool = False
    ) -> None:
        self.warn, self._where = text.warn, where
        filled = (line.lower() for line in text.head if line.strip())
        first = next((line for line in filled if all(head in line for head in heads)), "")
        delimiter = max(_DELIMITERS, key=first.count)
        lines: list[str] = []
        count, piece = 0, b""
        for _, piece in text.pieces():
            if (count := count + piece.count(delimiter.encode()) + piece.count(b"\n")) > MAX_CELLS:
                raise self.error(f"has more than the {MAX_CELLS} cells that ergline takes")
            lines += piece.decode(errors="replace").removesuffix("\n").split("\n")
        self.ends_whole = piece.endswith(b"\n")
        self.rows: list[list[str]] = []
        self.line_numbers: Sequence[int] = range(1, len(lines) + 1)
        if multiline:
            self._read_csv(lines, delimiter)
        else:
            self.rows = [self._split(line.rstrip("\r"), delimiter) for line in lines]

    def _read_csv(self, lines: list[str], delimiter: str) -> None:
        ended = (line.rstrip("\r") + "\n" for line in lines)
        reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
        self.line_numbers = numbers = list[int]()
        try:
            for cells in reader:
                self.rows.append([cell.strip() for cell in cells])
                numbers.append(reader.line_num)
        except csv.Error as error:
            raise self.error(f"is not CSV in line {reader.line_num}: {error}") from None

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
        if (value := cell_number(self.text(row, column))) is None:
            raise self.unknown(f"cell {column + 1} of line {row + 1} should be a number")
        return value if math.isfinite(value) else math.nan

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


def cell_number(cell: str) -> float | None:
    """With a decimal point or comma. NaN is an empty cell, and None one that is no number."""
    values = (dialect.number(cell) for dialect in _DIALECTS)
    return next((value for value in values if value is not None), None)


def read_records(
    path: Path, columns: Sequence[str], kind: str
) -> Iterator[tuple[int, dict[str, str], list[str]]]:
    """Each filled row of one of ergline's own tables, as its line, its cells by head and the heads.

    The heading is the first row that has all `columns`, in any letter case and with spaces for
    underscores. A row lacks the heads of the cells that it is short of. `kind` says what the file
    should be, for the message.
    """
    text = TextFile(path, None, Warnings(path))
    cells = Cells(text, str(path), heads=columns, multiline=True)
    heads: list[str] = []
    for line, row in zip(cells.line_numbers, cells.rows, strict=True):
        lowered = ["_".join(cell.lower().replace("-", " ").split()) for cell in row]
        if set(columns) <= set(lowered):
            heads = lowered
        elif heads and any(row[len(heads) :]):
            raise UserError(f"Line {line} of {path} has more cells than the heading has.")
        elif heads and any(row):
            yield line, dict(zip(heads, row, strict=False)), heads
    if not heads:
        raise UserError(f"{path} is no {kind}: it lacks the columns {' and '.join(columns)}.")
