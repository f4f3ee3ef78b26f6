"""marks.csv: marks and sweeps as they stand, beside what ergline found by itself.

A row is a correction where the two differ. So marks that nobody touched follow the average when a
sweep is dropped, and the file that a corrected report writes can be edited in its turn. The file
beside a recording has the same form, with the corrections alone.
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from acquisition.formats.cells import cell_number, read_records
from acquisition.formats.csv_text import Cell, as_csv
from acquisition.model.errors import UserError
from acquisition.model.text import from_cell
from stream_filters.model.corrections import Correction

HEADER = ("file", "channel", "condition", "mark", "ms", "keep", "auto_ms", "auto_keep", "at_s")
BY_HAND = "by hand"
"""In the place of ergline's own value, it makes a row a correction whatever that holds."""

_SAME_MS = 0.006  # Both are written to 0.01 ms.
_ANSWERS = {"yes": True, "y": True, "1": True, "true": True}
_ANSWERS |= {"no": False, "n": False, "0": False, "false": False}


class MarkRow(NamedTuple):
    """A mark or a sweep as it stands, and ergline's own time for it or verdict on it."""

    stands: Correction
    automatic: float | bool | str | None = BY_HAND


class MarksFile(NamedTuple):
    """Each correction with its line, and the recording that they were made on, if that is said."""

    lines: dict[Correction, int]
    recording_id: str | None


def marks_csv(rows: Iterable[MarkRow], recording_id: str | None = None) -> str:
    extra = {"recording_id": recording_id} if recording_id else {}

    def cells(row: MarkRow) -> list[Cell]:
        one, automatic = row.stands, _cell(row.automatic)
        found = (None, automatic) if one.is_of_sweep else (automatic, None)
        place = one.file, one.channel, one.condition, one.mark
        return [
            *place,
            one.ms,
            None if one.keep is None else _cell(bool(one.keep)),
            *found,
            one.at_s,
            *extra.values(),
        ]

    return as_csv([*HEADER, *extra], map(cells, rows))


def read_marks(path: Path) -> MarksFile:
    """The rows that differ from what was found, however a spreadsheet has saved them."""
    lines, recording_id = dict[Correction, int](), None
    for line, row, heads in read_records(path, ("channel", "mark"), "marks.csv"):
        if not {"ms", "keep"} & set(heads):
            raise UserError(f"{path} is no marks.csv: that has the columns {', '.join(HEADER)}.")
        needed = [head for head in heads if head in HEADER[:-1]]
        if missing := [head for head in needed if head not in row]:
            raise UserError(f"Line {line} of {path} is cut short: it has no {missing[0]}.")
        recording_id = recording_id or row.get("recording_id") or None
        if correction := _correction(row, f"In line {line} of {path}"):
            lines.setdefault(correction, line)
    return MarksFile(lines, recording_id)


def _cell(value: float | bool | str | None) -> Cell:
    return ("yes" if value else "no") if isinstance(value, bool) else value


def _correction(row: dict[str, str], where: str) -> Correction | None:
    def number(head: str) -> float | None:
        value = cell_number(row.get(head, ""))
        if value is None or math.isinf(value):
            raise UserError(f"{where}, {head} is a number or empty, not {row[head]!r}.")
        return None if math.isnan(value) else value

    file, channel, condition = (from_cell(row.get(head, "")) for head in HEADER[:3])
    mark = row["mark"].lower()
    keep, auto_keep = (_ANSWERS.get(row.get(head, "").lower()) for head in ("keep", "auto_keep"))
    if mark.startswith("sweep") or row.get("auto_keep"):
        if keep is None:
            raise UserError(f"{where}, keep is yes or no, not {row.get('keep')!r}.")
        if keep == auto_keep:
            return None
        return Correction(channel, condition, mark, keep=keep, at_s=number("at_s"), file=file)
    ms = None if keep is False else number("ms")
    if row.get("auto_ms", BY_HAND) != BY_HAND:
        auto_ms = number("auto_ms")
        if ms == auto_ms or (
            ms is not None and auto_ms is not None and abs(ms - auto_ms) < _SAME_MS
        ):
            return None
    return Correction(channel, condition, mark, ms, file=file)
