"""Diagnosys Espion and Celeris: titled tables in one sheet, of which the user chose some."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acquisition.formats.cells import Cells
from acquisition.formats.exports.traces import Export, Trace, first_cell, numbered
from acquisition.model.signals import Floats
from acquisition.model.units import microvolts_per
from stream_filters.markers import Eye
from stream_filters.stated import OPS, Stated
from stream_filters.stimulus import CANDELAS, Stimulus

_TITLE = re.compile(r"(Contents|Header|Marker|Summary|Stimulus|Data) Table")
_EYES: dict[str, Eye] = {"RE": "OD", "OD": "OD", "LE": "OS", "OS": "OS"}
_INDEX = ["Step", "Column", "Chan", "Result", "Column"]
_OUR_NAMES = {"peak1": "flicker", "op1": "o1", "op2": "o2", "op3": "o3", "op4": "o4"}
_TROUGHS = ("a", "phnr", "n35", "n95", "n75")  # Set-ups differ in the sign that they give these.
_KIND_WITH = {"p50": "pattern", "p100": "vep"}

Key = tuple[int, int, int]  # Step, channel and result.


def recognises(lines: list[str]) -> bool:
    return bool(_TITLE.fullmatch(first_cell(lines)))


class _Table:
    """A title, a row of heads, perhaps a row of units, and rows up to an empty one."""

    def __init__(self, cells: Cells, title: str, row: int, left: int) -> None:
        self._cells, self._title, self._left, self.head_row = cells, title, left, row + 1
        self.heads: list[str] = []
        while head := cells.text(row + 1, left + len(self.heads)):
            if self.heads and cells.text(row, left + len(self.heads)):
                break
            self.heads.append(head)

    def column(self, head: str, last: bool = False) -> int:
        places = [place for place, one in enumerate(self.heads) if one == head]
        if not places:
            raise self._cells.unknown(f"its {self._title} has no column {head!r}")
        return self._left + places[-last]

    def rows(self, head: str) -> range:
        column, first = self.column(head), self.head_row + 1
        return self._cells.filled(first + (not self._cells.text(first, column)), column)

    def whole(self, row: int, head: str, last: bool = False) -> int:
        if (number := self._cells.stated(row, self.column(head, last))) is None:
            raise self._cells.unknown(f"its {self._title} lacks the {head} in line {row + 1}")
        return int(number)


def read(cells: Cells) -> Export:
    tables = {
        text: _Table(cells, text, row, left)
        for row, texts in enumerate(cells.rows)
        for left, text in enumerate(texts)
        if text.endswith(" Table")
        and _TITLE.fullmatch(text)
        and not cells.text(row, left + 1).isdigit()  # That is a line of the contents.
    }
    _check_length(cells, tables.get("Contents Table"))
    if "Data Table" not in tables:
        raise cells.error("has no Data Table, and so no traces. Export it with that table")
    marks, eyes = _marks(cells, tables.get("Marker Table"))
    steps = _steps(cells, tables.get("Stimulus Table"))
    found = list(_traces(cells, tables["Data Table"]))

    named: dict[int, set[str]] = defaultdict(set)
    for (_, channel, _), device in marks.items():
        named[channel] |= {name.partition("_")[0] for name in device}
    bands = {c for c, names in named.items() if all(re.fullmatch(r"op?\d", n) for n in names)}
    channels = sorted({channel for (_, channel, _), _ in found})
    labels = [eyes.get(c, f"Chan {c}") + " OPs" * (c in bands) for c in channels]
    label_of = dict(zip(channels, numbered(labels, "channel"), strict=True))
    results = sorted({(step, result) for (step, _, result), _ in found})
    titles = [steps.get(step, ("",))[0] or f"Step {step}" for step, _ in results]
    title_of = dict(zip(results, numbered(titles, "result"), strict=True))

    traces = []
    for (step, channel, result), (time_ms, uv) in found:
        kinds = [kind for name, kind in _KIND_WITH.items() if name in named[channel]]
        stated = Stated(
            steps.get(step, ("", Stimulus()))[1],
            eyes.get(channel),
            OPS if channel in bands else next(iter(kinds), "flash" if step in steps else None),
            step,
            marks.get((step, channel, result), {}),
        )
        traces.append(Trace(label_of[channel], title_of[step, result], time_ms, uv, stated))
    return Export(traces)


def _check_length(cells: Cells, contents: _Table | None) -> None:
    cells.check_end()
    width = max(map(len, cells.rows[:3]))
    if wide := next((n for n, row in enumerate(cells.rows) if contents and len(row) > width), None):
        raise cells.unknown(f"line {wide + 1} has too many cells, as from a tab in a comment")
    if contents and len(cells.rows) < 4:
        raise cells.cut_short("it ends within its headings")
    for row in contents.rows("Table") if contents else ():
        assert contents
        if (bottom := contents.whole(row, "Bottom")) > len(cells.rows):
            raise cells.cut_short(f"it has {len(cells.rows)} of its {bottom} lines")


def _marks(
    cells: Cells, table: _Table | None
) -> tuple[dict[Key, dict[str, float]], dict[int, Eye]]:
    """The device's measures of each trace, and each channel's eye."""
    marks: dict[Key, dict[str, float]] = defaultdict(dict)
    eyes: dict[int, Eye] = {}
    for row in table.rows("S") if table else ():
        assert table
        step, channel, result = (table.whole(row, head) for head in "SCR")
        if eye := _EYES.get(cells.text(row, table.column("Eye")).upper()):
            eyes[channel] = eye
        # The first column of that name is the subject's.
        name = re.sub(r"[^a-z\d]", "", cells.text(row, table.column("uV") - 1).lower())
        name = _OUR_NAMES.get(name.removesuffix("wave"), name.removesuffix("wave"))
        uv, ms = (cells.stated(row, table.column(head)) for head in ("uV", "ms"))
        if table.column("Name", last=True) != table.column("uV") - 1:
            raise cells.unknown("its Marker Table has no mark's Name before the uV")
        if name and uv is not None and ms is not None:
            uv = abs(uv) if name in _TROUGHS else uv
            marks[step, channel, result] |= {f"{name}_uv": uv, f"{name}_ms": ms}
    return marks, eyes


def _steps(cells: Cells, table: _Table | None) -> dict[int, tuple[str, Stimulus]]:
    steps = {}
    for row in table.rows("Step") if table else ():
        assert table
        title = cells.text(row, table.column("Description"))
        stimulus = Stimulus.from_words(title)
        for head in table.heads:
            if re.match(r"cd.s/m", head) and (strength := cells.stated(row, table.column(head))):
                stimulus = replace(stimulus, strength=strength, unit=CANDELAS)
        steps[table.whole(row, "Step")] = title, stimulus
    return steps


def _traces(cells: Cells, table: _Table) -> Iterator[tuple[Key, tuple[Floats, Floats]]]:
    if table.heads[: len(_INDEX)] != _INDEX:
        raise cells.unknown(f"its Data Table does not begin with {', '.join(_INDEX)}")
    unit_row, empty = table.head_row + 1, 0
    times: dict[int, tuple[range, Floats]] = {}
    for row in table.rows("Step"):
        step, channel, result = (table.whole(row, head) for head in ("Step", "Chan", "Result"))
        if step not in times:
            column = table.whole(row, "Column") - 1
            if cells.text(unit_row, column) != "Time (ms)":
                raise cells.unknown(f"step {step} has no column of Time (ms) where its index says")
            rows = cells.filled(unit_row + 1, column)
            if any(cells.text(later, column) for later in range(rows.stop, len(cells.rows))):
                raise cells.unknown(
                    f"line {rows.stop + 1} is broken, as by a line end in a comment"
                )
            times[step] = rows, cells.numbers(rows, column)
        column = table.whole(row, "Column", last=True) - 1
        unit = re.search(r"\((.+)\)", cells.text(unit_row, column))
        if not (unit and (scale := microvolts_per(unit[1]))):
            raise cells.unknown(f"column {column + 1} states no unit of voltage")
        rows, time_ms = times[step]
        uv = scale * cells.numbers(rows, column)
        if np.isfinite(uv).any():
            yield (step, channel, result), (time_ms, uv)
        else:
            empty += 1
        if "Trials" in table.heads and cells.stated(row, table.column("Trials")):
            cells.warn(
                "data-left-out",
                "its single trials are not read, only the device's averages of them.",
            )
    if empty:
        cells.warn("data-left-out", f"{empty} of its traces are empty, and are left out.")
