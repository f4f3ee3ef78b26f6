"""`ergline report`: recordings or finished traces in; a PDF and tables of measures out."""

import argparse
import contextlib
import importlib.metadata
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from acquisition.cli import options
from acquisition.cli.terminal import say
from acquisition.model.errors import UserError
from acquisition.model.text import printable

if TYPE_CHECKING:
    from viewers.report.content import Report

log = logging.getLogger(__name__)

_FILES = ("report.pdf", "averages.csv", "measures.csv")
_REPEATABILITY = "repeatability.csv"
_FOR_RECORDINGS = ("reference", "triggers", "flashes", "eyes", "eye_codes", "sweep_ms", "reject_uv")
_MOST_ROWS = 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="IN", help="recordings; several give CV and ICC")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder to write to")
    options.add_overwrite(parser)
    add = parser.add_argument_group("measuring").add_argument
    add("--causal", action="store_true", help="clean as a live run does, and not two-sided")
    add("--traces", action="store_true", help="the files hold averaged traces, one in each column")
    add("--dft-notch", action="store_true", help="take the mains out of the finished averages")
    add("--kind", choices=("flash", "kernel"), help="what the traces are (default: by their shape)")
    add("--flicker-hz", type=options.positive, metavar="HZ", help="the traces are flicker at HZ")
    add("--sweep-ms", type=_span, metavar="BEFORE,AFTER", help="a sweep's span (default: 100,250)")
    add("--reject-uv", type=float, metavar="UV", help="a fixed limit for blinks; inf keeps all")
    add("--subjects", type=_list, metavar="A,A,B,B", help="whose each file is, for the ICC")
    options.add_cleaning(parser)
    options.add_reading(parser)


def main(args: argparse.Namespace) -> int:
    _check(args)
    from acquisition.report import sheets
    from acquisition.report.build import build_report
    from viewers.report.pdf import render

    report = build_report(args)
    maker = f"ergline {importlib.metadata.version('ergline')}"
    tables = sheets.averages_csv(report), sheets.measures_csv(report)
    contents = dict(zip(_FILES, (render(report, maker), *map(str.encode, tables)), strict=True))
    if len(args.inputs) > 1:
        contents[_REPEATABILITY] = sheets.repeatability_csv(report).encode()
    elif (args.output / _REPEATABILITY).exists():
        log.warning("%s is from an earlier report.", args.output / _REPEATABILITY)
    _write(args.output, contents)
    _print(report)
    say(f"Wrote {', '.join(contents)} in {args.output}")
    return 0


def _span(text: str) -> tuple[float, float]:
    try:
        before_ms, after_ms = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be two numbers, as 100,250, not {text!r}") from None
    return abs(before_ms), after_ms


def _list(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _check(args: argparse.Namespace) -> None:
    """Refuse what can be told before the work starts."""
    if args.subjects and len(args.subjects) != len(args.inputs):
        raise UserError(
            f"--subjects has {len(args.subjects)} names for {len(args.inputs)} files. "
            "Give one for each file, in the same order."
        )
    if args.flicker_hz and (args.kind or not args.traces or not 2 <= args.flicker_hz <= 200):
        raise UserError(
            "--flicker-hz takes 2 to 200 Hz, with --traces and without --kind. "
            "In a recording, the triggers tell the flicker."
        )
    if args.traces:
        unused = [f"--{key.replace('_', '-')}" for key in _FOR_RECORDINGS if getattr(args, key)]
        if unused := unused + ["--filter"] * (args.filters not in (None, ["none"])):
            raise UserError(
                f"{unused[0]} is for continuous recordings. Leave it out, or leave out --traces. "
                "--dft-notch takes hum out of finished traces."
            )
    with contextlib.suppress(OSError):  # Writing will say what is wrong.
        if args.output.exists() and not args.output.is_dir():
            raise UserError(f"{args.output} is a file. Name a folder with -o.")
    for name in (*_FILES, *[_REPEATABILITY] * (len(args.inputs) > 1)):
        for source in args.inputs:
            with contextlib.suppress(OSError):
                if (args.output / name).samefile(source):
                    raise UserError(f"{source} is an input, and is never replaced. Change -o.")
        options.refuse_to_overwrite(args.output / name, args.overwrite)


def _write(folder: Path, contents: dict[str, bytes]) -> None:
    """Write all the files beside their places first, so that a full disk spoils no old report."""
    drafts = {name: folder / f".{name}.part" for name in contents}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, draft in drafts.items():
            draft.write_bytes(contents[name])
        for name, draft in drafts.items():
            draft.replace(folder / name)
    except OSError as error:
        raise UserError(f"Cannot write in {folder}: {error.strerror}. Change -o.") from error
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def _print(report: "Report") -> None:
    from viewers.report import tables

    for header, rows, words in (
        *tables.wave_tables(report, report.entries),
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
