"""A run's sweeps from its recording, so that they are all there however late a window opens."""

import contextlib
import json
import time
from pathlib import Path

from acquisition.formats.xdf.tail import Tail
from acquisition.lsl.feeds import Piece
from acquisition.model.errors import UserError
from acquisition.model.signals import NOTE, Marker
from acquisition.run.status import Figures
from acquisition.watch.session import Session

_EVERY_S = 0.2
_BUDGET_S = 0.04  # Of a frame, while it catches up.


class Recorded:
    """`session` is None until the file has samples. `problem` says why it is behind."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.session: Session | None = None
        self.problem = ""
        self._tail = Tail(path)
        self._early: list[Marker] = []
        self._due = 0.0

    def advance(self, figures: Figures | None) -> None:
        """`figures` are the live run's, if it is still there."""
        if (began := time.monotonic()) < self._due:
            return
        try:
            self.problem = (
                "" if self._read(began + _BUDGET_S, figures) else "Reading the earlier sweeps."
            )
            self._due = began + _EVERY_S * (not self.problem)
        except UserError as error:
            self.problem, self._due = f"The averages stand still. {error}", began + 1

    def _read(self, until: float, figures: Figures | None) -> bool:
        with contextlib.closing(self._tail.read()) as parts:  # type: ignore[type-var]
            for header, items in parts:
                if self.session is None and header.role == "cleaned" and header.exact:
                    description = {"settings": json.dumps(header.settings)}
                    self.session = Session(header.exact, description, singles=True)
                    self.session.add_figures(Figures())
                for item in items:
                    if isinstance(item, Marker):
                        self._early += [item] * (
                            header.role == "events" and not item.label.startswith(NOTE)
                        )
                    elif self.session and header.role == "cleaned":
                        self.session.add_cleaned(item)
                    elif self.session and header.role == "raw" and header.exact:
                        self.session.add_raw(Piece(item, 0.0, header.exact, {}, ""))
                if self.session and header.role == "raw":  # That is the last of each write.
                    while self._early:
                        self.session.add_event(self._early.pop(0))
                    if self.session.responses and figures:
                        self.session.responses.triggers_locked = figures.triggers_locked
                    self.session.advance()
                if time.monotonic() > until:
                    return False
        return True
