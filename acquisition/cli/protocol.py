"""`ergline protocol`: timed cue and flash markers, with a countdown and a bell."""

import argparse
import contextlib
import logging
import math
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator

from acquisition.bench.player import Player
from acquisition.bench.protocol import BUILT_IN, STREAM_NAME, Protocol, Scheduled, load_protocol
from acquisition.cli.options import add_shared
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.text import printable

log = logging.getLogger(__name__)

_TICK_S = 0.05
_LINE_EVERY_S = 0.5  # Flicker gets a line now and then, not one for each flash.
_COUNTDOWN_S = (600, 300, 120, 60, 30, 10)
# An outlet that closes drops what it has not yet sent.
_LINGER_S = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "protocol",
        metavar="PROTOCOL",
        nargs="?",
        default="yamashita",
        help=f"a TOML file, or one of: {', '.join(BUILT_IN)} (default: yamashita)",
    )
    parser.add_argument(
        "--name", default=STREAM_NAME, help=f"the marker stream (default: {STREAM_NAME})"
    )
    parser.add_argument("--no-bell", action="store_true", help="do not ring at each cue")
    add_shared(parser, "pulse", "duration", "local")


def main(args: argparse.Namespace) -> int:
    from acquisition.bench.pulse import open_pulse

    protocol = load_protocol(args.protocol)
    if not args.pulse:
        return _play(args, protocol, lambda label: None)
    codes = protocol.codes()
    with open_pulse(args.pulse) as pulse:
        log.info("Codes: %s.", ", ".join(f"{code} is {label}" for label, code in codes.items()))
        return _play(args, protocol, lambda label: pulse(codes[label]))


def _play(args: argparse.Namespace, protocol: Protocol, fire: Callable[[str], None]) -> int:
    from acquisition import lsl

    if not args.name.strip():
        raise UserError("--name is empty. Give the stream a name.")
    lsl.configure(args.local)
    outlet = lsl.open_marker_outlet(args.name)
    sent: queue.SimpleQueue[tuple[Scheduled, bool]] = queue.SimpleQueue()

    failures: list[UserError] = []

    def send(event: Scheduled) -> None:
        try:
            if not event.is_cue:
                fire(event.label)
        except UserError as error:
            failures.append(error)
            player.stop()
            return
        outlet.push_sample([event.label])
        sent.put((event, outlet.have_consumers()))

    log.info(
        "%s: %d flashes in %s, as markers on the LSL stream %r.",
        protocol.title,
        protocol.count,
        _clock_text(protocol.duration_s),
        args.name,
    )
    # The markers have a thread of their own, so that a slow terminal cannot delay one.
    player = Player(protocol, send, time.perf_counter)  # On Windows, monotonic is coarse.
    thread = threading.Thread(target=player.play, name="protocol", daemon=True)
    display = _Display(protocol, bell=not args.no_bell)
    deadline = time.monotonic() + (args.duration or math.inf)
    thread.start()
    try:
        with display.opened():
            while (thread.is_alive() or not sent.empty()) and time.monotonic() < deadline:
                with contextlib.suppress(queue.Empty):
                    display.tell(*sent.get(timeout=_TICK_S))
                display.count_down(player)
    finally:
        player.stop()
        thread.join()
        while not sent.empty():
            display.tell(*sent.get())
        log.info("Sent %d of %d flashes.", display.flashes, protocol.count)
    time.sleep(_LINGER_S)
    if failures:
        raise failures[0]
    return 0


def _clock_text(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    return f"{minutes}:{rest:02d}"


class _Display:
    """A line for each marker and, in a terminal, a countdown below them and a bell."""

    def __init__(self, protocol: Protocol, *, bell: bool) -> None:
        self.flashes = 0
        self._protocol, self._bell = protocol, bell
        self._coming = (event for event in protocol.events() if not event.is_cue)
        self._next: Scheduled | None = next(self._coming)
        self._show: Callable[[str], None] | None = None
        self._say: Callable[[str], None] = lambda line: log.info("%s", line)
        self._left_s = math.inf
        self._told_at_s = -math.inf
        self._put_off_s = 0.0
        self._heard = True

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        if not sys.stdout.isatty():
            yield
            return
        from rich.live import Live
        from rich.text import Text

        plain = self._say
        with Live(auto_refresh=False, transient=True) as live:
            self._show = lambda line: live.update(Text(printable(line), "bold"), refresh=True)
            self._say = lambda line: live.console.print(Text(printable(line)))
            self._ring = live.console.bell
            try:
                yield
            finally:
                self._show, self._say = None, plain

    def tell(self, event: Scheduled, heard: bool) -> None:
        """Report a marker that has gone out, and whether any program was listening."""
        slow = event.step.interval_s >= _LINE_EVERY_S
        if slow and (event.is_cue or not event.step.cue_s) and self._bell and self._show:
            self._ring()
        if not event.is_cue:
            self.flashes, self._next = event.number, next(self._coming, None)
            self._left_s = math.inf
        if slow or event.at_s - self._told_at_s >= _LINE_EVERY_S or self._next is None:
            self._told_at_s = event.at_s
            count = "" if event.is_cue else f"  (flash {event.number} of {self._protocol.count})"
            self._say(f"{_clock_text(event.at_s):>6}  {event.label}{count}")
        if self._heard and not heard:
            emit("no-listener", "no program is listening to the markers.")
        self._heard = heard

    def count_down(self, player: Player) -> None:
        if player.put_off_s > self._put_off_s:
            late_s, self._put_off_s = player.put_off_s - self._put_off_s, player.put_off_s
            text = f"The protocol was held up for {late_s:.1f} s. The rest comes that much later."
            emit("protocol-held-up", text)
        if (event := self._next) is None:
            return
        left_s = max(0, math.ceil(event.at_s - player.elapsed_s))
        if left_s == self._left_s:
            return
        title = f"{event.step.title}: " if event.step.title else ""
        line = f"{title}{event.label} in {_clock_text(left_s)}"
        if self._show:
            to_go = _clock_text(max(0.0, self._protocol.duration_s - player.elapsed_s))
            self._show(f"{line}  (flash {event.number} of {self._protocol.count}, {to_go} to go)")
        elif left_s in _COUNTDOWN_S or (self._left_s == math.inf and not self.flashes):
            self._say(line)
        self._left_s = left_s
