"""Messages reach the terminal as plain text, and a stuck terminal holds up no other thread."""

import contextlib
import logging
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from acquisition.model.text import printable

_MOST_WAITING = 1000
_MOST_CHARS = 2000
_PROGRESS_EVERY_S = 2.0


def say(text: str, *, error: bool = False) -> None:
    """Print one line. A terminal that has gone is no reason to end a recording."""
    line = printable(text if len(text) <= _MOST_CHARS else f"{text[:_MOST_CHARS]}...")
    with contextlib.suppress(OSError):
        print(line, file=sys.stderr if error else sys.stdout, flush=True)


@contextlib.contextmanager
def progress(name: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal; elsewhere a line now and then, if the file takes that long."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Cleaning", total=1.0)
            yield lambda share: bar.update(task, completed=share)
        return
    shown_at = time.monotonic()

    def show(share: float) -> None:
        nonlocal shown_at
        if time.monotonic() - shown_at > _PROGRESS_EVERY_S:
            shown_at = time.monotonic()
            say(f"Cleaning {name}: {share:.0%}", error=True)

    yield show


class Messages(logging.Handler):
    """Prints the main thread's records at once, and other threads' from a thread of its own."""

    def __init__(self) -> None:
        super().__init__()
        self._waiting: deque[str] = deque()
        self._dropped = 0
        self._wake, self._printing = threading.Event(), threading.RLock()
        threading.Thread(target=self._print_for_others, name="messages", daemon=True).start()

    def handle(self, record: logging.LogRecord) -> bool:
        """Unlike the base class, this takes no lock that a stuck print could hold."""
        if len(self._waiting) < _MOST_WAITING:
            prefix = "Warning: " if record.levelno >= logging.WARNING else ""
            self._waiting.append(prefix + record.getMessage())
        else:
            self._dropped += 1
        if threading.current_thread() is threading.main_thread():
            self.flush()
        else:
            self._wake.set()
        return True

    def flush(self) -> None:
        with self._printing:
            while self._waiting:
                say(self._waiting.popleft(), error=True)
            if dropped := self._dropped:
                self._dropped -= dropped
                say(f"{dropped} more messages came than the terminal took.", error=True)

    def _print_for_others(self) -> None:
        while self._wake.wait():
            self._wake.clear()
            self.flush()
