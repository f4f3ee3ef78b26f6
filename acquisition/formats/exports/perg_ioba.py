"""The tables of the PERG-IOBA data set: a clock, the right eye and the left, for each repeat."""

import re
from dataclasses import replace

import numpy as np

from acquisition.formats.cells import Cells
from acquisition.formats.dialect import clock_s
from acquisition.formats.exports.traces import Export, Trace
from stream_filters.stated import Stated

_POINTS = 255
_DAY_S = 86_400


def recognises(lines: list[str]) -> bool:
    return bool(re.match(r"[\Wï]*TIME_1\W+RE_1\W+LE_1\b", next(iter(lines), "")))


def read(cells: Cells) -> Export:
    cells.check_end()
    cells.rows = [row for row in cells.rows if any(row)]
    heads, traces = [name for name in cells.rows[0] if name], []
    for column in range(0, len(heads), 3):
        repeat = column // 3 + 1
        if heads[column : column + 3] != [f"{name}_{repeat}" for name in ("TIME", "RE", "LE")]:
            raise cells.unknown(f"repeat {repeat} is not headed by its TIME, RE and LE")
        rows = cells.filled(1, column)
        if not rows and column:
            continue
        if len(rows) < _POINTS:
            raise cells.cut_short(f"repeat {repeat} has {len(rows)} of its {_POINTS} rows")
        clocks_s = [clock_s(cells.text(row, column)) for row in rows]
        if None in clocks_s:
            raise cells.unknown(f"TIME_{repeat} does not hold times of day")
        time_ms = 1000 * ((np.array(clocks_s, float) - clocks_s[0]) % _DAY_S)
        even_ms = np.linspace(0, time_ms[-1], len(rows))
        if np.abs(time_ms - even_ms).max() > 1:
            raise cells.unknown(f"TIME_{repeat} does not rise evenly, to within its rounding")
        for place, stated in (1, Stated(eye="OD")), (2, Stated(eye="OS")):
            uv = cells.numbers(rows, column + place)
            traces.append(
                Trace(heads[column + place], "", even_ms, uv, replace(stated, kind="pattern"))
            )
    cells.warn("layout-assumed", "time counts from the first row, which is the reversal.")
    return Export(traces)
