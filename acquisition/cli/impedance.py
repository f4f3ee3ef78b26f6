"""`ergline impedance`: each electrode's impedance, on a Cyton, a Daisy or a Ganglion."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from acquisition.cli import options
from acquisition.cli.terminal import say

if TYPE_CHECKING:
    from acquisition.boards.impedance import Reading


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--source", required=True, help="a board from `ergline profiles`, or a profile file")
    add("--port", help="the board's serial port or address (default: find the dongle)")
    add("-o", "--output", type=Path, metavar="FILE.csv", help="write channel and kohm")
    add("--yes", action="store_true", help="agree to the Ganglion's larger current")
    options.add_shared(parser, "overwrite")


def main(args: argparse.Namespace) -> int:
    from acquisition.bench.electrodes import drive, measure_impedance

    words, needs_yes = drive(args.source)
    if needs_yes and not args.yes and sys.stdin and sys.stdin.isatty():
        say(f"{words} Type yes to go on.")
        args.yes = sys.stdin.readline().strip().lower() == "yes"
    measure_impedance(**options.keywords(args), each=_print)
    say("The current is off." + (f" Wrote {args.output}" if args.output else ""))
    return 0


def _print(reading: "Reading") -> None:
    if reading.kohm is not None:
        say(f"{reading.channel}: {reading.kohm:.1f} kΩ")
