"""Files in; measures as values, and a folder with the PDF and the tables, out."""

import contextlib
import importlib.metadata
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from acquisition.model.errors import UserError
from acquisition.model.paths import check_output
from acquisition.report import marks, sheets
from acquisition.report.build import build_report
from acquisition.report.request import Request
from viewers.report.content import Report

log = logging.getLogger(__name__)

_ALWAYS = ("report.pdf", "averages.csv", "measures.csv", "marks.csv")
_FIGURES = ("eyes", "visits", "series", "multifocal", "rings", "oscillations")
_SOMETIMES = (
    "repeatability.csv",
    "series.csv",
    "rings.csv",
    *(f"figures/{n}.svg" for n in _FIGURES),
)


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
    folder = None if output is None else Path(output)
    if folder:
        _check_folder(folder, paths, overwrite)
    report = build_report(request)
    files: dict[Path, bytes] = {}
    if folder:
        files = {folder / name: content for name, content in _contents(report).items()}
        for file in files:
            check_output(file, overwrite, paths)
        for file in (folder / name for name in _SOMETIMES):
            if file not in files and file.exists():
                log.warning("%s is from an earlier report.", file)
        marks.keep_edits(folder / "marks.csv", request.marks)
        _write([*files], [*files.values()])
    return Reported(sheets.measure_rows(report), report.warnings, [*files], report)


def _contents(report: Report) -> dict[str, bytes]:
    from viewers.report import pdf, svg

    tables: tuple[tuple[str, Callable[[Report], str], bool], ...] = (
        ("averages.csv", sheets.averages_csv, True),
        ("measures.csv", sheets.measures_csv, True),
        ("repeatability.csv", sheets.repeatability_csv, len(report.files) > 1),
        ("marks.csv", marks.marks_csv, True),
        ("series.csv", sheets.series_csv, any(series.fit for series in report.series)),
        ("rings.csv", sheets.rings_csv, any(field.rings for field in report.multifocal)),
    )
    return {
        "report.pdf": pdf.render(report, f"ergline {importlib.metadata.version('ergline')}"),
        **{name: table(report).encode() for name, table, is_there in tables if is_there},
        **{f"figures/{name}.svg": image for name, image in svg.render(report).items()},
    }


def _check_folder(folder: Path, inputs: list[Path], overwrite: bool) -> None:
    """Refuse before the work, where that can be known."""
    with contextlib.suppress(OSError):  # Writing will say what is wrong.
        if folder.exists() and not folder.is_dir():
            raise UserError(f"{folder} is a file. Name a folder with -o.")
    for name in _ALWAYS:
        check_output(folder / name, overwrite, inputs)


def _write(files: list[Path], contents: list[bytes]) -> None:
    """Write all the files beside their places first, so that a full disk spoils no old report."""
    folder, drafts = files[0].parent, [file.with_name(f".{file.name}.part") for file in files]
    try:
        for draft, content in zip(drafts, contents, strict=True):
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(content)
        for draft, file in zip(drafts, files, strict=True):
            draft.replace(file)
    except OSError as error:
        raise UserError(f"Cannot write in {folder}: {error.strerror}. Change -o.") from error
    finally:
        for draft in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()
