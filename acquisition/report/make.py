"""Files in; measures as values, and a folder with the PDF and the tables, out."""

import contextlib
import importlib.metadata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from acquisition.formats.marks import marks_csv
from acquisition.model.errors import UserError
from acquisition.model.findings import FindingLog, emit
from acquisition.model.paths import check_output, write_files
from acquisition.model.signals import LogRecord
from acquisition.report import marks, sheets
from acquisition.report.build import ReportBuilder
from acquisition.settings.definitions import ReportSettings
from stream_filters.erg.results import Report
from stream_filters.model.findings import Finding

_ALWAYS = ("report.pdf", "averages.csv", "measures.csv", "marks.csv", "findings.csv")
_FIGURES = ("eyes", "visits", "series", "multifocal", "rings", "oscillations")
_SOMETIMES = (
    "repeatability.csv",
    "series.csv",
    "rings.csv",
    *(f"figures/{n}.svg" for n in _FIGURES),
)


@dataclass(frozen=True)
class Reported:
    """`measures` are the rows of measures.csv, with None for an empty cell. `files` are written.

    `findings` are the rows of findings.csv, and `warnings` the sentences of those that warn.
    """

    measures: list[dict[str, Any]]
    warnings: list[str]
    files: list[Path]
    content: Report = field(repr=False)
    findings: list[Finding] = field(default_factory=list)


def make_report(
    inputs: Path | str | Iterable[Path | str],
    output: Path | str | None = None,
    *,
    overwrite: bool = False,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Reported:
    """Do as `ergline report` does, with its long flags as keywords. Raises `UserError`.

    Without an `output` folder, nothing is written.
    """
    paths = [Path(inputs)] if isinstance(inputs, Path | str) else [*map(Path, inputs)]
    folder = None if output is None else Path(output)
    return write_report(paths, folder, options, overwrite, progress)


def write_report(
    paths: Sequence[Path],
    folder: Path | None,
    options: Mapping[str, Any],
    overwrite: bool,
    progress: Callable[[float], None] | None = None,
    unwritten: Sequence[LogRecord] = (),
) -> Reported:
    """`make_report`, which the bench also gives the records that its disk did not take."""
    findings = FindingLog()
    with findings.collecting():
        settings = ReportSettings().with_arguments(options)
        builder = ReportBuilder(paths, settings, findings, progress)
        inputs = [*paths, *builder.inputs]
        if folder:
            _check_folder(folder, inputs, overwrite)
        report = builder.build(unwritten)
        report.findings = list(findings.current())
        files: dict[Path, bytes] = {}
        if folder:
            files = {folder / name: content for name, content in _contents(report).items()}
            for file in files:
                check_output(file, overwrite, inputs)
            for file in (folder / name for name in _SOMETIMES):
                if file not in files and file.exists():
                    emit("old-output", f"{file} is from an earlier report.")
            marks.set_aside_unused_edits(folder / "marks.csv", report)
            # Those about the folder are not in the PDF, which is read far from it.
            report.findings = list(findings.current())
            files[folder / "findings.csv"] = sheets.findings_csv(report).encode()
            write_files(files, make_folders=True)
    return Reported(sheets.measure_rows(report), report.warnings, [*files], report, report.findings)


def _contents(report: Report) -> dict[str, bytes]:
    from viewers.report import pdf, svg

    tables: tuple[tuple[str, Callable[[Report], str], bool], ...] = (
        ("averages.csv", sheets.averages_csv, True),
        ("measures.csv", sheets.measures_csv, True),
        ("repeatability.csv", sheets.repeatability_csv, len(report.files) > 1),
        ("marks.csv", lambda report: marks_csv(marks.mark_rows(report)), True),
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
