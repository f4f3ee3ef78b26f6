"""The window's end of a session: its state, its orders and its signal. Nothing here blocks."""

import queue
import socket
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from acquisition.bench.control import Client, NoAnswerError, NoSessionError
from acquisition.model.errors import UserError
from stream_filters.model.bench import BenchState
from stream_filters.model.snapshot import Snapshot

if TYPE_CHECKING:
    from acquisition.watch import Watch

_POLL_S = 0.2


class Desk:
    """`state` is the latest that is known. A refusal of the last order stands as its `error`."""

    def __init__(self, name: str, local: bool = False) -> None:
        self.name, self._local = name, local
        self.state = BenchState(busy="Waiting for the session to start.")
        self._orders: queue.SimpleQueue[tuple[str, dict[str, Any]] | None] = queue.SimpleQueue()
        self._client: Client | None = None
        self._refusal, self._connection, self._is_silent = "", 0, False
        self._watch: Watch | None = None
        self._watch_type: type[Watch] | None = None
        self._is_open = self._ask("state", {})  # Before the first frame, which may have to be dark.
        self._talker = threading.Thread(target=self._talk, name="desk", daemon=True)
        self._talker.start()

    def order(self, order: str, **arguments: Any) -> None:
        self._orders.put((order, arguments))

    def load(self) -> None:
        """Begin to load what draws the signal, which takes a second."""

        def work() -> None:
            from acquisition import lsl
            from acquisition.watch import Watch

            lsl.configure(self._local)
            self._watch_type = Watch

        threading.Thread(target=work, daemon=True).start()

    def snapshot(self, shown: Sequence[int], markers: Sequence[str] | None) -> Snapshot:
        """The present, with the averages of those `markers`, or else the latest."""
        state = self.state
        if self._watch_type is None or state.stage == "setup":
            self._drop_watch()
            return Snapshot()
        if self._watch is None or self._connection != state.connection:
            self._drop_watch()
            self._watch = self._watch_type(f"{self.name},host={socket.gethostname()}")
            self._connection = state.connection
        self._watch.review(
            Path(state.recording) if state.recording else None, markers, state.corrections
        )
        snapshot = self._watch.snapshot(shown)
        # The session's own findings are the run's with their files, and are there once it has gone.
        is_away = state.stage == "done" or bool(state.busy)
        codes = {finding.code for finding in state.findings} | ({"no-data"} if is_away else set())
        own = self._watch.own_findings
        return replace(
            snapshot,
            responses=None if state.stage == "check" else snapshot.responses,
            findings=(*state.findings, *(one for one in own if one.code not in codes)),
            warnings=(),
        )

    def close(self) -> None:
        self._orders.put(None)
        self._talker.join(1.0)
        self._drop_watch()

    def _drop_watch(self) -> None:
        if self._watch is not None:
            self._watch.__exit__()
            self._watch = None

    def _talk(self) -> None:
        while self._is_open:
            if self._is_silent:  # Orders wait until they will be heard.
                self._is_open = self._ask("state", {})
                continue
            try:
                if (order := self._orders.get(timeout=_POLL_S)) is None:
                    break
                self._refusal = ""
            except queue.Empty:
                order = "state", {}
            self._is_open = self._ask(*order)
        if self._client:
            self._client.close()

    def _ask(self, order: str, arguments: dict[str, Any]) -> bool:
        """False once the session has gone."""
        state, self._is_silent = self.state, False
        try:
            self._client = self._client or Client(self.name)
            state = msgspec.convert(self._client.order(order, **arguments), BenchState)
        except NoSessionError:
            if self._client:
                gone = "The session has ended, and nothing more is recorded. Close this window."
                stage = "done" if state.recording else "setup"
                self.state = msgspec.structs.replace(
                    state, error=gone, busy="", stage=stage, step=None
                )
            return self._client is None
        except NoAnswerError as error:
            self._is_silent = True
            self.state = msgspec.structs.replace(state, error=f"{error} Trying again.")
            return True
        except UserError as error:
            self._refusal = str(error)
        self.state = msgspec.structs.replace(state, error=self._refusal or state.error)
        return True
