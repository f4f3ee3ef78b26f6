"""`ergline run`: a board or an LSL stream in, the cleaned stream out."""

import argparse
from collections.abc import Callable
from pathlib import Path

from acquisition.cli import options
from acquisition.model.errors import UserError
from acquisition.run.settings import Settings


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
    options.add_cleaning(parser)


def main(args: argparse.Namespace) -> int:
    return run(Settings().with_arguments(args))


def run(settings: Settings, started: Callable[[], None] | None = None) -> int:
    """Run with a status in the terminal, and the window if it is asked for."""
    if settings.record is not None:
        path = Path(settings.record).expanduser()
        if path.suffix.lower() != ".xdf":
            raise UserError(
                f"--record writes XDF, so the name must end in .xdf; not {path.name!r}."
            )
        options.refuse_to_overwrite(path, settings.overwrite)
        if not path.parent.is_dir():
            raise UserError(f"Cannot record to {path}: there is no folder {path.parent}.")

    from acquisition.bench.window_process import open_window
    from acquisition.cli.display import Display, summarise
    from acquisition.run.live import run_live

    windows = []  # The window ends when its pipe closes, so it is kept until the end.

    def begin() -> None:
        if settings.view:
            windows.append(open_window(settings.name, local=settings.local))
        if started is not None:
            started()

    with Display() as display:
        results = run_live(settings, display, begin)
    return summarise(results)
