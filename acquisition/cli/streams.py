"""`ergline streams`: what LSL can see from here."""

import argparse

from acquisition.cli import options
from acquisition.cli.terminal import say
from acquisition.model.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_shared(parser, "local")


def main(args: argparse.Namespace) -> int:
    from acquisition import lsl

    lsl.configure(args.local)
    rows = sorted(
        (
            printable(stream.name()),
            printable(stream.type()),
            str(stream.channel_count()),
            f"{stream.nominal_srate():g} Hz" if stream.nominal_srate() else "irregular",
            printable(stream.hostname()),
            printable(stream.source_id()),
        )
        for stream in lsl.pylsl.resolve_streams(1.0)
    )
    if not rows:
        say("No LSL streams are in reach. `ergline simulate` publishes three to try.")
        return 0
    rows.insert(0, ("name", "type", "channels", "rate", "host", "source_id"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(map(str.ljust, row, widths)).rstrip())
    return 0
