"""`ergline clean`: a file in, a cleaned file out."""

import argparse
import contextlib
from pathlib import Path

from acquisition.cli import options
from acquisition.cli.terminal import progress, say
from acquisition.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="a recording in any known format")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="a .csv, .tsv, .xdf or .bdf"
    )
    options.add_overwrite(parser)
    options.add_cleaning(parser)
    options.add_reading(parser)


def main(args: argparse.Namespace) -> int:
    with contextlib.suppress(OSError):
        if args.output.samefile(args.input):
            raise UserError(f"{args.output} is the input, which is never replaced. Name another.")
    options.refuse_to_overwrite(args.output, args.overwrite)

    from acquisition.offline import FileJob
    from acquisition.sinks.files import open_writer
    from acquisition.sinks.tally import Tally

    job, tally = FileJob(args.input, args), Tally()
    with progress(args.input.name) as show:
        job.run([open_writer(args.output, job.layout), tally], show)
    mains_hz = job.graph.status().mains_hz
    say(
        f"Wrote {args.output}: {tally.frames} samples at {job.layout.cleaned.rate_hz:g} Hz | "
        + (f"mains {mains_hz:.2f} Hz" if mains_hz else "mains not found")
        + f" | triggers {tally.triggers} | lost {tally.lost} | gaps {tally.gaps}"
    )
    return 0
