"""Gathers what the streams have sent into a snapshot of the present."""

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
from acquisition.model.paths import path_of_recording
from acquisition.model.signals import Marker
from acquisition.model.text import printable
from acquisition.run.status import Figures
from acquisition.watch.readouts import channel_states, readouts, subtitle
from acquisition.watch.recording import WatchedRecording
from acquisition.watch.responses import Responses, Selection
from acquisition.watch.signal import WatchedSignal
from stream_filters.model.corrections import Correction
from stream_filters.model.findings import Finding, with_plain_warnings
from stream_filters.model.snapshot import ChannelState, Snapshot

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
    `own_findings` are those of the last snapshot that did not come from the run.
    """

    def __init__(self, name: str) -> None:
        address = parse_stream(name)
        self.name = printable(address.name)
        self.own_findings: tuple[Finding, ...] = ()
        self._cleaned = signal_feed(address)
        self._beside: _Beside | None = None
        self._signal: WatchedSignal | None = None
        self._channels: tuple[ChannelState, ...] = ()
        self._recording: WatchedRecording | None = None
        self._recording_id: str | None = None
        self._responses: Responses | None = None
        self._reviewed: Path | None = None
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
        if self._responses is not None:
            self._responses.reset()

    def review(
        self,
        recording: Path | None,
        markers: Sequence[str] | None,
        corrections: Sequence[Correction],
    ) -> None:
        """Show the averages of those `markers`, or else the latest, with the corrections.

        With no corrections, those that are saved beside the recording apply.
        """
        self._markers, self._corrections = markers, corrections
        if recording and recording != self._reviewed:
            self._reviewed, self._recording = recording, WatchedRecording(recording)

    def snapshot(self, shown: Sequence[int]) -> Snapshot:
        """The present, with the sweeps of the eyes or of the first channels among `shown`."""
        was_frozen = time.monotonic() - self._asked_at > _FROZEN_S
        if was_frozen and self._signal is not None:
            self._catch_up()
        self._gather()
        self._asked_at = now = time.monotonic()
        sweeps = self._sweeps(shown)
        if (signal := self._signal) is None:
            waiting = Finding.of("no-data", f"Waiting for samples from {self.name}.")
            self.own_findings = waiting, *sweeps.findings
            return replace(sweeps, findings=self.own_findings, warnings=())
        traces, figures = signal.traces(), signal.figures
        if now >= self._table_due:
            self._table_due = now + _TABLE_S
            recent = traces.cleaned[:, -max(2, round(traces.rate_hz)) :]
            self._channels = channel_states(signal.info, recent, figures)
        silent_s = now - self._heard_at
        silent = silent_s > _SILENT_S + 1 / traces.rate_hz
        if silent and signal.sweeps and signal.sweeps.averager:
            signal.sweeps.averager.flush()
        of_run = with_plain_warnings(figures.findings, figures.warnings) if figures else ()
        own = list(sweeps.findings)
        if silent and not any(finding.code == "no-data" for finding in of_run):
            own.insert(0, Finding.of("no-data", f"No data for {silent_s:.0f} s."))
        if self._unreadable:
            text = "The run's figures cannot be read. Use the same ergline on both ends."
            own.append(Finding.of("status-unreadable", text))
        self.own_findings = tuple(own)
        findings = sorted((*of_run, *own), key=lambda finding: finding.code != "no-data")
        return Snapshot(
            "no data" if silent else "live",
            self._channels,
            traces,
            sweeps.responses,
            readouts(signal.info, figures),
            subtitle(signal.info, signal.settings),
            conditions=sweeps.conditions,
            dark=signal.dark,
            findings=tuple(replace(one, text=printable(one.text)) for one in findings),
        )

    def _sweeps(self, shown: Sequence[int]) -> Snapshot:
        """They come from the run's recording, where that is on this computer and can be read."""
        signal = self._signal
        if signal and signal.figures and self._reviewed is None:
            self._follow(signal.figures.recording_id if self._is_here else None)
        sweeps = signal.sweeps if signal else None
        corrections, findings = self._corrections, list[Finding]()
        if recording := self._recording:
            recording.advance()
            sweeps, corrections = recording.sweeps, corrections or recording.corrections
            findings += filter(None, [recording.problem])
        if signal:
            signal.feeds_sweeps = recording is None
        if sweeps is None:
            return Snapshot(findings=tuple(findings))
        if self._responses is None or self._responses.sweeps is not sweeps:
            self._responses = Responses(sweeps)
        if signal:
            labels = signal.info.labels
            channels = {labels[column]: column for column in shown if column < len(labels)}
        else:
            labels = sweeps.averager.labels if sweeps.averager else ()
            channels = {label: column for column, label in enumerate(labels)}
        responses = self._responses.latest(Selection(channels, self._markers, corrections))
        return Snapshot(
            responses=responses,
            conditions=self._responses.names,
            findings=(*findings, *self._responses.findings),
        )

    def _follow(self, recording_id: str | None) -> None:
        if recording_id != self._recording_id:
            path = path_of_recording(recording_id) if recording_id else None
            self._recording_id = recording_id
            self._recording = WatchedRecording(path) if path else None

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
        if self._beside is not None and self._signal is not None:
            raws = list(self._beside.raw.take())
            for marker in self._beside.events.take():
                self._signal.add_event(marker)
            if statuses := list(self._beside.status.take()):
                self._read_figures(self._signal, statuses[-1].label)
        raws.reverse()
        for piece in self._cleaned.take():
            signal = self._signal_for(piece)
            signal.cleaned.add(piece.block)
            self._heard_at, self._newest = time.monotonic(), piece.block.stamps[-1] + piece.offset_s
            # A backlog may be longer than the history, so the two streams go in side by side.
            while raws and raws[-1].block.stamps[0] <= piece.block.stamps[-1]:
                signal.add_raw(raws.pop())
            signal.advance()
        if self._signal is not None:
            while raws:
                self._signal.add_raw(raws.pop())

    def _read_figures(self, signal: WatchedSignal, text: str) -> None:
        try:
            figures = msgspec.json.decode(text, type=Figures)
        except msgspec.DecodeError:
            self._unreadable = True
        else:
            self._unreadable = False
            signal.add_figures(figures)

    def _signal_for(self, piece: Piece) -> WatchedSignal:
        signal = self._signal
        if signal is None or (signal.info, signal.description) != (
            piece.info,
            piece.description,
        ):
            signal = self._signal = WatchedSignal(piece.info, piece.description)
            self._table_due, self._is_here = 0.0, piece.host == socket.gethostname()
            if signal.settings is not None and self._beside is None:
                raw, events, status = (
                    Address(f"{piece.info.name}-{suffix}", host=piece.host)
                    for suffix in ("raw", "events", "status")
                )
                self._beside = _Beside(signal_feed(raw), marker_feed(events), marker_feed(status))
        return signal
