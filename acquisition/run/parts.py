"""The files that one run records to: the first, and another each time its source changes."""

import contextlib
import itertools
import os
import secrets
import threading
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.paths import numbered, recording_pointer, write_files
from acquisition.model.signals import Layout, LogRecord, PartId
from acquisition.run.recorder import Recorder

_MOST_UNWRITTEN = 10_000


class RecordingParts:
    """Opens each part in turn. Any thread may call `log`, also between two parts.

    `unwritten` has the records that are in no file: those that wait for the next part, and in the
    end those that the disk did not take.
    """

    def __init__(self, path: Path, about: Mapping[str, Any]) -> None:
        self.id = secrets.token_hex(16)
        self.recorder: Recorder | None = None
        self.unwritten: deque[LogRecord] = deque(maxlen=_MOST_UNWRITTEN)
        self._path, self._about = path, about
        self._numbers = itertools.count(1)
        self._is_open, self._lock = False, threading.Lock()

    def open_part(self, layout: Layout) -> Recorder:
        """The first part replaces its file. Later ones take a name that is free."""
        part, path = PartId(self.id, next(self._numbers)), self._path
        if part.number > 1:
            path = next(name for name in numbered(path) if not name.exists())
        recorder = Recorder(path, replace(layout, about=self._about, part=part))
        with self._lock:
            self.recorder, self._is_open = recorder, True
            while self.unwritten:
                recorder.log(self.unwritten.popleft())
        if part.number > 1:
            emit("new-part", "The recording goes on in this file.", file=str(path))
        else:
            with contextlib.suppress(OSError, UserError):  # A window then averages from LSL.
                write_files({recording_pointer(self.id): os.fsencode(path.absolute())})
        return recorder

    def log(self, record: LogRecord) -> None:
        with self._lock:
            if self.recorder and self._is_open:
                self.recorder.log(record)
            else:
                self.unwritten.append(record)

    def close_part(self) -> None:
        if self.recorder and self._is_open:
            self.recorder.close()
            with self._lock:
                self._is_open = False
                self.unwritten.extend(self.recorder.unwritten())

    def close(self) -> None:
        self.close_part()
        with contextlib.suppress(OSError, UserError):
            recording_pointer(self.id).unlink()
