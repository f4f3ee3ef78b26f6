"""What the window knows of one LSL signal: its history, raw and cleaned, and its events."""

import json
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from acquisition.lsl.feeds import Piece
from acquisition.model.signals import (
    GAP_LABEL,
    SHORT_GAP_S,
    Block,
    Gap,
    Layout,
    Marker,
    SignalInfo,
    Trigger,
)
from acquisition.model.text import printable
from acquisition.run.status import Figures
from acquisition.session.sweeps import SessionSweeps
from acquisition.watch.history import FILLED_GAP_S, History
from stream_filters.model.events import SWEEP_BEFORE_MS
from stream_filters.model.snapshot import TraceMark, Traces
from stream_filters.stimulus import Stimulus

_MOST_PENDING = 20_000
_MOST_DRAWN = 2000
# How long the traces wait for the raw stream, and an event for a frame with its very stamp.
_PATIENCE_S = 0.5


def run_settings(description: Mapping[str, str]) -> dict[str, Any] | None:
    """The settings of the ergline run that sends a stream. None for any other stream."""
    try:
        settings = json.loads(description["settings"])
    except (KeyError, ValueError):
        return None
    return settings if isinstance(settings, dict) else None


class WatchedSignal:
    """Lasts for as long as the stream keeps its channels, rate and settings.

    The streams of a run share their stamps, which is how the raw frames and the events, each
    arriving in its own time, find their places among the cleaned frames. While `feeds_sweeps`
    holds, they are also passed on to `sweeps`, which is None for another program's stream.
    """

    def __init__(self, info: SignalInfo, description: Mapping[str, str]) -> None:
        self.feeds_sweeps, self.dark = True, False
        self.info, self.description = info, description
        self.settings = run_settings(description)
        self.cleaned = History(info)
        self.raw: History | None = None
        self.figures: Figures | None = None
        self.sweeps: SessionSweeps | None = None
        self.rate_hz = info.rate_hz
        self._pending: deque[Marker] = deque(maxlen=_MOST_PENDING)
        self._events: deque[TraceMark] = deque(maxlen=_MOST_DRAWN)
        self._averaged = 0

    def add_raw(self, piece: Piece) -> None:
        if self.raw is None or self.raw.info != piece.info:
            self.raw = History(piece.info)
        self.raw.add(piece.block)

    def add_event(self, marker: Marker) -> None:
        self._pending.append(marker)

    def add_figures(self, figures: Figures) -> None:
        """Sweeps begin with the first figures, which give the true rate and the rails."""
        is_new_run = self.figures is not None and figures.frames < self.figures.frames
        self.figures = figures
        rate_hz = figures.filter_rate_hz or self.rate_hz
        if self.sweeps is None or is_new_run or rate_hz != self.rate_hz:
            self.rate_hz = rate_hz
            rails_uv = {one.label: one.rail_uv for one in figures.channels}
            channels = (replace(c, rail=rails_uv.get(c.label, c.rail)) for c in self.info.channels)
            info = replace(self.info, rate_hz=rate_hz, channels=tuple(channels))
            layout = Layout(info.name, info, info, settings=self.settings or {})
            self.sweeps = SessionSweeps(singles=False)
            self.sweeps.begin_part(info.name, layout, figures.triggers_locked)

    def advance(self) -> None:
        """Place the events that can be placed, and pass the new frames on."""
        if (sweeps := self.sweeps) is None:
            return
        for _ in range(len(self._pending)):
            self._place(self._pending.popleft(), sweeps)
        end, raw_lead = self._paired_end()
        start = max(self._averaged, self.cleaned.start)
        if start < end and self.feeds_sweeps:
            cleaned = uncleaned = self.cleaned.cut(start, end)
            if self.raw is not None and raw_lead is not None:
                raw = self.raw.cut(start + raw_lead, end + raw_lead)
                uncleaned = np.hstack([raw, cleaned[:, raw.shape[1] :]])
            sweeps.cleaned(start, Block(cleaned, self.cleaned.stamps(start, end)), uncleaned)
            self._averaged = end

    def traces(self) -> Traces:
        end, raw_lead = self._paired_end()
        raw = None if self.raw is None or raw_lead is None else self.raw.until(end + raw_lead)
        while self._events and self._events[0].frame + self._events[0].frames < self.cleaned.start:
            self._events.popleft()
        return Traces(self.rate_hz, end, self.cleaned.until(end), raw, tuple(self._events))

    def _paired_end(self) -> tuple[int, int | None]:
        """The end of the frames that both streams have, and what to add to get the raw's frame."""
        cleaned, raw = self.cleaned, self.raw
        if raw is not None and raw.info.labels == self.info.labels[: len(raw.info.labels)]:
            if (frame := raw.frame_at(cleaned.last_stamp)) is not None:
                return cleaned.end, frame + 1 - cleaned.end
            frame = cleaned.frame_at(raw.last_stamp)
            if frame is not None and cleaned.end - frame < _PATIENCE_S * self.rate_hz:
                return frame + 1, raw.end - (frame + 1)
        return cleaned.end, None

    def _place(self, marker: Marker, sweeps: SessionSweeps) -> None:
        gap, behind_s = GAP_LABEL.fullmatch(marker.label), self.cleaned.last_stamp - marker.stamp
        frame = self.cleaned.frame_at(marker.stamp) if behind_s > -_PATIENCE_S else None
        if frame is None and gap:  # Its stamp is that of a frame which never came.
            frame = self.cleaned.first_frame_from(marker.stamp)
        if frame is None:
            if behind_s < _PATIENCE_S:
                self._pending.append(marker)
                return
            frame = self.cleaned.frame_at(marker.stamp, within_s=_PATIENCE_S)
        if frame is None:
            return  # It came before the oldest sample that the window has seen.
        label = printable(marker.label)
        if adaptation := Stimulus.from_words(label).adaptation:
            self.dark = adaptation == "dark"
        if gap:
            lost = self._frames_in_gap(int(gap[1])) if gap[1].isdigit() else None
            sweeps.gap(Gap(frame, marker.stamp, lost))
            self._events.append(TraceMark(frame, label, "gap", lost or 0))
        elif sweeps.rules.is_flash(marker.label):
            # A flash as the window opens has no baseline, which is not the recording's fault.
            if self.feeds_sweeps and frame > SWEEP_BEFORE_MS * self.rate_hz / 1000:
                sweeps.trigger(Trigger(frame, marker.stamp, marker.label))
            mask_s = (self.figures.mask_s if self.figures else None) or 0
            self._events.append(TraceMark(frame, label, "flash", round(mask_s * self.rate_hz)))
        else:
            self._events.append(TraceMark(frame, label, "cue"))

    def _frames_in_gap(self, lost: int) -> int | None:
        """The outlet bridges a short gap, and the history a long one. Others leave no frame."""
        is_seam = SHORT_GAP_S < lost / self.rate_hz <= FILLED_GAP_S
        return None if is_seam else min(lost, self.cleaned.capacity)
