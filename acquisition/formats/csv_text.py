"""The small tables that ergline writes, as CSV that a spreadsheet cannot run."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

from acquisition.model.text import printable, to_cell

Cell = str | int | float | None


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows([as_cell(value) for value in row] for row in rows)
    return text.getvalue()


def as_cell(value: Cell) -> str:
    if isinstance(value, str):
        return to_cell(
            value if value.isprintable() else "\n".join(map(printable, value.split("\n")))
        )
    if value is None or not math.isfinite(value):
        return ""
    return (
        f"{value + 0:.7g}"
        if abs(value) >= 1e-4
        else f"{round(value, 9) + 0:.9f}".rstrip("0").rstrip(".")
    )
