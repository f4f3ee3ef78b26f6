"""Ctrl-C, SIGTERM and a closed terminal all end a command in the same orderly way."""

import _thread
import os
import signal
import sys
import threading
from types import FrameType


class Endings:
    """The first signal raises KeyboardInterrupt in the main thread; a second ends at once."""

    def __init__(self) -> None:
        self.status: int | None = None
        self._swallowed = False
        signal.signal(signal.SIGINT, self._on_signal)
        signal.signal(signal.SIGTERM, self._on_signal)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signal.signal(signal.SIGHUP, self._on_signal)
        sys.unraisablehook = self._on_unraisable

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        if self.status is None or self._swallowed:
            self.status, self._swallowed = self.status or 128 + number, False
            raise KeyboardInterrupt
        if number == signal.SIGINT:
            os._exit(self.status)

    def _on_unraisable(self, failure: "sys.UnraisableHookArgs") -> None:
        """An interrupt that lands in a destructor or a C callback is dropped, so send it again."""
        if failure.exc_type is KeyboardInterrupt:
            self._swallowed = True
            threading.Timer(0.01, _thread.interrupt_main).start()
        else:
            sys.__unraisablehook__(failure)
