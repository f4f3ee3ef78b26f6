"""`ergline demo`: the real pipeline on the simulator's three streams, on this computer alone."""

import argparse
import logging
import os

from acquisition.cli import options
from acquisition.cli.run import run

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-view", action="store_true", help="do not open the window")
    parser.add_argument("--name", metavar="OUT", default="ergline-demo", help="the outlet's name")
    parser.add_argument("--record", metavar="F.xdf", help="record, to try `ergline report` on")
    options.add_duration(parser)
    options.add_overwrite(parser)


def main(args: argparse.Namespace) -> int:
    from acquisition import lsl
    from acquisition.bench.simulator import Simulator

    lsl.configure(local=True)
    log.info("Simulating an ERG of two eyes under mains hum.")
    with Simulator(f"simulator-{os.getpid()}") as simulator:
        streams = {
            "source": f"lsl:{simulator.signal_name}",
            "reference": f"lsl:{simulator.reference_name}",
            "triggers": f"lsl:{simulator.marker_name}",
        }
        keywords = options.keywords(args, "no_view") | {"view": not args.no_view, "local": True}
        return run(streams | keywords, simulator.start)
