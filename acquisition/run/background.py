"""Work that may compile for a long time, kept off the main thread so that Ctrl-C acts at once."""

import functools
import logging
from collections.abc import Callable
from typing import Generic, TypeVar

from acquisition.model.findings import collecting_thread

log = logging.getLogger(__name__)

T = TypeVar("T")


class Background(Generic[T]):
    """Starts `work` in a thread that never holds up the program's end."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._outcome: list[T] = []
        self._error: Exception | None = None
        self._thread = collecting_thread(lambda: self._run(work), "background")
        self._thread.start()

    @property
    def is_done(self) -> bool:
        return not self._thread.is_alive()

    def result(self) -> T:
        """Wait for what the work returns or raises."""
        while self._thread.is_alive():
            self._thread.join(0.1)  # On Windows, Ctrl-C cannot interrupt an endless wait.
        if self._error is not None:
            raise self._error
        return self._outcome[0]

    def _run(self, work: Callable[[], T]) -> None:
        try:
            from stream_filters.jit import announcing_compiles  # It loads Numba.

            with announcing_compiles(_say_compiling):
                self._outcome.append(work())
        except Exception as error:
            self._error = error


@functools.cache  # Once is enough.
def _say_compiling() -> None:
    log.info("Compiling the filters for this computer. Later starts are quick.")
