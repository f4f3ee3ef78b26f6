"""`ergline simulate`: a made-up ERG, its mains reference and its flashes, as three LSL streams."""

import argparse
import logging
import math
import shlex
import time

from acquisition.cli.options import add_shared
from acquisition.model.errors import UserError

log = logging.getLogger(__name__)

_RATES_HZ = (125.0, 20_000.0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--name",
        default="ergline-sim",
        help="the signal's stream, beside NAME-mains and NAME-flashes (default: ergline-sim)",
    )
    parser.add_argument(
        "--rate", type=float, default=2000.0, metavar="HZ", help="the signal's rate (default: 2000)"
    )
    parser.add_argument(
        "--mains", type=int, choices=(50, 60), default=50, help="the hum, in Hz (default: 50)"
    )
    parser.add_argument(
        "--follow",
        nargs="?",
        const="ergline-protocol",
        metavar="STREAM",
        help="flash on this stream's markers, not once a second (alone: ergline-protocol)",
    )
    add_shared(parser, "duration", "local")


def main(args: argparse.Namespace) -> int:
    from acquisition import lsl
    from acquisition.bench.simulation import Scene
    from acquisition.bench.simulator import Simulator
    from acquisition.lsl.feeds import parse_stream

    if not _RATES_HZ[0] <= args.rate <= _RATES_HZ[1]:
        raise UserError(f"--rate must be {_RATES_HZ[0]:g} to {_RATES_HZ[1]:g}, not {args.rate:g}.")
    if not args.name.strip():
        raise UserError("--name is empty. Give the stream a name.")
    follow = None if args.follow is None else parse_stream(args.follow)
    lsl.configure(args.local)
    with Simulator(args.name, Scene(args.rate, args.mains), follow) as simulator:
        simulator.start()
        run = ["ergline", "run", "--source", f"lsl:{simulator.signal_name}"]
        run += ["--reference", f"lsl:{simulator.reference_name}"]
        run += ["--triggers", f"lsl:{simulator.marker_name}", "--view"]
        if args.local:
            run.append("--local")
        log.info("Simulating OD and OS at %g Hz, with %d Hz hum.", args.rate, args.mains)
        log.info("To clean it: %s", shlex.join(run))
        deadline = time.monotonic() + (args.duration or math.inf)
        while time.monotonic() < deadline:
            simulator.check()
            time.sleep(0.05)
    log.info("Sent %d flashes.", simulator.flashes)
    return 0
