"""`ergline run`: a board or an LSL stream in, the cleaned stream out."""

import argparse
import contextlib
import logging

from acquisition.cli import options

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--source", help="lsl:NAME, a board from `ergline profiles`, or a profile file")
    add("--port", help="the board's serial port or address (default: find the dongle)")
    add("--name", metavar="OUT", help="the name of the LSL outlet (default: ergline)")
    add("--record", metavar="F.xdf", help="record everything to an XDF file")
    add("--view", action="store_true", help="open the live window")
    options.add_duration(parser)
    options.add_local(parser)
    options.add_overwrite(parser)
    options.add_about(parser)
    options.add_cleaning(parser)


def main(args: argparse.Namespace) -> int:
    """Run with a status in the terminal, until the duration or Ctrl-C."""
    from acquisition import start_run
    from acquisition.cli.display import Display, summarise

    with (
        Display() as display,
        start_run(**options.keywords(args)) as live,
        contextlib.suppress(KeyboardInterrupt),
    ):
        log.info("Publishing %r on LSL. Ctrl-C ends it.", live.name)
        shown = None
        while not live.wait(0.1):
            if live.status() is not shown:
                display(shown := live.status())
    return summarise(live.results)
