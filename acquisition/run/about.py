"""What a recording says of its session. It goes into the file, and never out on LSL."""

import csv
import math
from pathlib import Path
from typing import Any

from acquisition.formats.dialect import Dialect
from acquisition.formats.recording import Warnings
from acquisition.formats.textfile import TextFile
from acquisition.model.errors import UserError
from acquisition.model.text import from_cell
from acquisition.run.settings import Settings


def about(settings: Settings) -> dict[str, Any]:
    impedance = settings.impedance and read_impedance(Path(settings.impedance))
    values = {"subject": settings.subject, "note": settings.note, "impedance_kohm": impedance}
    return {key: value for key, value in values.items() if value}


def read_impedance(path: Path) -> dict[str, float | None]:
    """The file that `ergline impedance` writes, also as a spreadsheet saves it."""
    lines = [line for line in TextFile(path, None, Warnings(path)).head if line.strip(",; \t\r\n")]
    delimiter = max(",;\t", key="".join(lines[:1]).count)
    heads, *rows = [*csv.reader(lines, delimiter=delimiter)] or [[]]
    if [head.strip().lower() for head in heads[:2]] != ["channel", "kohm"]:
        raise UserError(f"{path} does not begin with the columns channel and kohm.")
    found = {}
    for row in rows:
        channel, text = (cell.strip() for cell in [*row, ""][:2])
        kohm = Dialect().number(text.replace(",", "."))
        if kohm is None or math.isinf(kohm) or kohm < 0 or any(row[len(heads) :]):
            raise UserError(f"In {path}, the kohm of {channel!r} is no size: {row[1:]}.")
        found[from_cell(channel)] = None if math.isnan(kohm) else kohm
    return found
