"""The rows of a text table as arrays.

Arrow parses each piece of the file. A piece that it refuses, for a damaged line or an unusual
spelling, is read again cell by cell, which saves what can be saved and names the rest.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Literal, NamedTuple

import numpy as np

from acquisition.formats.dialect import COMMENTS, MISSING, Dialect, clock_s
from acquisition.formats.textfile import TextFile
from acquisition.model.errors import UserError
from acquisition.model.signals import Floats

# A `code` is a number that is 0 where its cell is empty; a `clock` is a time of day as text.
Cell = Literal["number", "code", "clock", "text", "ignored"]

_NUMERIC = ("number", "code")
_SMALL_PIECE_BYTES = 1 << 16
_FAULTS_NAMED = 3
_THREADS = 2


class Piece(NamedTuple):
    """`values` has every column of the table; `texts` has the cells of the text columns."""

    values: Floats
    texts: dict[int, list[str]]


class Rows:
    """The lines after the first `skip_lines`. A value that cannot be read is NaN.

    `mend` may bring the cells of a line that has too many or too few into the usual columns.
    """

    def __init__(
        self,
        text: TextFile,
        dialect: Dialect,
        skip_lines: int,
        columns: Sequence[Cell],
        mend: Callable[[list[str]], list[str]] = list,
    ) -> None:
        self._text, self._dialect, self._skip_lines = text, dialect, skip_lines
        self._columns, self._mend = columns, mend
        self._numeric = [place for place, kind in enumerate(columns) if kind in _NUMERIC]
        self._texts = [place for place, kind in enumerate(columns) if kind == "text"]
        self._clocks = [place for place, kind in enumerate(columns) if kind == "clock"]
        self._least_width = 1 + max(
            (place for place, kind in enumerate(columns) if kind in ("number", "clock")), default=0
        )
        self._faults: list[str] = []
        self._fault_count = 0

    def check_head(self) -> None:
        """Refuse a table whose first lines are so often wrong that this is no mere damage."""
        lines = [line for line in self._text.head[self._skip_lines :] if line.endswith("\n")]
        piece = self._by_cell(self._skip_lines + 1, lines)
        if self._fault_count > max(3, len(piece.values) / 4) and not any("?" in x for x in lines):
            raise UserError(
                f"{self._text.path} cannot be read as a table: {self._faults[0]}, and many more "
                "lines are like it. Mend them, or give --decimal if the decimal mark is the cause."
            )

    def __iter__(self) -> Iterator[Piece]:
        self._faults, self._fault_count = [], 0
        before = b""
        for number, data, parsed in self._ahead():
            if not data.endswith(b"\n") and self._is_cut(number, data, before):
                self._text.warn(
                    "file-cut-short", f"line {number}, the last, is cut short and is left out."
                )
                break
            before = data[-20_000:]
            for piece in self._saved(number, data, parsed.result()):
                for fault in self._faults:
                    self._text.warn("file-damaged", f"{fault}; what cannot be read counts as lost.")
                if len(piece.values):
                    yield piece
        if self._fault_count > _FAULTS_NAMED:
            self._text.warn("file-damaged", f"{self._fault_count} lines in all are damaged.")

    def _ahead(self) -> Iterator[tuple[int, bytes, Future[Piece | None]]]:
        """Arrow needs no GIL, so it parses the next pieces while this one is being used."""
        waiting: deque[tuple[int, bytes, Future[Piece | None]]] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            for number, data in self._text.pieces(self._skip_lines):
                waiting.append((number, data, pool.submit(self._by_arrow, data)))
                if len(waiting) > _THREADS:
                    yield waiting.popleft()
            yield from waiting

    def _saved(self, number: int, data: bytes, piece: Piece | None) -> Iterator[Piece]:
        """Halve a piece that Arrow refused, so that few lines need to be read cell by cell."""
        if piece is not None:
            yield piece
            return
        middle = data.find(b"\n", len(data) // 2) + 1
        in_quotes = self._texts and data.count(b'"', 0, middle) % 2
        if len(data) > _SMALL_PIECE_BYTES and 0 < middle < len(data) and not in_quotes:
            for half in (data[:middle], data[middle:]):
                yield from self._saved(number, half, self._by_arrow(half))
                number += half.count(b"\n")
        else:
            lines = data.decode(errors="replace").removesuffix("\n").split("\n")
            yield self._by_cell(number, [f"{line}\n" for line in lines])

    def _by_arrow(self, data: bytes) -> Piece | None:
        import pyarrow as pa
        from pyarrow import csv

        types = {str(place): pa.float64() for place in self._numeric}
        types |= {str(place): pa.string() for place in self._texts + self._clocks}
        data = self._dialect.tidy(data)
        # Arrow's threads get memory of their own: freeing Python's would need the GIL,
        # and that aborts a process that is just then exiting.
        pool = pa.system_memory_pool()  # Arrow's own keeps much in reserve for each thread
        buffer = pa.allocate_buffer(len(data), pool)
        memoryview(buffer).cast("B")[:] = data
        try:
            table = csv.read_csv(
                pa.BufferReader(buffer),
                csv.ReadOptions(
                    column_names=[str(place) for place in range(len(self._columns))],
                    use_threads=False,
                    block_size=max(1 << 17, 256 * len(self._columns)),  # fits a core's cache
                ),
                csv.ParseOptions(delimiter=self._dialect.separator),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=MISSING,
                    decimal_point=self._dialect.decimal,
                ),
                pool,
            )
        except pa.ArrowInvalid:
            return None
        if not table.num_rows or not self._numeric:
            return None
        numbers = table.select(range(len(self._numeric))).combine_chunks(pool).to_batches()[0]
        values = np.empty((len(self._columns), table.num_rows)).T
        tensor = numbers.to_tensor(null_to_nan=True, row_major=False, memory_pool=pool)
        values[:, self._numeric] = tensor.to_numpy()
        if all(column.null_count for column in numbers.columns):
            return None  # perhaps a row of empty cells, which is no sample
        for place in self._numeric:
            if self._columns[place] == "code":
                values[np.isnan(values[:, place]), place] = 0.0
        for place in self._clocks:
            seconds = [clock_s(cell.strip()) for cell in table[str(place)].to_pylist()]
            if None in seconds:
                return None
            values[:, place] = seconds
        return Piece(values, {place: table[str(place)].to_pylist() for place in self._texts})

    def _by_cell(self, first_number: int, lines: list[str]) -> Piece:
        # Only a text column has a use for quoted line ends. Elsewhere a stray quote would
        # swallow the sound lines after it.
        records = (
            self._dialect.records(lines)
            if self._texts
            else enumerate(map(self._dialect.split, lines), 1)
        )
        rows: list[list[float]] = []
        texts: dict[int, list[str]] = {place: [] for place in self._texts}
        for count, cells in records:
            if not any(cells) or (
                cells[0].startswith(COMMENTS) and not cells[0].startswith(("#N", "#DIV", "#VAL"))
            ):
                continue
            if (row := self._row(first_number + count - 1, self._mend(cells))) is not None:
                rows.append(row)
                for place, column in texts.items():
                    column.append(cells[place] if place < len(cells) else "")
        return Piece(np.array(rows).reshape(-1, len(self._columns)), texts)

    def _row(self, number: int, cells: list[str]) -> list[float] | None:
        """A line's values, or None for a line that was never a sample."""
        width = len(self._columns)
        row = [math.nan] * width
        values = [self._dialect.number(cell) for cell in cells]
        is_torn = len(cells) < self._least_width or any(cells[width:])
        if (is_torn or width > 1) and all(
            value is None for value, cell in zip(values, cells, strict=True) if cell
        ):
            self._fault(f"line {number} ({' '.join(cells)[:40]!r}) holds no numbers")
            return None
        if is_torn:
            self._fault(f"line {number} has {len(cells)} cells instead of {width}")
            return row
        bad = ""
        for place, kind in enumerate(self._columns):
            cell, value = (cells[place], values[place]) if place < len(cells) else ("", math.nan)
            if kind == "clock":
                value = clock_s(cell)
            if kind == "code" and value is not None and math.isnan(value):
                value = 0.0
            if value is not None:
                row[place] = value
            elif kind not in ("text", "ignored"):
                bad = bad or f"line {number} has {cell[:40]!r} in column {place + 1}, not a number"
        if bad:
            self._fault(bad)
        return row

    def _fault(self, text: str) -> None:
        self._fault_count += 1
        if len(self._faults) < _FAULTS_NAMED:
            self._faults.append(text)

    def _is_cut(self, number: int, line: bytes, before: bytes) -> bool:
        """Whether a last line with no line end has lost cells or digits."""
        cells = self._dialect.split(line.decode(errors="replace"))
        if not any(cells) or line.endswith(b"\r"):
            return False
        if len(self._mend(cells)) < self._least_width:
            return True
        if len(cells) > len(self._columns) or self._columns[len(cells) - 1] != "number":
            return False
        if not self._dialect.is_value(cells[-1]) and cells[-1].casefold() != "nan":
            return True
        above = [self._dialect.split(row) for row in before.decode(errors="replace").split("\n")]
        decimals = {
            len(row[-1].partition(self._dialect.decimal)[2])
            for row in above[1:]
            if len(row) == len(cells) and self._dialect.is_value(row[-1])
        }
        own = len(cells[-1].partition(self._dialect.decimal)[2])
        if len(decimals) == 1 and len(above) > 4 and self._dialect.is_value(cells[-1]):
            return own < min(decimals)
        if own < max(decimals, default=0):
            self._text.warn(
                "layout-assumed",
                f"line {number}, the last, has no line end; its {cells[-1]!r} is taken as whole.",
            )
        return False
