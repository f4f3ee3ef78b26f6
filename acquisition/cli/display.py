"""A live run's status: redrawn in place on a terminal, and as plain lines anywhere else."""

import contextlib
import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

from acquisition.cli.terminal import say
from acquisition.model.text import printable
from acquisition.run.status import ChannelFigures, Figures
from stream_filters.model.findings import counted, describe

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

_LINE_EVERY_S = 2.0
_PLAIN_CHANNELS = 16


class Display:
    """Call it with each new set of figures. Findings reach the terminal through the logger."""

    def __init__(self) -> None:
        self._live: Live | None = None
        self._printed_s = -math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live is not None:
            with contextlib.suppress(OSError):
                self._live.stop()

    def __call__(self, figures: Figures) -> None:
        if not figures.channels:
            return
        if sys.stdout.isatty():
            self._draw(figures)
            return
        if abs(figures.seconds - self._printed_s) >= _LINE_EVERY_S:
            self._printed_s = figures.seconds
            failed = ["RECORDING FAILED"] if figures.recording_problem else []
            say(" | ".join([*failed, *_headline(figures), *_hum(figures.channels)]))

    def _draw(self, figures: Figures) -> None:
        from rich.live import Live

        with contextlib.suppress(OSError):
            if self._live is None:
                self._live = Live(
                    auto_refresh=False, transient=True, redirect_stderr=sys.stderr.isatty()
                )
                self._live.start()
            self._live.update(_panel(figures), refresh=True)


def summarise(results: Sequence[Figures]) -> int:
    """Print how a run went, and return its exit status."""
    for figures in results:
        say(f"Done: {figures.frames} samples | " + " | ".join(_headline(figures)))
        for line in _hum(figures.channels):
            say(f"  {line}")
        if figures.recording:
            state = "INCOMPLETE recording" if figures.recording_problem else "Recorded"
            say(f"{state}: {figures.recording}")
    return int(any(figures.recording_problem for figures in results))


def _headline(figures: Figures) -> list[str]:
    late = f" ({figures.late_triggers} too late to mask)" if figures.late_triggers else ""
    late += f" ({figures.markers_left_out} left out)" if figures.markers_left_out else ""
    gaps = f" in {counted(figures.gaps, 'gap')}" if figures.gaps else ""
    return [
        f"{figures.seconds:.0f} s",
        f"rate {figures.rate_hz:.2f} Hz" if figures.rate_hz else "rate not measured yet",
        f"mains {figures.mains_hz:.2f} Hz" if figures.mains_hz else "mains not found",
        f"triggers {figures.triggers}{late}",
        f"lost {figures.lost}{gaps}",
        "no samples yet" if figures.delay_ms is None else f"delay {figures.delay_ms:.2f} ms",
    ]


def _hum(channels: Sequence[ChannelFigures]) -> list[str]:
    """Each channel's hum, or of many channels the worst."""
    shown = [c for c in channels if c.railed or c.hum_before_uv is not None]
    rest = []
    if len(shown) > _PLAIN_CHANNELS:
        shown.sort(key=lambda c: (not c.railed, -(c.hum_after_uv or 0)))
        rest = [f"and {len(shown) - _PLAIN_CHANNELS} better channels"]
    return [f"{c.label} {_state(c)}" for c in shown[:_PLAIN_CHANNELS]] + rest


def _state(channel: ChannelFigures) -> str:
    if channel.railed:
        return "at the rail"
    if channel.hum_before_uv is None or channel.hum_after_uv is None:
        return "hum not measured"
    left = " (HUM LEFT)" * channel.hum_left
    return f"hum {channel.hum_before_uv:.1f} -> {channel.hum_after_uv:.2f} µV{left}"


def _panel(figures: Figures) -> "RenderableType":
    from rich.columns import Columns
    from rich.console import Group
    from rich.text import Text

    rows: list[RenderableType] = [Text("   ".join(_headline(figures)), style="bold")]
    if figures.recording_problem:
        rows.append(Text(" RECORDING FAILED ", style="bold white on red"))
    elif figures.recording:
        rows.append(Text(f"Recording to {printable(figures.recording)}", style="green"))
    warnings = describe(finding for finding in figures.findings if finding.is_warning)
    rows += [Text(printable(warning), style="yellow") for warning in warnings]
    cells = [
        Text.assemble(
            (printable(c.label)[:16], "cyan"), " ", (_state(c), "red" * (c.railed or c.hum_left))
        )
        for c in figures.channels
    ]
    return Group(*rows, Columns(cells, padding=(0, 3), equal=True))
