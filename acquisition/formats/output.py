"""What the writers of cleaned files share."""

import sys
from pathlib import Path

from acquisition.model.paths import AtomicFile
from acquisition.model.signals import Sink

# A gap up to both of these sizes is filled, so that a row's place still tells its time.
MAX_FILL_S = 600.0
MAX_FILL_FRAMES = 2_000_000


def is_filled(lost: int, rate_hz: float) -> bool:
    """Whether a gap is short enough to be written out."""
    return lost <= min(MAX_FILL_S * rate_hz, MAX_FILL_FRAMES)


class FileWriter(AtomicFile, Sink):
    """Writes beside `path`, and moves the result there on `close`.

    If `close` is called while an exception is on its way, as in a `finally` after Ctrl-C, the
    part that was written is deleted instead, and a file already at `path` stays as it was.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._earlier_error = sys.exception()

    def finish(self) -> None:
        """Write what can only be written at the end."""

    def close(self) -> None:
        if self.file.closed:
            return
        try:
            if not self.failed and sys.exception() is self._earlier_error:
                with self.writing():
                    self.finish()
                self.commit()
        finally:
            self.discard()
