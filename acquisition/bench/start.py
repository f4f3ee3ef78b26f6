"""A live run with its window, for scripts and the command line."""

import contextlib
from collections.abc import Iterator
from typing import Any

from acquisition.bench.window_process import open_window
from acquisition.run.live import LiveRun
from acquisition.settings.definitions import RunSettings


@contextlib.contextmanager
def start_run(source: str | None = None, **options: Any) -> Iterator[LiveRun]:
    """Run as `ergline run` does, with its long flags as keywords, until the block ends.

    The block begins once the outlet is open. Raises `UserError`.
    """
    settings = RunSettings().with_arguments({"source": source, **options})
    with contextlib.closing(LiveRun(settings)) as run:
        window = open_window(settings.name, local=settings.local) if settings.view else None
        try:
            yield run
        finally:
            if window is not None:
                window.terminate()
