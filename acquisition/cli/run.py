"""`ergline run`: a board or an LSL stream in, the cleaned stream out."""

import argparse
import contextlib
import logging

from acquisition.cli import options
from acquisition.settings.definitions import RunSettings

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_settings(parser, RunSettings)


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
