"""Follows a run's recording between the window's frames, so that none of them is held up."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from acquisition.model.errors import UserError
from acquisition.run.background import Background
from acquisition.session.sweeps import SessionSweeps
from stream_filters.model.corrections import Correction
from stream_filters.model.findings import Finding

if TYPE_CHECKING:
    from acquisition.session.follow import RecordingFollower

_EVERY_S = 0.2
_BUDGET_S = 0.04  # Of a frame, while it catches up.
_BEHIND_S = 3.0  # Less is not worth a word.


class WatchedRecording:
    """`corrections` are those saved beside it. `problem` says why its `sweeps` are behind."""

    def __init__(self, path: Path) -> None:
        self.sweeps = SessionSweeps()
        self.corrections: tuple[Correction, ...] = ()
        self.problem: Finding | None = None
        self._loading = Background(lambda: _follower(path))
        self._due = self._caught_up_at = time.monotonic()

    def advance(self) -> None:
        if (now := time.monotonic()) < self._due or not self._loading.is_done:
            return
        try:
            follower = self._loading.result()
            if follower.advance(_BUDGET_S):
                self._due, self._caught_up_at = now + _EVERY_S, now
            self.sweeps = follower.sweeps
            text = "Reading the earlier sweeps." if now - self._caught_up_at > _BEHIND_S else None
        except UserError as error:
            self._due, text = now + 1, f"The averages stand still. {error}"
        self.problem = Finding.of("averages-behind", text) if text else self._read_corrections()

    def _read_corrections(self) -> Finding | None:
        try:
            self.corrections = self._loading.result().corrections()
        except UserError as error:
            self.corrections = ()
            return Finding.of("corrections-unused", f"The saved corrections do not apply. {error}")
        return None


def _follower(path: Path) -> "RecordingFollower":
    from acquisition.session.follow import RecordingFollower  # It loads Numba.

    return RecordingFollower(path)
