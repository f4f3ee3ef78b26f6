"""marks.csv: each mark and sweep as it stands, beside what ergline found by itself.

A row is an edit where the two differ. So marks that nobody touched follow the average when a
sweep is dropped, and the file that a corrected report writes can be edited in its turn.
"""

import csv
import itertools
import logging
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from acquisition.formats.dialect import Dialect
from acquisition.formats.recording import Warnings
from acquisition.formats.textfile import TextFile
from acquisition.model.address import nearest
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_CELLS
from acquisition.report.sheets import Cell, as_cell, as_csv
from stream_filters.erg import Average, Averager, Measures
from stream_filters.erg.measures import OP_NAMES
from stream_filters.stage import SettingError
from viewers.report.content import Report

log = logging.getLogger(__name__)

HEADER = ("file", "channel", "condition", "mark", "ms", "keep", "auto_ms", "auto_keep", "at_s")
_SAME_MS = 0.006  # Both are written to 0.01 ms.
_ANSWERS = {"yes": True, "y": True, "1": True, "true": True}
_ANSWERS |= {"no": False, "n": False, "0": False, "false": False}


class Edit(NamedTuple):
    """A wave's time, or None to remove it; or for a sweep, whether to `keep` it."""

    line: int
    file: str
    channel: str
    condition: str
    mark: str
    ms: float | None = None
    keep: bool | None = None
    at_s: float | None = None


def marks_csv(report: Report) -> str:
    def rows() -> Iterator[list[Cell]]:
        for entry in report.marked:
            where = [entry.file, entry.average.channel, entry.average.condition]
            waves, automatic = entry.measures.waves, (entry.automatic or entry.measures).waves
            for name in {**automatic, **waves}:
                wave, own = waves.get(name), automatic.get(name)
                ms = round(wave.ms, 2) if wave else None
                auto_ms: Cell = round(own.ms, 2) if own else None
                if name not in entry.by_hand:
                    auto_ms = ms  # It may have followed another mark, and is still no edit.
                elif auto_ms == ms:
                    auto_ms = "by hand"
                yield [*where, name, ms, None, auto_ms, None, None]
            for number, single in enumerate(entry.average.singles, 1):
                keep, auto = (
                    "yes" if kept else "no" for kept in (single.kept, not single.rejection)
                )
                yield [*where, f"sweep {number}", None, keep, None, auto, round(single.at_s, 3)]

    return as_csv(HEADER, rows())


def read_edits(path: Path) -> list[Edit]:
    """The rows that differ from what was found, however a spreadsheet has saved them."""
    text, lines = TextFile(path, None, Warnings(path)), []
    for _, piece in text.pieces():
        lines += piece.decode(errors="replace").splitlines(keepends=True)
        if len(lines) * len(HEADER) > MAX_CELLS:
            raise UserError(f"{path} has more than the {MAX_CELLS} cells that ergline takes.")
    first = next((line for line in lines if line.strip()), "")
    reader, edits = csv.reader(lines, delimiter=max(",;\t", key=first.count)), []
    try:
        heads = [head.strip().lower() for head in next(filter(any, reader), [])]
        if not {"channel", "mark"} <= set(heads) or not {"ms", "keep"} & set(heads):
            raise UserError(f"{path} is no marks.csv: that has the columns {', '.join(HEADER)}.")
        for cells in reader:
            row = dict(zip(heads, map(str.strip, cells), strict=False))
            if any(row.values()) and (edit := _edit(path, reader.line_num, row, heads)):
                edits.append(edit)
    except csv.Error as error:
        raise UserError(f"Line {reader.line_num} of {path} is not CSV: {error}.") from None
    return edits


def _edit(path: Path, line: int, row: dict[str, str], heads: list[str]) -> Edit | None:
    def number(head: str) -> float | None:
        value = Dialect().number(row.get(head, "").replace(",", "."))
        if value is None or math.isinf(value):
            raise UserError(
                f"In line {line} of {path}, {head} is a number or empty, not {row[head]!r}."
            )
        return None if math.isnan(value) else value

    if missing := [head for head in heads if head in HEADER[:-1] and head not in row]:
        raise UserError(f"Line {line} of {path} is cut short: it has no {missing[0]}.")
    names = (row.get(head, "") for head in ("file", "channel", "condition"))
    edit = Edit(line, *names, row["mark"].lower())  # type: ignore[call-arg, arg-type]
    if edit.mark.startswith("sweep") or row.get("auto_keep"):
        keep, auto = (_ANSWERS.get(row.get(head, "").lower()) for head in ("keep", "auto_keep"))
        if keep is None:
            raise UserError(
                f"In line {line} of {path}, keep is yes or no, not {row.get('keep')!r}."
            )
        return None if keep == auto else edit._replace(keep=keep, at_s=number("at_s"))
    ms = None if _ANSWERS.get(row.get("keep", "").lower()) is False else number("ms")
    if row.get("auto_ms", "by hand") != "by hand":
        auto_ms = number("auto_ms")
        if ms == auto_ms or (
            ms is not None and auto_ms is not None and abs(ms - auto_ms) < _SAME_MS
        ):
            return None
    return edit._replace(ms=ms)


