"""A sheet of an .xlsx workbook as text with tabs, which the readers of tables then take."""

import datetime
import functools
import itertools
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from acquisition.formats.recording import reading
from acquisition.model.address import nearest
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_CELLS, MAX_WORKBOOK_BYTES

MAGIC = b"PK\x03\x04"
_FEWEST_ROWS = 8
_ROWS_LOOKED_AT = 200


class Sheet(NamedTuple):
    """`others` names the other sheets that hold tables of numbers, if the user chose none."""

    text: bytes
    name: str
    others: list[str]


def read_sheet(path: Path, name: str | None) -> Sheet:
    """The sheet of that name, or else the first with a table of numbers."""
    status = path.stat()
    return _read(path.absolute(), name, (status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=1)  # A file is opened several times over.
def _read(path: Path, name: str | None, _version: object) -> Sheet:
    import openpyxl

    with reading(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern styles and extensions.
        try:
            parts = zipfile.ZipFile(file).infolist()
            if not any(part.filename == "xl/workbook.xml" for part in parts):
                raise UserError(
                    f"{path} is a zip archive, but no .xlsx workbook. Unpack it, or save the sheet "
                    "as .xlsx or CSV."
                )
            if sum(part.file_size for part in parts) > MAX_WORKBOOK_BYTES:
                raise UserError(
                    f"The workbook {path} unpacks to more than the {MAX_WORKBOOK_BYTES} bytes that "
                    "ergline takes. Save the sheet as CSV."
                )
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # Some programs state a wrong size.
            if name is not None and name not in sheets:
                raise UserError(f"{path} has no sheet {name!r}. {nearest(name, sheets)}")
            tables = [name] if name else [n for n in sheets if _has_numbers(sheets[n].values)]
            name, *others = tables or [next(iter(sheets))]
            return Sheet(_text(path, sheets[name].values), name, others)
        except UserError:
            raise
        except (
            Exception
        ) as error:  # zipfile, zlib, the XML parser and openpyxl each have their own.
            raise UserError(
                f"The workbook {path} is cut short or damaged ({type(error).__name__}). "
                "Save it again."
            ) from error


def _has_numbers(rows: Iterable[Sequence[object]]) -> bool:
    return (
        sum(
            0 < 2 * sum(isinstance(v, int | float) for v in row) >= sum(v is not None for v in row)
            for row in itertools.islice(rows, _ROWS_LOOKED_AT)
        )
        >= _FEWEST_ROWS
    )


def _text(path: Path, rows: Iterable[Sequence[object]]) -> bytes:
    lines: list[tuple[str, int]] = []
    width = size = 0
    for row in rows:
        line = "\t".join(map(_cell, row)).rstrip("\t")
        lines.append((line, line.count("\t")))
        width, size = max(width, lines[-1][1]), size + len(line) + len(row)
        if len(lines) * (width + 1) > MAX_CELLS or size > MAX_WORKBOOK_BYTES:
            raise UserError(
                f"The workbook {path} has more than the {MAX_CELLS} cells, or the "
                f"{MAX_WORKBOOK_BYTES} bytes, that ergline takes. Save the sheet as CSV."
            )
    while lines and not lines[-1][0]:
        lines.pop()
    return "".join(line + "\t" * (width - tabs) + "\n" for line, tabs in lines).encode(
        errors="replace"
    )


def _cell(value: object) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="milliseconds")
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
