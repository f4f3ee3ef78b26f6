"""What the window knows of one signal: its history, raw and cleaned, its events and its sweeps."""

import json
import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from acquisition.lsl.feeds import Piece
from acquisition.model.signals import GAP_LABEL, Block, Marker, SignalInfo
from acquisition.model.text import printable
from acquisition.run.status import Figures
from acquisition.watch.history import History
from acquisition.watch.responses import Responses
from stream_filters.erg import Averager, SweepSettings
from stream_filters.erg.oscillations import LOWEST_RATE_HZ
from stream_filters.markers import MarkerRules
from stream_filters.stimulus import Stimulus
from viewers.snapshot import Event, Traces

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


class Session:
    """Lasts for as long as the stream keeps its channels, rate and settings.

    The streams of a run share their stamps, which is how the raw frames and the events, each
    arriving in its own time, find their places among the cleaned frames. With `averages` false
    it leaves the sweeps to another.
    """

    def __init__(
        self, info: SignalInfo, description: Mapping[str, str], singles: bool = False
    ) -> None:
        self._singles, self._start_s = singles, math.nan
        self.averages, self.dark = True, False
        self.info, self.description = info, description
        self.settings = run_settings(description)
        self.cleaned = History(info)
        self.raw: History | None = None
        self.figures: Figures | None = None
        self.responses: Responses | None = None
        self.rate_hz = info.rate_hz
        settings = self.settings or {}
        right, left = settings.get("eyes") or ("OD", "OS")
        self._eyes = (right, left)
        codes, flashes = settings.get("eye_codes"), settings.get("flashes")
        self._rules = MarkerRules(
            (codes[0], codes[1]) if codes else None, tuple(flashes) if flashes else None
        )
        self._pending: deque[Marker] = deque(maxlen=_MOST_PENDING)
        self._events: deque[Event] = deque(maxlen=_MOST_DRAWN)
        self._averaged = 0

    def add_cleaned(self, block: Block) -> None:
        if math.isnan(self._start_s):
            self._start_s = float(block.stamps[0])
        self.cleaned.add(block)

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
        if self.responses is None or is_new_run or rate_hz != self.rate_hz:
            self.rate_hz = rate_hz
            rails_uv = {channel.label: channel.rail for channel in self.info.channels}
            rails_uv |= {channel.label: channel.rail_uv for channel in figures.channels}
            averager = Averager(
                self.rate_hz,
                self.info.labels,
                rules=self._rules,
                eyes=self._eyes,
                rails_uv=[rails_uv.get(label) for label in self.info.labels],
                singles=self._singles,
            )
            self.responses = Responses(averager, self._rules, self._eyes)
        self.responses.triggers_locked = figures.triggers_locked

    def advance(self) -> None:
        """Place the events that can be placed, and hand the new frames to the averager."""
        if self.responses is None:
            return
        for _ in range(len(self._pending)):
            self._place(self._pending.popleft(), self.responses)
        end, raw_lead = self._paired_end()
        start = max(self._averaged, self.cleaned.start)
        if start < end and self.averages:
            raw = None
            if self.raw is not None and raw_lead is not None:
                raw = self.raw.cut(start + raw_lead, end + raw_lead)
            self.responses.averager.add_frames(start, self.cleaned.cut(start, end), raw)
            self._averaged = end

    def warnings(self) -> list[str]:
        """The run's warnings, and those that concern the sweeps."""
        warnings = list(self.figures.warnings) if self.figures else []
        if self.responses and self.responses.averager.sweeps and self.rate_hz < LOWEST_RATE_HZ:
            warnings.append(
                f"{self.rate_hz:.0f} Hz is too low a rate for the ERG's band: "
                "peaks are blunted, and their times are coarse."
            )
        if self.responses and (ignored := self.responses.averager.ignored):
            warnings.append(
                f"{ignored} flashes are in no average, because too many kinds of marker came. "
                "Name the real ones with --flashes."
            )
        return warnings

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

    def _place(self, marker: Marker, responses: Responses) -> None:
        behind_s = self.cleaned.last_stamp - marker.stamp
        frame = self.cleaned.frame_at(marker.stamp) if behind_s > -_PATIENCE_S else None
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
        if gap := GAP_LABEL.fullmatch(marker.label):
            lost = min(int(gap[1]), self.cleaned.capacity) if gap[1].isdigit() else None
            responses.averager.add_gap(frame, lost)
            self._events.append(Event(frame, label, "gap", lost or 0))
        elif self._rules.is_flash(marker.label):
            # A flash as the window opens has no baseline, which is not the recording's fault.
            if self.averages and frame > SweepSettings().before_ms * self.rate_hz / 1000:
                responses.add_trigger(frame, marker.label, marker.stamp - self._start_s)
            mask_s = self.figures.mask_s if self.figures else None
            self._events.append(Event(frame, label, "flash", round((mask_s or 0) * self.rate_hz)))
        else:
            self._events.append(Event(frame, label, "cue"))
