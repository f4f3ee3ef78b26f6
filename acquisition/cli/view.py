"""`ergline view`: the live window on any LSL stream, or failing that its figures as text."""

import argparse
import logging
import math
import time
from typing import TYPE_CHECKING

from acquisition.bench.window_process import REFUSED, open_window
from acquisition.cli.options import add_shared
from acquisition.model.findings import FindingLog

if TYPE_CHECKING:
    from stream_filters.model.snapshot import Snapshot

log = logging.getLogger(__name__)

_LINE_S = 2.0
_MOST_CHANNELS = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        metavar="NAME",
        nargs="?",
        help="the stream, with ,source_id=ID or ,host=HOST if several share the name "
        "(default: the one ergline run in reach, or else ergline)",
    )
    parser.add_argument("--dark", action="store_true", help="open in dark-room mode")
    add_shared(parser, "duration", "local")


def main(args: argparse.Namespace) -> int:
    from acquisition import lsl
    from acquisition.lsl.feeds import parse_stream

    lsl.configure(args.local)
    name = args.name or _only_run()
    parse_stream(name)  # A mistake shows here, before a window opens.
    deadline = time.monotonic() + (args.duration or math.inf)
    if window := open_window(name, local=args.local, quiet=False, dark=args.dark):
        try:
            while window.reporter.is_alive():
                if time.monotonic() > deadline:
                    return 0
                time.sleep(0.05)
        finally:
            window.kill()
            window.reporter.join(1.0)
        if not window.failed:
            return REFUSED if window.returncode == REFUSED else 0
    _print_figures(name, deadline)
    return 0


def _only_run() -> str:
    from acquisition.lsl import LOOK_S, pylsl

    names = {stream.name() for stream in pylsl.resolve_streams(LOOK_S)}
    runs = [name for name in names if {f"{name}-raw", f"{name}-status"} <= names]
    name = str(runs[0]) if len(runs) == 1 else "ergline"
    log.info("Viewing the LSL stream %r.", name)
    return name


def _print_figures(name: str, deadline: float) -> None:
    from acquisition.watch import Watch

    with Watch(name) as watch:
        due, findings = 0.0, FindingLog()
        while time.monotonic() < deadline:
            snapshot = watch.snapshot(range(_MOST_CHANNELS))
            if snapshot.traces is not None and time.monotonic() >= due:
                due = time.monotonic() + _LINE_S
                for line in describe(snapshot):
                    log.info("%s", line)
                findings.hold(snapshot.findings)
            time.sleep(0.1)


def describe(snapshot: "Snapshot") -> list[str]:
    """A snapshot as lines of text: the readouts, the first channels, and each eye's average."""
    import numpy as np

    assert snapshot.traces is not None
    lines = [", ".join(f"{caption} {value}" for caption, value in snapshot.figures.items())]
    second = snapshot.traces.cleaned[:_MOST_CHANNELS, -round(snapshot.traces.rate_hz) :]
    for channel, values in zip(snapshot.channels, second, strict=False):
        known = values[np.isfinite(values)].astype(float)
        parts = [f"{np.ptp(known):.1f} {channel.unit} peak to peak"] if len(known) else []
        if channel.hum_before_uv is not None and channel.hum_after_uv is not None:
            parts.append(f"hum {channel.hum_before_uv:.1f} -> {channel.hum_after_uv:.1f} µV")
        lines.append(f"  {channel.label}: {', '.join(filter(None, [*parts, channel.health]))}")
    if (more := len(snapshot.channels) - _MOST_CHANNELS) > 0:
        lines.append(f"  and {more} more channels")
    for response in snapshot.responses or ():
        if response.last is not None:
            parts = [f"{response.kept} kept", f"{sum(response.rejected.values())} rejected"]
            parts += [
                f"{p.name} {p.amplitude_uv:.1f} µV at {p.time_ms:.1f} ms" for p in response.peaks
            ]
            lines.append(f"  sweeps of {response.title}: {', '.join(parts)}")
    return lines
