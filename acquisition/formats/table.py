"""CSV and TSV: a time column or `--rate`, and a column for each channel."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from acquisition.formats.dialect import find_dialect
from acquisition.formats.header import Column, find_header, seconds_per
from acquisition.formats.recording import ReadOptions, Recording, distinct, within_limits
from acquisition.formats.rows import Piece, Rows
from acquisition.formats.textfile import TextFile
from acquisition.model.errors import UserError
from acquisition.model.limits import check_signal
from acquisition.model.signals import Block, Channel, Floats, Marker, SignalInfo
from acquisition.model.text import from_cell
from acquisition.model.units import describe_channel
from acquisition.timing.pace import EvenStamps, Midnights, find_pace

# Bare times that would be this slow in seconds may as well be milliseconds at up to 50 kHz.
_SLOWEST_BARE_HZ = 50.0
_PACE_ROWS = 20_000
_INDEX = re.compile(r"(unnamed: 0|#|no?\.?|nr\.?|idx|index|row|frame|sample([ _]?(index|no|#))?s?)")
_STATED_RATE = re.compile(r"(?:rate|frequency|\bfs)\W{1,9}(\d+(?:[.,]\d+)?)\W{0,2}(k?)Hz", re.I)


class Table(Recording):
    """The format of last resort. A column of notes or events gives markers, under its label."""

    takes = frozenset({"rate_hz", "time_unit", "encoding", "decimal", "sheet"})

    @staticmethod
    def recognises(start: bytes, options: ReadOptions) -> bool:
        return True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._text = TextFile(path, options.encoding, self.warn, options.sheet)
        dialect = find_dialect(path, self._text.head, options.decimal)
        self._header = find_header(self._text, dialect)
        self._columns = columns = self._header.columns
        self._rows = Rows(self._text, dialect, self._header.lines, [c.kind for c in columns])
        self._rows.check_head()
        first = self._first_rows()
        self._time = self._find_time(first)
        self._unit_s = 1.0
        self._kept = [
            place
            for place, column in enumerate(columns)
            if column.kind in ("number", "code")
            and place != self._time
            and not self._is_row_number(place, first)
        ]
        if not self._kept:
            raise UserError(f"{path} holds no signal: it has no column of numbers but the time.")
        rate_hz, even = self._find_rate(first)
        check_signal(str(path), len(self._kept), rate_hz)
        channels = distinct((_channel(columns[place]) for place in self._kept), self.warn)
        self.info = SignalInfo(path.stem, rate_hz, channels, steady=even)
        for column in columns:
            if column.kind == "ignored" and column.label:
                self.warn(
                    "data-left-out",
                    f"column {column.label!r} holds text, not numbers, and is left out.",
                )

    def blocks(self) -> Iterator[Block]:
        for piece, stamps in self._stamped():
            yield Block(np.ascontiguousarray(piece.values[:, self._kept]), stamps)

    @property
    def markers(self) -> Mapping[str, Sequence[Marker]]:
        return self._markers

    @cached_property
    def _markers(self) -> dict[str, list[Marker]]:
        return {
            column.label: within_limits(self._read_markers(place), str(self.path))
            for place, column in enumerate(self._columns)
            if column.kind == "text" and column.label
        }

    def _read_markers(self, place: int) -> Iterator[Marker]:
        """A text that fills row after row is one marker, at its first row."""
        last = ""
        for piece, stamps in self._stamped():
            for row, cell in enumerate(map(str.strip, piece.texts[place])):
                if cell != last and cell not in ("", "0"):
                    yield Marker(float(stamps[row]), from_cell(cell))
                last = cell

    def _stamped(self) -> Iterator[tuple[Piece, Floats]]:
        count = 0
        even, midnights = EvenStamps(self.info.rate_hz), Midnights()
        for piece in self._rows:
            self.progress = self._text.progress
            if self._time is None:
                yield piece, (count + np.arange(len(piece.values))) / self.info.rate_hz
                count += len(piece.values)
                continue
            piece = self._timed_rows(piece, self._time)
            if not len(times := piece.values[:, self._time]):
                continue
            if self._columns[self._time].kind == "clock":
                times = midnights(times)
            yield piece, even(times, self._unit_s) if self.info.steady else times * self._unit_s
            if even.stalled_at_s is not None:
                self.warn(
                    "timing-assumed",
                    f"the time repeats or goes back, first at {even.stalled_at_s:g} s. "
                    "The rows are taken in the order in which they stand.",
                )

    def _timed_rows(self, piece: Piece, time: int) -> Piece:
        """A row with no time is kept if those around it leave exactly its place."""
        times = piece.values[:, time]
        timed = np.abs(times) < 1e19
        if timed.all():
            return piece
        if len(known := np.flatnonzero(timed)) > 1:
            frames = np.diff(times[known]) * self._unit_s * self.info.rate_hz
            inner = np.arange(known[0], known[-1])
            timed[inner] |= np.repeat(np.abs(frames - np.diff(known)) < 0.5, np.diff(known))
            times[inner] = np.interp(inner, known, times[known])
        if np.isfinite(piece.values[~timed][:, self._kept]).any():
            self.warn("data-left-out", "rows that have no time are left out.")
        rows = np.flatnonzero(timed)
        texts = {place: [cells[row] for row in rows] for place, cells in piece.texts.items()}
        return Piece(piece.values[rows], texts)

    def _first_rows(self) -> Floats:
        parts: list[Floats] = []
        for piece in self._rows:
            parts.append(piece.values)
            if sum(map(len, parts)) >= _PACE_ROWS or sum(part.size for part in parts) > 2e6:
                break
        if not parts:
            raise UserError(f"{self.path} holds no samples: it has no whole row of numbers.")
        return np.concatenate(parts)

    def _find_time(self, first: Floats) -> int | None:
        # A lone `T` or `S` may be a channel. Numbers go before clock text, which is coarser.
        named = [
            (column.kind == "clock", not rises, place)
            for place, column in enumerate(self._columns)
            if column.is_time and ((rises := _rises(first[:, place])) or len(column.label) != 1)
        ]
        if named:
            return min(named)[2]
        column = self._columns[0]
        is_time = seconds_per(column.unit) or self.options.time_unit
        if not is_time and not column.label and column.kind == "number" and len(first) > 3:
            pace = find_pace(first[np.isfinite(first[:, 0]), 0])
            is_time = pace and pace.even and pace.rate != 1 and len(self._columns) > 1
        if is_time and column.kind == "number":
            self.warn("layout-assumed", "the first column is taken as the time.")
            return 0
        return None

    def _is_row_number(self, place: int, first: Floats) -> bool:
        label = self._columns[place].label.casefold()
        counts = first[np.isfinite(first[:, place]), place] if place == 0 else first[:0, 0]
        if len(counts) < 3 or (label and not _INDEX.fullmatch(label)):
            return False
        if is_index := bool(np.median(np.diff(counts)) == 1 and counts[0].is_integer()):
            self.warn("layout-assumed", "the first column numbers the rows, so it is no channel.")
        return is_index

    def _find_rate(self, first: Floats) -> tuple[float, bool]:
        """The rate, and whether the stamps will be even. Settles the time's unit as well."""
        given = self.options.rate_hz
        if self._time is None:
            return given or self._title_rate(), True
        column = self._columns[self._time]
        times = first[np.abs(first[:, self._time]) < 1e19, self._time]
        pace = find_pace(Midnights()(times) if column.kind == "clock" and len(times) else times)
        if pace is None:
            if given is None:
                raise UserError(
                    f"The times in {self.path} give no rate: there must be two or more, and they "
                    "must rise from row to row. Sort the rows, or give --rate HZ."
                )
            if len(times) > 1:
                self.warn(
                    "timing-assumed",
                    f"the times do not rise, so the rows are spaced at {given:g} Hz.",
                )
            self._time = None
            return given, True
        self._unit_s = self._find_unit(column, float(times[0]), pace.rate)
        rate_hz = float(f"{pace.rate / self._unit_s:.13g}")
        if given and abs(given / rate_hz - 1) > 0.02:
            self.warn(
                "wrong-rate",
                f"the times say {rate_hz:g} Hz, but --rate says {given:g} Hz, which is used.",
            )
            self._time = None
            return given, True
        return given or rate_hz, pace.even

    def _find_unit(self, column: Column, first_time: float, rate: float) -> float:
        if self.options.time_unit:
            if size := seconds_per(self.options.time_unit):
                return size
            raise UserError(f"--time-unit is s, ms or us, not {self.options.time_unit!r}.")
        if size := seconds_per(column.unit) or seconds_per(column.label):
            return size
        for size in (1.0, 1e-3, 1e-6, 1e-9):
            is_unix_time = 1e9 < first_time * size < 4e9 and rate / size >= 1
            if is_unix_time or abs((self.options.rate_hz or 0) * size / rate - 1) < 0.02:
                return size
        if rate > _SLOWEST_BARE_HZ or column.kind == "clock" or self.options.rate_hz:
            return 1.0
        raise UserError(
            f"The time in {self.path} has no unit and steps by {1 / rate:g}: that is {rate:g} Hz "
            f"in seconds, or {rate * 1e3:g} Hz in ms. Give --time-unit s or --time-unit ms, "
            "or --rate HZ."
        )

    def _title_rate(self) -> float:
        match = _STATED_RATE.search(self._header.title)
        if match and not re.fullmatch(r"\d+[.,]\d{3}", match[1]):  # 1,000 Hz could be either
            self.warn("layout-assumed", f"the rate is taken from the title: {match[0]!r}.")
            return float(match[1].replace(",", ".")) * (1e3 if match[2] else 1.0)
        raise UserError(
            f"{self.path} has no time column. Give its rate with --rate HZ, "
            "or head the column of times `time`."
        )


def _rises(times: Floats) -> bool:
    return find_pace(times[np.isfinite(times)]) is not None and bool(
        np.mean(times[1:] < times[:-1]) < 0.1
    )


def _channel(column: Column) -> Channel:
    channel = describe_channel(column.label, column.unit)
    is_count = column.is_time and len(column.label) > 1
    is_count |= bool(_INDEX.fullmatch(column.label.casefold())) and len(column.label) > 2
    return replace(channel, kind="other") if is_count else channel
