"""`ergline report`: recordings or finished traces in; a PDF and tables of measures out."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from acquisition.cli import options
from acquisition.cli.terminal import progress, say
from acquisition.model.text import printable

if TYPE_CHECKING:
    from viewers.report.content import Report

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
    options.add_overwrite(parser)
    add = parser.add_argument_group("measuring").add_argument
    add("--causal", action="store_true", help="clean as a live run does, and not two-sided")
    add("--traces", action="store_true", help="the files hold averaged traces, one in each column")
    add("--dft-notch", action="store_true", help="take the mains out of the finished averages")
    add(
        "--kind",
        choices=("flash", "kernel", "pattern", "vep"),
        help="the kind of response (default: as the file says, or by its shape)",
    )
    add(
        "--marks", type=Path, metavar="F.csv", help="an earlier report's marks.csv, with your edits"
    )
    add("--waves", type=Path, metavar="F.toml", help="other search windows for the waves")
    add("--flicker-hz", type=options.positive, metavar="HZ", help="the traces are flicker at HZ")
    add("--sweep-ms", type=_span, metavar="BEFORE,AFTER", help="a sweep's span (default: 100,250)")
    add("--reject-uv", type=float, metavar="UV", help="a fixed limit for blinks; inf keeps all")
    add("--subjects", type=_list, metavar="A,A,B,B", help="whose each file is, for the ICC")
    options.add_cleaning(parser)
    options.add_reading(parser)


def main(args: argparse.Namespace) -> int:
    from acquisition import make_report

    with progress(args.inputs[0].name if len(args.inputs) == 1 else "a file") as show:
        made = make_report(**options.keywords(args), progress=show)
    _print(made.content)
    names = dict.fromkeys(file.relative_to(args.output).parts[0] for file in made.files)
    say(f"Wrote {', '.join(names)} in {args.output}")
    return 0


def _span(text: str) -> tuple[float, float]:
    try:
        before_ms, after_ms = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be two numbers, as 100,250, not {text!r}") from None
    return abs(before_ms), after_ms


def _list(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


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
