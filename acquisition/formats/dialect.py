"""How a table separates its cells and spells its numbers."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from acquisition.model.errors import UserError

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-", "--", "#NV", "<NA>")
COMMENTS = ("#", "%", "//")

_MISSING = {word.casefold() for word in MISSING} | {"nan", "-nan", "-nan(ind)", "–", "—"}
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([, '’\u00a0\u202f]\d{3})+(\.\d*)?", re.ASCII)
# What word processors and East Asian keyboards put in the place of ASCII.
_TYPED = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0x2212: 0x2D, 0x2013: 0x2D}
_SWAP = str.maketrans(",.", ".,")
_CLOCK = re.compile(
    r"(?:[\d./-]{6,10}[ T])?(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?) ?([AP]M)?(?:Z|[+-]\d\d:?\d\d)?",
    re.ASCII | re.IGNORECASE,
)
# Of those that fit a table equally well, the first wins. Java writes ", " between numbers
# that have decimal commas themselves; a space stands for any run of blanks.
_DELIMITERS = ("\t", ";", "|", ",", ", ", " ")


@dataclass(frozen=True)
class Dialect:
    """`grouped` says that the other of point and comma stands between thousands."""

    delimiter: str = ","
    decimal: str = "."
    grouped: bool = False

    @property
    def separator(self) -> str:
        """The one character between cells, once `tidy` has been applied."""
        return "\t" if " " in self.delimiter else self.delimiter

    def tidy(self, lines: bytes) -> bytes:
        """Put `separator` in the place of a delimiter that is longer than a character."""
        if self.delimiter == ", ":
            return lines.replace(b", ", b"\t")
        if self.delimiter == " ":
            return b"\n".join(b"\t".join(line.split()) for line in lines.split(b"\n"))
        return lines

    def split(self, line: str) -> list[str]:
        """One line's cells, trimmed."""
        if self.delimiter == " ":  # a unit in brackets stays with its label
            cells = re.findall(r'"[^"]*"|\S+(?: [(\[]\S+)?', line)
            return [cell.strip('"') for cell in cells]
        if self.delimiter == ", " or '"' not in line:
            return [cell.strip() for cell in line.split(self.delimiter)]
        return next(self.records([line]), (0, [line]))[1]

    def records(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row's cells and the count of lines so far. A quoted cell may span lines."""
        if " " in self.delimiter:
            yield from enumerate(map(self.split, lines), 1)
            return
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        while True:
            try:
                cells = [cell.strip() for cell in next(reader)]
            except csv.Error:
                cells = ["?"]
            except StopIteration:
                return
            yield reader.line_num, cells

    def number(self, cell: str) -> float | None:
        """A cell's value: NaN where it is missing, and None where it is no number."""
        text = cell.translate(_SWAP) if self.decimal == "," else cell
        if _PLAIN.fullmatch(text):
            return float(text)
        if cell.casefold() in _MISSING:
            return math.nan
        if cell != (typed := cell.translate(_TYPED).removeprefix("'")):
            return self.number(typed) if len(typed) < 50 else None
        if _GROUPED.fullmatch(text) and (self.grouped or "." in text or "," not in text):
            text = re.sub(r"[^-\d.]", "", text)
        return float(text) if _PLAIN.fullmatch(text) else None

    def is_value(self, cell: str) -> bool:
        """Whether the cell holds a number that is not missing."""
        value = self.number(cell)
        return value is not None and not math.isnan(value)


def clock_s(cell: str) -> float | None:
    """The seconds since midnight in text such as `12:00:53.329`, with or without a date."""
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].upper() == "PM")
    return hours * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))


def find_dialect(path: Path, head: Sequence[str], decimal: str | None) -> Dialect:
    """The delimiter that cuts a table's rows into the most numbers, and their decimal mark."""
    if decimal not in (None, ".", ","):
        raise UserError(f"--decimal is '.' or ',', not {decimal!r}.")
    lines = [line for line in head if re.search(r"\d", line) and not line.startswith(COMMENTS)]
    lines = lines[len(lines) // 3 :]  # clear of the title and the header
    marks = [decimal] if decimal else [".", ","]

    def share_of_numbers(delimiter: str) -> float:
        dialects = [Dialect(delimiter, mark, grouped=True) for mark in marks]
        rows = [dialects[0].split(line) for line in lines[-30:]]
        if sum(len(row) > 1 for row in rows) <= len(rows) / 2:
            return 0.0
        if delimiter == "," and any(_comma_inside_numbers(line, marks) for line in lines[-30:]):
            return 0.0
        cells = [cell for row in rows for cell in row[:100] if cell]
        good = sum(
            any(dialect.number(cell) is not None for dialect in dialects) or bool(clock_s(cell))
            for cell in cells
        )
        return good / max(len(cells), 1)

    shares = {delimiter: share_of_numbers(delimiter) for delimiter in _DELIMITERS}
    best = max(shares, key=lambda delimiter: shares[delimiter])
    if shares["\t"] or shares[";"]:  # beside these, a comma is rather part of a number
        best = max("\t;", key=lambda delimiter: shares[delimiter])
    elif not shares[best]:
        best = ";" if decimal == "," else ","  # a single column
    dialect = Dialect(best)
    if decimal:
        return replace(dialect, decimal=decimal, grouped=True)
    cells = {cell for line in lines for cell in dialect.split(line)}
    return _with_decimal(path, dialect, cells)


def _comma_inside_numbers(line: str, marks: Sequence[str]) -> bool:
    """Whether an unquoted comma between digits is a decimal mark, and so no delimiter."""
    if '"' in line or "," not in marks or not re.search(r"\d,\d", line):
        return False
    return "." not in marks or bool(re.search(r", -?\d+,\d+, -?\d+,\d+, ", line))


def _with_decimal(path: Path, dialect: Dialect, cells: set[str]) -> Dialect:
    point, comma = Dialect(decimal=".", grouped=True), Dialect(decimal=",", grouped=True)
    with_comma = sorted(cell for cell in cells if "," in cell and re.search(r"\d", cell))
    only_point = [cell for cell in cells if point.is_value(cell) and not comma.is_value(cell)]
    only_comma = [cell for cell in with_comma if comma.is_value(cell) and not point.is_value(cell)]
    either = [cell for cell in with_comma if comma.is_value(cell) and point.is_value(cell)]
    if len(only_comma) > len(only_point):
        return replace(dialect, decimal=",", grouped=any("." in cell for cell in only_comma))
    if either and not only_point:
        raise UserError(
            f"In {path}, {either[0]!r} may have a decimal comma or a comma between thousands. "
            "Give --decimal , or --decimal . to settle it."
        )
    return replace(dialect, grouped=any("," in cell for cell in only_point))
