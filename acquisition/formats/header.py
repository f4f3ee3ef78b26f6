"""Finds a table's header below its title, and what each column is."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from acquisition.formats.dialect import COMMENTS, Dialect, clock_s
from acquisition.formats.rows import Cell
from acquisition.formats.textfile import TextFile
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_CHANNELS
from acquisition.model.text import from_cell
from acquisition.model.units import describe_channel, microvolts_per

_SECONDS = {
    r"s|secs?|seconds?|sek(unden)?": 1.0,
    r"ms|msecs?|millis(ec(ond)?s?)?": 1e-3,
    r"[uμ]s|[uμ]secs?|micros(ec(ond)?s?)?": 1e-6,
    r"ns|nanoseconds?": 1e-9,
    r"min|minutes?": 60.0,
}
_TIME = re.compile(
    r"(elapsed|rel(ative)?|lsl|unix|sample|date)?[ _.-]?"
    r"(t|times?|time[ _]?stamps?|elapsed|latency|zeit|temps|tiempo|tempo|tijd|tid|czas)"
)
_OTHER_UNITS = re.compile(r"g|m/s\S*|°[cf]?|deg\S*|%|hz|bpm|k?ohms?|k?ω|lux|counts?|a\.?u\.?")
_ALMOST_A_NUMBER = re.compile(r"(?!\d+([-/.])\d\d?\1\d)[-+−(<>]?[.,]?\d")  # but no date
_NOTES = re.compile(r"(marker|event|label|comment|note|annotation|remark|condition)s?")


@dataclass(frozen=True)
class Column:
    """`unit` is as the header spells it."""

    label: str
    unit: str
    kind: Cell

    @property
    def is_time(self) -> bool:
        name = self.label.casefold()
        return self.kind == "clock" or (
            self.kind == "number" and bool(_TIME.fullmatch(name) or seconds_per(name))
        )


@dataclass(frozen=True)
class Header:
    """`lines` counts the lines above the first sample; `title` is those above the labels."""

    columns: tuple[Column, ...]
    lines: int
    title: str
    has_labels: bool


def seconds_per(unit: str) -> float | None:
    """The size of a unit of time; else None."""
    text = unit.strip().casefold()
    return next((size for words, size in _SECONDS.items() if re.fullmatch(words, text)), None)


def split_unit(cell: str) -> tuple[str, str]:
    """Part a heading such as `OD (µV)`, `OD_mV` or `t/ms` into its label and its unit."""
    if match := re.fullmatch(r"(.*?)[ _]*[(\[{（]\s*(?:in )?([^()\[\]]+?)\s*[)\]}）]", cell):
        if _is_unit(match[2]):
            return match[1] or match[2], match[2]
    elif match := re.fullmatch(r"(.+?)\s*(/|,| in |[ _.-])\s*([^\W\d_]+)", cell):
        label, joint, unit = match.groups()
        # EOG_V and `Lead V` are no volts.
        is_voltage = microvolts_per(unit) and (len(unit) > 1 or joint in ("/", ",", " in "))
        if is_voltage or (seconds_per(unit) and _TIME.fullmatch(label.casefold())):
            return label, unit
    elif match := re.fullmatch(r"(time(?:stamp)?)(ms|us|ns|sec)", cell, re.IGNORECASE):
        return match[1], match[2]
    return cell, ""


def find_header(text: TextFile, dialect: Dialect) -> Header:
    """Tell the title, the labels, a row of units and the samples apart."""
    records = list(dialect.records(text.head))
    if len(records) < len(text.head) / 2 and len(text.head) > 20:  # a stray quote in the title
        records = list(enumerate(map(dialect.split, text.head), 1))
    rows = [(end, cells) for end, cells in records if any(cells)]
    widths = Counter(len(cells) for _, cells in rows[len(rows) // 3 :] if _is_data(cells, dialect))
    if not widths:
        raise UserError(
            f"{text.path} holds no samples: it has no rows of numbers. "
            "ergline reads XDF, EDF, BDF, OpenBCI and BrainFlow files, CSV and TSV."
        )
    width = widths.most_common(1)[0][0]
    if width > MAX_CHANNELS + 2:
        raise UserError(
            f"{text.path} has {width} columns; ergline takes up to {MAX_CHANNELS} channels, "
            "with one row for each sample."
        )
    first = _first_sample(rows, width, dialect)
    above, units = rows[:first], [""] * width
    data = [_fit(cells, width) for _, cells in rows[first:] if len(cells) == width]
    if len(above) > 1 and _is_unit_row(above[-1][1]):
        units = [cell.strip("()[]'-") for cell in _fit(above.pop()[1], width)]
    place = _label_row([cells for _, cells in above], data, dialect)
    if place is None:
        if above and not above[-1][1][0].startswith(COMMENTS):
            _refuse_unmatched(text, above[-1], width, data)
        labels, title_end = [""] * width, rows[first - 1][0] if first else 0
    else:
        labels, title_end = _labels(above[place][1], data), above[place - 1][0] if place else 0
    # Rows of numbers between the labels and the first sound row are damaged samples.
    while place is not None and first > place + 1 and _is_data(rows[first - 1][1], dialect):
        first -= 1
    named = [split_unit(label) for label in labels]
    if len(volts := [label for label, _ in named if label.endswith("_V")]) >= max(width - 1, 2):
        named = [(label[:-2], "V") if label in volts else (label, unit) for label, unit in named]
    columns = tuple(
        Column(from_cell(label), unit or stated, _kind(label, cells, dialect))
        for (label, unit), stated, cells in zip(named, units, zip(*data, strict=True), strict=True)
    )
    lines = rows[first - 1][0] if first else 0
    return Header(columns, lines, "".join(text.head[:title_end]), place is not None)


def _is_unit(text: str) -> bool:
    is_voltage = microvolts_per(text) and text[-1].isalpha()
    return bool(is_voltage or seconds_per(text) or _OTHER_UNITS.fullmatch(text.casefold()))


def _is_unit_row(cells: Sequence[str]) -> bool:
    filled = [cell.strip("()[]'") for cell in cells if cell.strip("()[]'-")]
    return sum(map(_is_unit, filled)) > len(filled) / 2


def _is_data(cells: Sequence[str], dialect: Dialect) -> bool:
    return not cells[0].startswith(COMMENTS) and any(
        dialect.is_value(cell) or cell.casefold() == "nan" for cell in cells
    )


def _fit(cells: Sequence[str], width: int) -> list[str]:
    return [*cells, *[""] * width][:width]


def _first_sample(rows: Sequence[tuple[int, list[str]]], width: int, dialect: Dialect) -> int:
    """The first row that has numbers where the later rows do, and no header right below it."""
    full = [(at, c) for at, (_, c) in enumerate(rows) if len(c) == width and _is_data(c, dialect)]
    late = [cells for _, cells in full[len(full) // 2 :][-20:]]
    numeric = [
        place
        for place in range(width)
        if sum(dialect.is_value(cells[place]) for cells in late) > len(late) / 2
    ]
    for at, cells in full:
        if any(dialect.number(cells[place]) is None for place in numeric):
            continue
        below = [row for _, row in rows[at + 1 : at + 4]]
        is_title = not all(cells[place] for place in numeric) and any(
            not _is_data(row, dialect) and len(row) == width for row in below
        )
        # pandas numbers the columns of an array that has no labels.
        is_numbering = width > 2 and [c for c in cells if c] == list(map(str, range(width - 1)))
        is_numbering |= width > 2 and cells == list(map(str, range(width)))
        if not is_title and not (is_numbering and not all(map(str.isdigit, late[-1]))):
            return at
    return full[-1][0]


def _label_row(above: list[list[str]], data: list[list[str]], dialect: Dialect) -> int | None:
    """Of the rows above the samples that are as wide as they, the one most like a header."""
    filled = max(place for row in data[:50] for place, cell in enumerate(row) if cell) + 1

    def merit(place: int) -> tuple[bool, bool, int, int]:
        cells = _labels(above[place], data)
        has_time = any(Column(split_unit(cell)[0], "", "number").is_time for cell in cells)
        is_full = sum(map(bool, cells)) >= filled - 1
        return is_full, has_time, sum(dialect.number(cell) is None for cell in cells), place

    fitting = []
    for place, cells in enumerate(above):
        count = max(at for at, cell in enumerate(cells) if cell) + 1
        lacks_index = count == filled - 1 and _counts_rows(data) and count > 1
        if (filled <= len(cells) and count <= len(data[0])) or lacks_index:
            fitting.append(place)
    return max(fitting, key=merit, default=None)


def _counts_rows(data: list[list[str]]) -> bool:
    return [row[0] for row in data[:3]] in (["0", "1", "2"], ["1", "2", "3"])


def _labels(cells: list[str], data: list[list[str]]) -> list[str]:
    first = re.sub(r"^(#|%|//) ", "", cells[0])  # as numpy writes a header
    if Column(split_unit(first.lstrip("#%"))[0], "", "number").is_time:
        first = first.lstrip("#%")
    labels = [first, *cells[1:]]
    if len(labels) == len(data[0]) - 1 and data[0][-1] and _counts_rows(data):
        labels.insert(0, "")  # R gives its row numbers no heading
    return _fit(labels, len(data[0]))


def _refuse_unmatched(
    text: TextFile, row: tuple[int, list[str]], width: int, data: list[list[str]]
) -> None:
    """A line right above the samples that does not match them is a title, or a fault."""
    number, cells = row
    are_whole = all(re.fullmatch(r"[+-]?\d*", cell) for sample in data for cell in sample)
    if len(cells) > 1 or (are_whole and width == 2):
        hint = (
            "If commas serve as decimal marks, give --decimal , for a single column, or save "
            "the table with semicolons between its cells."
            if are_whole and width > len(cells)
            else "Give each column one heading."
        )
        raise UserError(
            f"Line {number} of {text.path} has {len(cells)} headings, "
            f"but the rows below it have {width} cells. {hint}"
        )


def _kind(label: str, cells: Sequence[str], dialect: Dialect) -> Cell:
    filled = [cell for cell in cells if cell]
    if not filled and (not label or _NOTES.fullmatch(label.casefold())):
        return "text" if label else "ignored"
    if sum(clock_s(cell) is not None for cell in filled) > len(filled) / 2:
        return "clock"
    # Cells such as `12 mV` or `(1.5)` are numbers gone wrong, and must not pass for notes.
    words = [cell for cell in filled if dialect.number(cell) is None]
    is_trigger = describe_channel(label).kind == "trigger"
    if words and (is_trigger or _NOTES.fullmatch(label.casefold())):
        return "text"
    words = [cell for cell in words if not _ALMOST_A_NUMBER.match(cell)]
    if len(words) > len(filled) / 2 and not Column(label, "", "number").is_time:
        return "text" if len(filled) < len(cells) / 2 else "ignored"
    return "code" if is_trigger and len(filled) < len(cells) / 2 else "number"
