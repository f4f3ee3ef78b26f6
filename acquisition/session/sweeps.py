"""Cuts and averages the sweeps of a session's cleaned signal, part after part."""

import bisect
import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acquisition.model.signals import (
    GAP_LABEL,
    Block,
    Floats,
    Gap,
    Layout,
    LogRecord,
    Sink,
    Trigger,
)
from acquisition.session.corrections import Corrections
from stream_filters.erg import Average, Averager, SweepSettings
from stream_filters.markers import Eye, MarkerRules
from stream_filters.model.events import Annotation, Event
from stream_filters.model.findings import Finding
from stream_filters.model.session import Part
from stream_filters.stated import Stated
from stream_filters.stimulus import Stimulus

_MOST_MARKERS = 1024
_WANDER = 0.05  # With unsteady stamps the measured rate moves by this much, and is still one rate.


class SessionSweeps(Sink):
    """Call `begin_part` before each part's frames, and `close` after them.

    Times count from the first frame. With `singles` the averages hold their single sweeps, and with
    `history` each flash and gap is kept as well. `triggers` counts the cues too.
    """

    def __init__(
        self, settings: SweepSettings | None = None, singles: bool = True, history: bool = False
    ) -> None:
        self.settings = settings or SweepSettings()
        self.averager: Averager | None = None
        self.rules, self.eyes = MarkerRules(), ("OD", "OS")
        self.triggers_locked = True
        self.file = ""
        self.events: list[Event] = []
        self.parts: list[Part] = []
        self.last_flash: dict[str, int] = {}
        """The markers that have been flashed, each with the count of triggers at its latest."""
        self.triggers = self.gaps = 0
        self._singles, self._has_history = singles, history
        self._origin_s: float | None = None
        self._asked: dict[str, list[Event]] = {}
        self._records: list[tuple[Annotation | Finding, str]] = []

    def begin_part(self, file: str, layout: Layout, triggers_locked: bool) -> None:
        channels, settings = layout.cleaned.channels, layout.settings
        self._columns = [i for i, channel in enumerate(channels) if channel.kind == "signal"]
        self._sources = [i for i in self._columns if i < len(layout.raw.channels)]
        self._labels = [channels[i].label for i in self._columns]
        self._rails_uv = [channels[i].rail for i in self._sources]
        self.file, self._has_frames = file, False
        self.triggers_locked &= triggers_locked
        if self.averager is not None:
            self.averager.begin_part(layout.cleaned.rate_hz, self._labels, self._rails_uv)
            return
        codes, flashes = settings.get("eye_codes"), settings.get("flashes")
        self.rules = MarkerRules(codes and tuple(codes), flashes and tuple(flashes))
        right, left = settings.get("eyes") or self.eyes
        self.eyes = right, left
        self.averager = Averager(
            layout.cleaned.rate_hz,
            self._labels,
            rules=self.rules,
            eyes=self.eyes,
            rails_uv=self._rails_uv,
            settings=self.settings,
            singles=self._singles,
        )

    def log(self, record: LogRecord) -> None:
        if isinstance(record, Event):
            bisect.insort(self._asked.setdefault(record.marker, []), record, key=_time_s)
        elif self._has_history:
            self._records.append((record, self.file))

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        assert self.averager
        if not len(block.stamps):
            return
        first_s, last_s = float(block.stamps[0]), float(block.stamps[-1])
        origin_s = self._origin_s = first_s if self._origin_s is None else self._origin_s
        if not self._has_frames:
            self._has_frames = True
            labels = tuple(self._labels[: len(self._sources)])
            self.parts.append(Part(self.file, first_s - origin_s, 0, self.averager.rate_hz, labels))
        part = self.parts[-1]
        self.parts[-1] = replace(part, duration_s=last_s - origin_s - part.start_s)
        samples = block.samples[:, self._columns]
        # The triggers within a gap are told only after the frames that follow it. To pass its NaN
        # on would let the sweeps before it be cut without knowing of them.
        if not (np.isnan(samples[0]).all() and np.isnan(samples).all()):
            self.averager.add_frames(first_frame, samples, uncleaned[:, self._sources])

    def trigger(self, trigger: Trigger) -> None:
        assert self.averager
        if GAP_LABEL.fullmatch(trigger.label):  # In a cleaned file, gaps are among the markers.
            return
        self.triggers += 1
        if self.rules.is_flash(trigger.label):
            event = self._event(trigger)
            self.averager.add_event(trigger.frame, event)
            if self._has_history:
                self.events.append(event)
            if event.marker in self.last_flash or len(self.last_flash) < _MOST_MARKERS:
                self.last_flash[event.marker] = self.triggers

    def gap(self, gap: Gap) -> None:
        assert self.averager
        self.gaps += 1
        self.averager.add_gap(gap.frame, gap.lost)
        if self._has_history:
            duration_s = None if gap.lost is None else gap.lost / self.averager.rate_hz
            self._records.append((Annotation(gap.stamp, "gap", gap.label, duration_s), self.file))

    def rate_changed(self, rate_hz: float) -> None:
        assert self.averager
        if abs(rate_hz / self.averager.rate_hz - 1) > _WANDER:
            self.averager.begin_part(rate_hz, self._labels, self._rails_uv)

    def close(self) -> None:
        assert self.averager
        self.averager.finish()

    def averages(
        self, corrections: Corrections, channels: Sequence[str] | None = None
    ) -> list[Average]:
        """The averages so far, with the sweeps that were dropped or restored by hand."""
        if self.averager is None:
            return []
        corrections.choose_sweeps(self.averager)
        return self.averager.averages(channels)

    def stated(self, average: Average) -> Stated:
        """What the session states of one of its averages."""
        eye = self.eye_under(average.unsubtracted or average.channel)
        return Stated(average.stimulus, eye, step=average.step)

    def eye_under(self, channel: str) -> Eye | None:
        """The eye that a channel's electrode is on."""
        sides: dict[str, Eye] = {self.eyes[0].casefold(): "OD", self.eyes[1].casefold(): "OS"}
        return sides.get(channel.casefold())

    def annotations(self) -> list[Annotation]:
        found = [one for one, _ in self._records if isinstance(one, Annotation)]
        return sorted((replace(one, at_s=self._since(one.at_s)) for one in found), key=_time_s)

    def recorded_findings(self) -> list[Finding]:
        """Those that the live run stored."""
        return [
            replace(one, at_s=round(max(self._since(one.at_s or 0), 0), 3), file=file)
            for one, file in self._records
            if isinstance(one, Finding)
        ]

    def _since(self, stamp: float) -> float:
        return stamp - (self._origin_s or 0)

    def _event(self, trigger: Trigger) -> Event:
        """The nearest flash of that marker which the protocol asked for, or else what it says."""
        at_s, marker = self._since(trigger.stamp), trigger.label
        if not (asked := self._asked.get(marker)):
            return Event(at_s, marker, _stimulus_of(marker, self.rules))
        after = bisect.bisect(asked, trigger.stamp, key=_time_s)
        event = min(asked[max(after - 1, 0) : after + 1], key=lambda e: abs(e.at_s - trigger.stamp))
        if self.rules.eye_codes:
            event = replace(event, stimulus=replace(event.stimulus, eye=self.rules.eye(marker)))
        return replace(event, at_s=at_s)


def _time_s(record: Event | Annotation) -> float:
    return record.at_s


@functools.lru_cache(_MOST_MARKERS)
def _stimulus_of(marker: str, rules: MarkerRules) -> Stimulus:
    return Event.from_marker(0.0, marker, rules).stimulus
