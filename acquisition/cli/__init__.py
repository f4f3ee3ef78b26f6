"""The `ergline` command. Each subcommand is a module with `add_arguments` and `main`."""

import argparse
import importlib
import logging
import sys
from collections.abc import Sequence

from acquisition.errors import UserError
from acquisition.text import printable

COMMANDS = {
    "demo": "clean a simulated ERG live, with no hardware",
    "run": "clean a board or an LSL stream live, and publish it on LSL",
    "clean": "clean a file",
    "report": "average and measure the ERGs in files",
    "replay": "publish a file as live LSL streams",
    "simulate": "publish a simulated ERG, its mains reference and its flashes on LSL",
    "view": "open the live window on an LSL stream",
    "protocol": "publish timed cue and flash markers on LSL",
    "streams": "list the LSL streams in reach",
    "profiles": "list the boards",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="ergline")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if words[:1] == [name]:
            module = importlib.import_module(f"acquisition.cli.{name}")
            module.add_arguments(command)
    args = parser.parse_args(words)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("acquisition").setLevel(logging.INFO)
    try:
        return int(module.main(args))
    except UserError as error:
        print(f"ergline: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
