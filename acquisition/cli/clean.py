"""`ergline clean`: a file in, a cleaned file out."""

import argparse
import contextlib
from pathlib import Path

from acquisition.cli import options
from acquisition.cli.terminal import progress, say
from acquisition.model.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="a recording in any known format")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="a .csv, .tsv, .xdf or .bdf"
    )
    options.add_overwrite(parser)
    parser.add_argument(
        "--two-sided", action="store_true", help="also learn the hum from what comes after"
    )
    options.add_cleaning(parser)
    options.add_reading(parser)


def main(args: argparse.Namespace) -> int:
    with contextlib.suppress(OSError):
        if args.output.samefile(args.input):
            raise UserError(f"{args.output} is the input, which is never replaced. Name another.")
    options.refuse_to_overwrite(args.output, args.overwrite)

    from acquisition.formats.writers import open_writer
    from acquisition.run.offline import FileJob
    from acquisition.run.tally import Tally

    job, tally = FileJob(args.input, args, args.two_sided), Tally()
    if args.two_sided and not job.two_sided:
        raise UserError("--two-sided is a form of plain rls, which is not among the filters.")
    with progress(args.input.name) as show:
        job.run([open_writer(args.output, job.layout), tally], show)
    mains_hz = job.status().mains_hz
    say(
        f"Wrote {args.output}: {tally.frames} samples at {job.layout.cleaned.rate_hz:g} Hz | "
        + (f"mains {mains_hz:.2f} Hz" if mains_hz else "mains not found")
        + f" | triggers {tally.triggers} | lost {tally.lost} | gaps {tally.gaps}"
    )
    return 0
