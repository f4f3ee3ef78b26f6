"""`ergline report`: recordings or finished traces in; a PDF and tables of measures out."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from acquisition.cli import options
from acquisition.cli.terminal import progress, say
from acquisition.model.text import printable
from acquisition.settings.definitions import ReportSettings

if TYPE_CHECKING:
    from stream_filters.erg.results import Report

_MOST_ROWS = 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="IN",
        help="recordings or exports; several give CV and ICC",
    )
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder to write to")
    options.add_shared(parser, "overwrite")
    options.add_settings(parser, ReportSettings)


def main(args: argparse.Namespace) -> int:
    from acquisition import make_report

    with progress(args.inputs[0].name if len(args.inputs) == 1 else "a file") as show:
        made = make_report(**options.keywords(args), progress=show)
    _print(made.content)
    names = dict.fromkeys(file.relative_to(args.output).parts[0] for file in made.files)
    say(f"Wrote {', '.join(names)} in {args.output}")
    return 0


def _print(report: "Report") -> None:
    from viewers.report import tables

    for header, rows, words in (
        *tables.wave_tables(report, report.entries),
        tables.series_table(report),
        tables.subtraction_table(report, report.entries),
        tables.repeatability_table(report),
        tables.note_table(report, report.entries, most_named=1),
    ):
        if not rows:
            continue
        lines = [[printable(cell) for cell in row] for row in (header, *rows[:_MOST_ROWS])]
        widths = [min(48, max(map(len, column))) for column in zip(*lines, strict=True)]
        for line in lines:
            sides = ["<"] * words + [">"] * (len(line) - words)
            cells = zip(line, sides, widths, strict=True)
            say("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip())
        say(f"and {len(rows) - _MOST_ROWS} more rows" if len(rows) > _MOST_ROWS else "")
