"""The text files of the OpenBCI GUI. None states its version, so the layout is told by shape.

A row is the packet counter, the channels in µV, and then
- up to version 4: the accelerometer or the pins, and perhaps a time of day and a Unix time in ms;
- from version 5: the rest of BrainFlow's rows, and the time as text. A row of names comes first.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition.formats.dialect import Dialect, clock_s, find_dialect
from acquisition.formats.packets import (
    CYTON_RANGE_UV,
    Columns,
    PacketFile,
    load_profile,
    profile_channels,
)
from acquisition.formats.recording import ReadOptions
from acquisition.formats.rows import Cell, Rows
from acquisition.formats.textfile import TextFile, first_lines
from acquisition.model.errors import UserError
from acquisition.model.signals import Channel, Floats
from acquisition.model.units import MICROVOLTS

_CYTON_RAILS_UV = CYTON_RANGE_UV / np.array([24, 12, 8, 6, 4, 2, 1])
_GANGLION_RAIL_UV = 15_686.0
_ACCELEROMETER = [f"Accel Channel {axis}" for axis in range(3)]
# What follows the channels in BrainFlow's rows, by its number of columns. "" is of no use.
_AUXILIARY = {
    13: [*_ACCELEROMETER, "", "D11", "D12", "D13", "D17", "", "D18", "A5", "A6", "A7"],
    8: [*_ACCELEROMETER, "", "", "", "", ""],
}


class OpenBciGui(PacketFile):
    takes = frozenset({"rate_hz", "board", "encoding", "decimal"})

    @staticmethod
    def recognises(start: bytes, options: ReadOptions) -> bool:
        return any(
            re.match(r'"?%\s*(OpenBCI|OBCI)|"?Sample Index\W+E[XE]G Channel 0', line, re.IGNORECASE)
            for line in first_lines(start)[:10]
        )

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._text = TextFile(path, options.encoding, self.warn)
        dialect = find_dialect(path, self._text.head, options.decimal)
        skip_lines, names, rows = self._find_rows(dialect)
        self._preamble = "".join(self._text.head[:skip_lines])
        width = Counter(map(len, rows)).most_common(1)[0][0]
        usual = [row for row in rows if len(row) == width][:9]
        clock = next(iter(_mostly(usual, lambda cell: ":" in cell)), None)
        unix = _mostly(usual, lambda cell: (dialect.number(cell) or 0) > 1e9)
        unix += [at for at, name in enumerate(names[:width]) if name.casefold() == "timestamp"]
        time = unix[0] if unix else clock
        end = min(at for at in (time, clock, max(map(len, rows))) if at is not None)
        if time is None and end > width + 3:
            end = width  # a converted card has the accelerometer on some lines; more is damage
        count = self._channel_count(names, min(end, width) - 1)
        channels = _channels(names, count, end)
        marker = None
        if time is not None and (clock or width) == time + 2:
            marker = time + 1
            channels[marker] = Channel("Marker Channel", kind="trigger")
        kinds: list[Cell] = ["ignored"] * max(width, end)
        for place in (0, *channels):
            kinds[place] = "number" if place <= count or time is not None else "code"
        if time is not None:
            kinds[time] = "clock" if time == clock else "number"
        self._auxiliary, self._times = range(count + 1, end), max(width - end, 0)
        self._rows = Rows(self._text, dialect, skip_lines, kinds, self._mend)
        self._rows.check_head()
        trigger = None
        if options.board:
            channels, trigger = self._with_profile(options.board, channels, count)
        else:
            channels |= self._with_rails(channels, count)
        self.describe(Columns(channels, 0, time, marker), self._rate(count, rows), trigger=trigger)

    def rows(self) -> Iterator[Floats]:
        for piece in self._rows:
            self.progress = self._text.progress
            yield piece.values

    def _find_rows(self, dialect: Dialect) -> tuple[int, list[str], list[list[str]]]:
        """The number of lines above the samples, the row of names, and the first samples."""
        lines = [dialect.split(line) for line in self._text.head]
        numeric = [
            at for at, cells in enumerate(lines) if len(cells) > 1 and dialect.is_value(cells[0])
        ]
        # Version 5's own sample files have a row of zeros in the place of the names.
        is_recent = any(cells[0].startswith("%Board") for cells in lines[:9] if cells)
        if is_recent and numeric and all(dialect.number(cell) == 0 for cell in lines[numeric[0]]):
            del numeric[0]
        if not numeric:
            raise UserError(f"{self.path} holds no samples: it has a header and nothing else.")
        names = next(
            (row for row in lines[: numeric[0]] if "index" in "".join(row[:1]).lower()[:12]), []
        )
        if len(names) == 1:
            names = [name.strip() for name in names[0].split(",")]
        return numeric[0], names, [lines[at] for at in numeric]

    def _stated(self, key: str) -> float | None:
        match = re.search(rf"{key}\s*=\s*(\d+(?:\.\d+)?)", self._preamble, re.IGNORECASE)
        return float(match[1]) if match else None

    def _channel_count(self, names: list[str], columns: int) -> int:
        named = sum(bool(re.match(r"E[XE]G", name, re.IGNORECASE)) for name in names)
        usual = next((count for count in (16, 8, 4) if count <= columns), columns)
        count = int(named or self._stated("Number of channels") or usual)
        if not 0 < count <= columns:
            raise UserError(
                f"{self.path} should have {count} channels, but its rows have {columns} columns "
                "after the counter. It is cut short, or is not as the OpenBCI GUI wrote it."
            )
        return count

    def _rate(self, count: int, rows: list[list[str]]) -> float:
        if self.options.rate_hz:
            return self.options.rate_hz
        stated = self._stated("Sample Rate")
        # Over its dongle a Daisy halves the rate and doubles the counter's step.
        is_halved = (
            count == 16 and len({row[0].partition(".")[0][-1] in "02468" for row in rows}) == 1
        )
        is_halved &= len({row[0] for row in rows}) > 8
        if stated and not (is_halved and stated == 250):
            return stated
        rate_hz = 125.0 if is_halved else 200.0 if count == 4 else 250.0
        self.warn(
            "wrong-rate" if stated else "layout-assumed",
            f"the rate is taken as {rate_hz:g} Hz, this board's own (see --rate).",
        )
        return rate_hz

    def _mend(self, cells: list[str]) -> list[str]:
        """Version 4 changes its number of columns when the pins are switched on."""
        end = len(cells) - self._times
        given = cells[self._auxiliary.start : end]
        if self._times and len(given) in (2, 3, 5) and clock_s(cells[end]) is not None:
            padded = [*given, *["0"] * len(self._auxiliary)][: len(self._auxiliary)]
            return [*cells[: self._auxiliary.start], *padded, *cells[end:]]
        return cells

    def _with_rails(self, channels: dict[int, Channel], count: int) -> dict[int, Channel]:
        """The gain is not stored: take the highest whose range holds all the file's values."""
        peaks = np.zeros(count)
        if count == 4 or "synthetic" in self._preamble.casefold():
            rails = [_GANGLION_RAIL_UV if count == 4 else None] * count
        else:
            for rows in self.rows():
                peaks = np.fmax(peaks, np.fmax.reduce(np.abs(rows[:, 1 : count + 1])))
            wide = _CYTON_RAILS_UV[peaks.max() <= _CYTON_RAILS_UV * 1.0001]
            rails = []
            for peak in peaks:  # but a channel that sits at a narrower rail has a gain of its own
                reached = _CYTON_RAILS_UV[np.abs(peak / _CYTON_RAILS_UV - 1) < 1e-6]
                rails.append(next(map(float, [*reached, *wide]), None))
        return {at: replace(channels[at], rail=rail) for at, rail in enumerate(rails, 1)}

    def _with_profile(
        self, board: str, channels: dict[int, Channel], count: int
    ) -> tuple[dict[int, Channel], str | None]:
        profile = load_profile(board)
        chosen = profile_channels(profile)
        is_brainflow = self._auxiliary.stop == profile.time_row
        if not is_brainflow and max(chosen) > count:
            raise UserError(
                f"{self.path} lacks channels or pins of --board {board}, or has them elsewhere. "
                "Leave out --board, and name the channels by their labels in the file."
            )
        rest = {at: each for at, each in channels.items() if at > count and at not in chosen}
        return chosen | rest, profile.trigger


def _mostly(rows: list[list[str]], test: Callable[[str], bool]) -> list[int]:
    """The columns after the counter in which most cells pass the test."""
    columns = enumerate(zip(*rows, strict=True))
    return [at for at, cells in columns if at and sum(map(test, cells)) > len(rows) / 2]


def _channels(names: list[str], count: int, end: int) -> dict[int, Channel]:
    """The columns from 1 up to `end`, by the file's own names where it has telling ones."""
    extra = end - count - 1
    usual = ["", *(f"ch{number}" for number in range(1, count + 1))]
    usual += _AUXILIARY.get(extra) or [f"aux{number}" for number in range(1, extra + 1)]
    channels = {}
    for place in range(1, end):
        name = names[place] if place < len(names) else ""
        if label := usual[place] if name.casefold() in ("", "other", "not used") else name:
            unit = MICROVOLTS if place <= count else "g" if label in _ACCELEROMETER else ""
            channels[place] = Channel(label, unit, "signal" if place <= count else "other")
    return channels
