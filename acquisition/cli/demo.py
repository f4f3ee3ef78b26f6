"""`ergline demo`: a bench session on the simulator, with no question asked, on this computer."""

import argparse
import contextlib
import logging
import tempfile
from pathlib import Path

from acquisition.cli import options
from acquisition.settings.definitions import BenchSettings

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-view", action="store_true", help="do not open the window")
    parser.add_argument("--name", metavar="OUT", default="ergline-demo", help="the outlet's name")
    parser.add_argument("--record", metavar="F.xdf", help="record, to try `ergline report` on")
    options.add_shared(parser, "duration", "overwrite")


def main(args: argparse.Namespace) -> int:
    from acquisition.bench.window_process import open_window

    with contextlib.ExitStack() as stack:
        # The window comes first, and says what it waits for.
        if (
            window := None
            if args.no_view
            else open_window(args.name, local=True, quiet=False, bench=True)
        ):
            stack.callback(window.terminate)
        return _run(args, stack, has_window=window is not None)


def _run(args: argparse.Namespace, stack: contextlib.ExitStack, has_window: bool) -> int:
    from acquisition.bench.host import Host
    from acquisition.bench.protocol import DEMO
    from acquisition.cli.display import Display, summarise

    flags = options.keywords(args, "no_view", "name")
    if has_window and not args.record:  # The window's averages come from a recording.
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        flags["record"] = str(Path(folder, "ergline-demo.xdf"))
    settings = BenchSettings(subtract=True, local=True)
    host = stack.enter_context(contextlib.closing(Host(args.name, True, settings)))
    log.info("Simulating an ERG of two eyes under mains hum.")

    def begin() -> None:
        host.bench.connect_with(settings.updated(flags), DEMO)
        host.bench.start(record=False)

    with Display() as display:
        host.do("Starting the simulator and the filters.", begin)
        run, shown = host.bench.run, None
        assert run
        with contextlib.suppress(KeyboardInterrupt):
            log.info("Publishing %r on LSL. Ctrl-C ends it.", run.name)
            # After its report, the window stays for as long as the user likes.
            while not host.ended.wait(0.1) and not (run.wait(0) and host.bench.run is run):
                if run.status() is not shown:
                    display(shown := run.status())
                if host.bench.run is not run and not (host.clients or host.state().busy):
                    break
        host.bench.close()
    return summarise(run.results)
