"""The table of electrodes' impedances, with the columns channel and kohm."""

import math
from collections.abc import Mapping
from pathlib import Path

from acquisition.formats.cells import cell_number, read_records
from acquisition.formats.csv_text import as_csv
from acquisition.model.errors import UserError
from acquisition.model.paths import write_files
from acquisition.model.text import from_cell

_COLUMNS = ("channel", "kohm")


def read_impedance(path: Path) -> dict[str, float | None]:
    """Each electrode's kΩ, however a spreadsheet has saved them. None is not measured."""
    found = {}
    for line, row, _ in read_records(path, _COLUMNS, "table of impedances"):
        channel, text = (row.get(column, "") for column in _COLUMNS)
        if not channel:
            raise UserError(f"Line {line} of {path} names no channel.")
        kohm = cell_number(text)
        if kohm is None or math.isinf(kohm) or kohm < 0:
            raise UserError(f"In {path}, the kohm of {channel!r} is no size: {text!r}.")
        found[from_cell(channel)] = None if math.isnan(kohm) else kohm
    return found


def write_impedance(path: Path, kohms: Mapping[str, float | None]) -> None:
    rows = [(channel, None if kohm is None else f"{kohm:.1f}") for channel, kohm in kohms.items()]
    write_files({path: as_csv(_COLUMNS, rows).encode()})
