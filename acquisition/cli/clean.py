"""`ergline clean`: a file in, a cleaned file out."""

import argparse
from pathlib import Path

from acquisition.cli import options
from acquisition.cli.terminal import progress, say
from acquisition.settings.definitions import FileSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="a recording in any known format")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="a .csv, .tsv, .xdf or .bdf"
    )
    options.add_shared(parser, "overwrite")
    parser.add_argument(
        "--two-sided", action="store_true", help="also learn the hum from what comes after"
    )
    options.add_settings(parser, FileSettings)


def main(args: argparse.Namespace) -> int:
    from acquisition import clean_file

    with progress(args.input.name) as show:
        done = clean_file(args.input, **options.keywords(args, "input"), progress=show)
    say(
        f"Wrote {args.output}: {done.frames} samples at {done.rate_hz:g} Hz | "
        + (f"mains {done.mains_hz:.2f} Hz" if done.mains_hz else "mains not found")
        + f" | triggers {done.triggers} | lost {done.lost} | gaps {done.gaps}"
    )
    return 0
