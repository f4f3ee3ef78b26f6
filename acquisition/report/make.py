"""Files in; measures as values, and a folder with the PDF and the tables, out."""

import contextlib
import importlib.metadata
import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from acquisition.model.errors import UserError
from acquisition.model.paths import check_output
from acquisition.report import sheets
from acquisition.report.build import build_report
from acquisition.report.request import Request
from viewers.report.content import Report

log = logging.getLogger(__name__)

_FILES = ("report.pdf", "averages.csv", "measures.csv", "repeatability.csv")


@dataclass(frozen=True)
class Reported:
    """`measures` are the rows of measures.csv, with None for an empty cell. `files` are written."""

    measures: list[dict[str, Any]]
    warnings: list[str]
    files: list[Path]
    content: Report = field(repr=False)


def make_report(
    inputs: Path | str | Iterable[Path | str],
    output: Path | str | None = None,
    *,
    overwrite: bool = False,
    **options: Any,
) -> Reported:
    """Do as `ergline report` does, with its long flags as keywords. Raises `UserError`.

    Without an `output` folder, nothing is written.
    """
    paths = [Path(inputs)] if isinstance(inputs, Path | str) else [*map(Path, inputs)]
    own = {one.name: options.pop(one.name) for one in fields(Request) if one.name in options}
    request = Request(paths, options, **own)
    files = [] if output is None else _free_files(Path(output), paths, overwrite)
    report = build_report(request)
    if files:
        from viewers.report import pdf

        tables = sheets.averages_csv, sheets.measures_csv, sheets.repeatability_csv
        contents = [pdf.render(report, f"ergline {importlib.metadata.version('ergline')}")]
        contents += [table(report).encode() for table in tables[: len(files) - 1]]
        _write(files, contents)
    return Reported(sheets.measure_rows(report), report.warnings, files, report)


def _free_files(folder: Path, inputs: list[Path], overwrite: bool) -> list[Path]:
    with contextlib.suppress(OSError):  # Writing will say what is wrong.
        if folder.exists() and not folder.is_dir():
            raise UserError(f"{folder} is a file. Name a folder with -o.")
    files = [folder / name for name in _FILES[: 3 + (len(inputs) > 1)]]
    for file in files:
        check_output(file, overwrite, inputs)
    if len(inputs) == 1 and (folder / _FILES[3]).exists():
        log.warning("%s is from an earlier report.", folder / _FILES[3])
    return files


def _write(files: list[Path], contents: list[bytes]) -> None:
    """Write all the files beside their places first, so that a full disk spoils no old report."""
    folder, drafts = files[0].parent, [file.with_name(f".{file.name}.part") for file in files]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for draft, content in zip(drafts, contents, strict=True):
            draft.write_bytes(content)
        for draft, file in zip(drafts, files, strict=True):
            draft.replace(file)
    except OSError as error:
        raise UserError(f"Cannot write in {folder}: {error.strerror}. Change -o.") from error
    finally:
        for draft in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()
