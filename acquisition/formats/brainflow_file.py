"""BrainFlow's own files: all of a board's rows as columns, and nothing to say which board."""

import re
from collections.abc import Iterator
from pathlib import Path

from acquisition.formats.dialect import find_dialect
from acquisition.formats.header import find_header
from acquisition.formats.packets import Columns, PacketFile, load_profile, profile_channels
from acquisition.formats.recording import ReadOptions
from acquisition.formats.rows import Cell, Rows
from acquisition.formats.textfile import TextFile, first_lines
from acquisition.model.errors import UserError
from acquisition.model.signals import Channel, Floats
from hardware_profiles import built_in_names

# A whole count first, and a Unix time in seconds last or before the marker.
_ROW = re.compile(r"\d+([.,]0+)?([\t,][-+\w.]+){4,}[\t,]1\d{9}([.,]\d+)?([\t,][-\d.]+){0,2}")
_UNFILTERED = {"accel": "g", "analog": "counts"}


class BrainFlowFile(PacketFile):
    takes = frozenset({"rate_hz", "board", "encoding", "decimal"})

    @staticmethod
    def recognises(start: bytes, options: ReadOptions) -> bool:
        lines = first_lines(start)[:10]
        if options.board:  # unless it is a table in `clean`'s layout, which needs no board
            return not any(re.match(r'"?t(ime)?[\W_]', line, re.IGNORECASE) for line in lines)
        return any(map(_ROW.fullmatch, lines[:1]))

    def __init__(self, path: Path, options: ReadOptions) -> None:
        from brainflow.board_shim import BoardShim

        super().__init__(path, options)
        self._text = TextFile(path, options.encoding, self.warn)
        dialect = find_dialect(path, self._text.head, options.decimal)
        header = find_header(self._text, dialect)
        cells = len(header.columns)
        width = cells - (header.columns[-1].kind == "ignored")  # a separator may end each line
        if not options.board:
            raise UserError(
                f"{path} looks like a file of BrainFlow's, which does not say its board. "
                f"Give --board PROFILE. {_fitting(width)}"
            )
        profile = load_profile(options.board)
        # Before BrainFlow had markers, its files lacked that last column.
        if width not in (profile.row_count, profile.row_count - 1) or width <= profile.time_row:
            raise UserError(
                f"{path} has {width} columns, but --board {options.board} writes "
                f"{profile.row_count}. {_fitting(width)}"
            )
        channels = profile_channels(profile)
        description = BoardShim.get_board_descr(profile.board_id)
        for group, unit in _UNFILTERED.items():
            for number, row in enumerate(description.get(f"{group}_channels", ())):
                channels.setdefault(
                    row, Channel(f"{group.title()} Channel {number}", unit, "other")
                )
        marker = description["marker_channel"] if description["marker_channel"] < width else None
        if marker is not None:
            channels[marker] = Channel("Marker Channel", kind="trigger")
        channels = {row: channel for row, channel in channels.items() if row < width}
        used = {*channels, profile.counter_row, profile.time_row, width - 1}
        kinds: list[Cell] = ["number" if row in used else "ignored" for row in range(cells)]
        self._rows = Rows(self._text, dialect, header.lines, kinds)
        self._rows.check_head()
        if any(channel.unit == "volts" for channel in channels.values()):
            self.warn(
                "precision-lost",
                "BrainFlow writes six decimals, so this board's volts are in whole µV.",
            )
        columns = Columns(channels, profile.counter_row, profile.time_row, marker)
        self.describe(columns, options.rate_hz or profile.rate_hz, profile.counter, profile.trigger)

    def rows(self) -> Iterator[Floats]:
        for piece in self._rows:
            self.progress = self._text.progress
            yield piece.values


def _fitting(width: int) -> str:
    names = [name for name in built_in_names() if load_profile(name).row_count == width]
    listed = f"Those with {width} columns include {', '.join(names)}. " if names else ""
    return f"{listed}See `ergline profiles`."
