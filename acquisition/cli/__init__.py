"""The `ergline` command. Each subcommand is a module with `add_arguments` and `main`."""

import argparse
import contextlib
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from acquisition.cli.endings import Endings
from acquisition.cli.terminal import Messages, say
from acquisition.model.errors import UserError

COMMANDS = {
    "demo": "clean a simulated ERG live, with no hardware",
    "bench": "connect, check the electrodes, run a protocol and report, from one window",
    "run": "clean a board or an LSL stream live, and publish it on LSL",
    "clean": "clean a file",
    "report": "average and measure the ERGs in files",
    "replay": "publish a file as live LSL streams",
    "simulate": "publish a simulated ERG, its mains reference and its flashes on LSL",
    "view": "open the live window on an LSL stream",
    "protocol": "publish timed cue and flash markers on LSL",
    "impedance": "measure the electrodes' impedance on an OpenBCI board",
    "streams": "list the LSL streams in reach",
    "profiles": "list the boards",
}
_ABOUT = (
    "Takes mains hum out of an electroretinogram without bending the response. "
    "For research, not diagnosis. Start with `ergline demo`."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(prog="ergline", description=_ABOUT, allow_abbrev=False)
    parser.add_argument("--version", action="store_true", help="show the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        if words[:1] == [name]:
            module = importlib.import_module(f"acquisition.cli.{name}")
            module.add_arguments(command)
    log, messages = logging.getLogger("acquisition"), Messages()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(messages)
    try:
        args = parser.parse_args(words)
        if args.command is not None:
            return int(module.main(args))
        if args.version:
            say(f"ergline {importlib.import_module('importlib.metadata').version('ergline')}")
        else:
            parser.print_help()
        return 0
    except UserError as error:
        messages.flush()
        say(f"ergline: {error}", error=True)
        return 2
    finally:
        messages.flush()
        log.removeHandler(messages)
        log.setLevel(level)


def script() -> NoReturn:
    """The program: `main`, with what belongs to the whole process."""
    endings = Endings()
    # Nothing here gains from a thread pool, and one that spins would take a core from the loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows would write a pipe or a file in the system's code page.
            piped = sys.platform == "win32" and not stream.isatty()
            stream.reconfigure(encoding="utf-8" if piped else None, errors="backslashreplace")
    try:
        status = main()
    except BrokenPipeError:
        status = 1
    except BaseException:
        if endings.status is None:
            raise
        status = endings.status  # Libraries turn an interrupt into errors of their own.
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    # Every file is closed by now, and a thread may still be inside a driver or the compiler.
    os._exit(status)