class Edits:
    """A researcher's edits. One that fits nothing is an error, so that none is lost unseen."""

    def __init__(self, path: Path | str | None, files: Sequence[str]) -> None:
        self._path, self._seen = path, set[str]()
        self._unused = set(edits := read_edits(Path(path)) if path else [])
        self._edits: dict[tuple[str, ...], list[Edit]] = {}
        for edit in edits:
            file = edit.file or (_written(files[0]) if len(files) == 1 else "")
            self._edits.setdefault((file, edit.channel, edit.condition), []).append(edit)
        if path and not edits:
            log.warning("%s has no edit. Change a row's ms or keep; empty ms removes a mark.", path)

    def choose_sweeps(self, file: str, averager: Averager) -> None:
        for average in averager.averages():
            for edit in self._for(file, average, sweeps=True):
                try:
                    averager.choose(average, self._number(edit, average), edit.keep)
                except SettingError as error:
                    raise self._error(edit, str(error)) from None

    def marks(self, file: str, average: Average, automatic: Measures) -> dict[str, float | None]:
        names = [*automatic.waves, *OP_NAMES * ("a" in automatic.names)]
        marks: dict[str, float | None] = {}
        first_ms, last_ms = average.time_ms[[0, -1]]
        last_ms += 1000 / average.flicker_hz if average.flicker_hz else 0
        for edit in self._for(file, average, sweeps=False):
            if edit.mark not in names:
                raise self._error(
                    edit, f"There is no mark {edit.mark!r}. {nearest(edit.mark, names)}"
                )
            if edit.ms is not None and not first_ms <= edit.ms <= last_ms:
                raise self._error(edit, f"The trace runs from {first_ms:g} to {last_ms:g} ms only.")
            if marks.setdefault(edit.mark, edit.ms) != edit.ms:
                raise self._error(edit, "An earlier line sets that mark too.")
        return marks

    def check_all_used(self) -> None:
        if self._unused:
            edit = min(self._unused)
            name = " · ".join(filter(None, edit[1:4]))
            raise self._error(
                edit,
                f"The report has no {edit.mark} of {name!r}. {nearest(name, sorted(self._seen))}",
            )

    def _for(self, file: str, average: Average, sweeps: bool) -> list[Edit]:
        key = tuple(map(_written, (file, average.channel, average.condition)))
        self._seen.add(" · ".join(filter(None, key)))
        # A spreadsheet may drop the apostrophe that keeps a label from being a formula.
        keys = {key, tuple(name.removeprefix("'") for name in key)}
        edits = [e for k in keys for e in self._edits.get(k, ()) if (e.keep is not None) == sweeps]
        self._unused -= set(edits)
        return edits

    def _number(self, edit: Edit, average: Average) -> int:
        """A sweep is known by its time, which holds even if other flags change the count."""
        if edit.at_s is None:
            if not (match := re.fullmatch(r"sweep ?(\d{1,9})", edit.mark)):
                raise self._error(edit, "Name a sweep as `sweep 3`, or give its at_s.")
            return int(match[1]) - 1
        if (number := average.single_at(edit.at_s)) is None:
            raise self._error(edit, f"No sweep of that condition is at {edit.at_s:g} s.")
        return number

    def _error(self, edit: Edit, cause: str) -> UserError:
        return UserError(f"Line {edit.line} of {self._path}: {cause}")


def keep_edits(path: Path, given: Path | str | None) -> None:
    """Move a marks.csv aside that is about to be replaced, if it has edits that were not given."""
    if not path.is_file():
        return
    try:
        edits = {edit[1:] for edit in read_edits(path)}
        if edits <= {edit[1:] for edit in (read_edits(Path(given)) if given else ())}:
            return
    except UserError:
        pass  # Whatever it is, it is somebody's work.
    spare = next(p for n in itertools.count(1) if not (p := path.with_stem(f"marks-{n}")).exists())
    try:
        path.rename(spare)
    except OSError as error:
        raise UserError(f"Cannot move {path} aside: {error.strerror}.") from error
    log.warning(
        "%s had edits that this report does not use (see --marks). It is now %s.", path, spare.name
    )


def _written(name: str) -> str:
    return as_cell(name).strip()
