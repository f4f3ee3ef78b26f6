"""Gathers what the streams have sent into a snapshot of the present."""

import os
import socket
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import msgspec

from acquisition.lsl import pylsl
from acquisition.lsl.feeds import Feed, Piece, marker_feed, parse_stream, signal_feed
from acquisition.model.address import Address
from acquisition.model.signals import Marker
from acquisition.model.text import printable
from acquisition.run.status import Figures
from acquisition.watch.readouts import channel_states, readouts, subtitle
from acquisition.watch.recorded import Recorded
from acquisition.watch.session import Session
from viewers.bench_state import Correction
from viewers.snapshot import ChannelState, Snapshot

_TABLE_S = 0.5
_SILENT_S = 1.5
_FROZEN_S = 2.0
_PRESENT_S = 0.2
_CATCH_UP_S = 2.0


class _Beside(NamedTuple):
    raw: Feed[Piece]
    events: Feed[Marker]
    status: Feed[Marker]


class Watch:
    """Follows the LSL stream `name`, which may end in `,source_id=ID` or `,host=HOST`.

    Construction returns at once. A stream that cannot be watched is a `UserError` in `snapshot`.
    """

    def __init__(self, name: str) -> None:
        address = parse_stream(name)
        self.name = printable(address.name)
        self._cleaned = signal_feed(address)
        self._beside: _Beside | None = None
        self._session: Session | None = None
        self._channels: tuple[ChannelState, ...] = ()
        self._recorded: Recorded | None = None
        self._markers: Sequence[str] | None = None
        self._corrections: Sequence[Correction] = ()
        self._is_here = self._unreadable = False
        self._table_due = self._heard_at = self._newest = 0.0
        self._asked_at = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for feed in (self._cleaned, *(self._beside or ())):
            feed.close()

    def reset_average(self) -> None:
        if (session := self._averaging()) and session.responses is not None:
            session.responses.reset()

    def review(
        self,
        recording: Path | None,
        markers: Sequence[str] | None,
        corrections: Sequence[Correction],
    ) -> None:
        """Show the averages of those `markers`, or else the latest, with the corrections."""
        self._markers, self._corrections = markers, corrections
        self._follow(recording)

    def snapshot(self, shown: Sequence[int]) -> Snapshot:
        """The present, with the sweeps of the eyes or of the first channels among `shown`."""
        was_frozen = time.monotonic() - self._asked_at > _FROZEN_S
        if was_frozen and self._session is not None:
            self._catch_up()
        self._gather()
        self._asked_at = now = time.monotonic()
        sweeps = self._sweeps(shown)
        if (session := self._session) is None:
            return replace(sweeps, warnings=(f"Waiting for samples from {self.name}.",))
        traces, figures = session.traces(), session.figures
        if now >= self._table_due:
            self._table_due = now + _TABLE_S
            recent = traces.cleaned[:, -max(2, round(traces.rate_hz)) :]
            self._channels = channel_states(session.info, recent, figures)
        silent_s = now - self._heard_at
        silent = silent_s > _SILENT_S + 1 / traces.rate_hz
        warnings = [f"No data for {silent_s:.0f} s."] if silent else []
        warnings += session.warnings()
        if self._recorded:
            warnings += self._recorded.session.warnings() if self._recorded.session else []
            warnings += filter(None, [self._recorded.problem])
        if self._unreadable:
            warnings.append("The run's figures cannot be read. Use the same ergline on both ends.")
        return Snapshot(
            "no data" if silent else "live",
            self._channels,
            traces,
            sweeps.responses,
            readouts(session.info, figures),
            subtitle(session.info, session.settings),
            tuple(map(printable, warnings)),
            sweeps.conditions,
            session.dark,
        )

    def _follow(self, recording: Path | None) -> None:
        if recording and not (self._recorded and self._recorded.path == recording):
            self._recorded = Recorded(recording)

    def _averaging(self) -> Session | None:
        return self._recorded.session if self._recorded else self._session

    def _sweeps(self, shown: Sequence[int]) -> Snapshot:
        """They come from the run's recording, where that is on this computer and can be read."""
        figures = self._session.figures if self._session else None
        path = figures.recording_path if figures and self._is_here else None
        if path and self._recorded is None and os.path.isfile(path) and os.access(path, os.R_OK):  # noqa: PTH113
            self._follow(Path(path))
        if self._recorded:
            self._recorded.advance(figures)
        if self._session:
            self._session.averages = self._recorded is None
        if not ((session := self._averaging()) and (responses := session.responses)):
            return Snapshot()
        responses.review(self._markers, self._corrections)
        shown = shown if self._session else range(len(session.info.channels))
        return Snapshot(responses=responses.latest(shown), conditions=responses.markers)

    def _catch_up(self) -> None:
        """After a freeze, let the backlog in first, so that no frame shows the past as present."""
        deadline = time.monotonic() + _CATCH_UP_S
        while time.monotonic() < deadline:
            time.sleep(0.05)
            self._gather()
            quiet = time.monotonic() - max(self._heard_at, deadline - _CATCH_UP_S) > 0.5
            if quiet or pylsl.local_clock() - self._newest < _PRESENT_S:
                return

    def _gather(self) -> None:
        raws: list[Piece] = []
        if self._beside is not None and self._session is not None:
            raws = list(self._beside.raw.take())
            for marker in self._beside.events.take():
                self._session.add_event(marker)
            if statuses := list(self._beside.status.take()):
                self._read_figures(self._session, statuses[-1].label)
        raws.reverse()
        for piece in self._cleaned.take():
            session = self._session_for(piece)
            session.add_cleaned(piece.block)
            self._heard_at, self._newest = time.monotonic(), piece.block.stamps[-1] + piece.offset_s
            # A backlog may be longer than the history, so the two streams go in side by side.
            while raws and raws[-1].block.stamps[0] <= piece.block.stamps[-1]:
                session.add_raw(raws.pop())
            session.advance()
        if self._session is not None:
            while raws:
                self._session.add_raw(raws.pop())

    def _read_figures(self, session: Session, text: str) -> None:
        try:
            figures = msgspec.json.decode(text, type=Figures)
        except msgspec.DecodeError:
            self._unreadable = True
        else:
            self._unreadable = False
            if session.figures and figures.frames < session.figures.frames:  # It is a new run.
                self._recorded = None
            session.add_figures(figures)

    def _session_for(self, piece: Piece) -> Session:
        session = self._session
        if session is None or (session.info, session.description) != (
            piece.info,
            piece.description,
        ):
            self._recorded = None if session else self._recorded
            session = self._session = Session(piece.info, piece.description)
            self._table_due, self._is_here = 0.0, piece.host == socket.gethostname()
            if session.settings is not None and self._beside is None:
                raw, events, status = (
                    Address(f"{piece.info.name}-{suffix}", host=piece.host)
                    for suffix in ("raw", "events", "status")
                )
                self._beside = _Beside(signal_feed(raw), marker_feed(events), marker_feed(status))
        return session
