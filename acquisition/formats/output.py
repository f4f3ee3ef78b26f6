"""A file that takes its name only once it is whole."""

import contextlib
import os
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path

from acquisition.model.errors import UserError
from acquisition.model.signals import Sink

# A gap up to both of these sizes is filled, so that a row's place still tells its time.
MAX_FILL_S = 600.0
MAX_FILL_FRAMES = 2_000_000


def is_filled(lost: int, rate_hz: float) -> bool:
    """Whether a gap is short enough to be written out."""
    return lost <= min(MAX_FILL_S * rate_hz, MAX_FILL_FRAMES)


class FileWriter(Sink):
    """Writes beside `path`, and moves the result there on `close`.

    If `close` is called while an exception is on its way, as in a `finally` after Ctrl-C, the
    part that was written is deleted instead, and a file already at `path` stays as it was.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._target = Path(os.path.realpath(path))  # write through a link, not over it
        self._part = self._target.with_name(f"{self._target.name[:50]}.{secrets.token_hex(4)}.part")
        self._earlier_error = sys.exception()
        self._failed = False
        with self.writing():
            if self._target.exists() and not self._target.is_file():
                raise UserError(f"Cannot write {path}: it is a folder or a device. Name a file.")
            self.file = self._part.open("xb")

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Turns a failure to write into a message."""
        try:
            yield
        except OSError as error:
            self._failed = True
            raise UserError(
                f"Cannot write {self.path}: {error.strerror or error}. "
                "Choose a folder that exists, is writable and has room."
            ) from error

    def write(self, data: bytes | memoryview) -> None:
        with self.writing():
            self.file.write(data)

    def finish(self) -> None:
        """Write what can only be written at the end."""

    def close(self) -> None:
        if self.file.closed:
            return
        try:
            if not self._failed and sys.exception() is self._earlier_error:
                with self.writing():
                    self.finish()
                    self.file.close()
                    self._part.replace(self._target)
        finally:
            with contextlib.suppress(OSError):  # it would only fail to flush once more
                self.file.close()
            self._part.unlink(missing_ok=True)
