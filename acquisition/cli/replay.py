"""`ergline replay`: a file as live streams."""

import argparse
from pathlib import Path

from acquisition.cli import options
from acquisition.cli.terminal import say
from acquisition.settings.definitions import ReadOptions
from acquisition.settings.parsers import positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="a recording in any known format")
    add("--name", help="the signal's name on LSL (default: the file's, without its ending)")
    add(
        "--wait",
        type=float,
        default=10.0,
        metavar="S",
        help="how long to wait for a first reader before starting (default: 10)",
    )
    add(
        "--speed",
        type=lambda text: positive(text, "--speed"),
        default=1.0,
        metavar="X",
        help="send X times as fast",
    )
    options.add_shared(parser, "duration", "local")
    options.add_settings(parser, ReadOptions)


def main(args: argparse.Namespace) -> int:
    from acquisition import lsl
    from acquisition.bench.replay import Replay
    from acquisition.formats import open_recording
    from acquisition.session.files import warn_of_other_parts

    lsl.configure(args.local)
    recording = open_recording(args.input, ReadOptions.split(vars(args))[0])
    warn_of_other_parts(args.input)
    replay = Replay(recording, args.name or args.input.stem)
    replay.wait_for_reader(args.wait)
    say(f"Replayed {replay.play(args.speed, args.duration)} samples.")
    return 0
