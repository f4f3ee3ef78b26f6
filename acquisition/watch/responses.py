"""Picks the averages that the window shows, and puts their measures into words."""

import contextlib
import time
from collections.abc import Sequence

import numpy as np

from acquisition.model.text import printable
from stream_filters.erg import Average, Averager, measure
from stream_filters.erg.average import Single
from stream_filters.markers import Eye, MarkerRules, bare
from stream_filters.stage import SettingError
from stream_filters.stimulus import Stimulus
from viewers.bench_state import Correction
from viewers.snapshot import Peak, Response, Sweep

_FROM_MS = -25.0
_TO_MS = 200.0
# Flicker gives dozens of sweeps a second, and measuring each would take the frames' time.
_REFRESH_S = 0.25
_NAMES = {"a": "a", "b": "b", "flicker": "peak"}


class Responses:
    """Each eye's latest condition, or where the eyes are not on show, the first two channels'."""

    def __init__(self, averager: Averager, rules: MarkerRules, eyes: tuple[str, str]) -> None:
        self.averager = averager
        self.triggers_locked = False
        self._rules = rules
        self._eyes: dict[str, Eye] = {eyes[0]: "OD", eyes[1]: "OS"}
        self._last_flash: dict[str, int] = {}
        self._made: dict[str, tuple[Average | None, Response]] = {}
        self._shown: Sequence[int] | None = None
        self._responses: tuple[Response, ...] = ()
        self._sweeps, self._due = 0, 0.0
        self._chosen: Sequence[str] | None = None
        self._corrections: Sequence[Correction] = ()
        self._applied: dict[Correction, tuple[Average, int]] = {}

    @property
    def markers(self) -> tuple[str, ...]:
        return tuple(sorted(self._last_flash))

    def review(self, markers: Sequence[str] | None, corrections: Sequence[Correction]) -> None:
        """Choose among these markers only, and take a researcher's corrections."""
        if (markers, corrections) != (self._chosen, self._corrections):
            self._chosen, self._corrections, self._shown, self._made = (
                markers,
                corrections,
                None,
                {},
            )

    def add_trigger(self, frame: int, label: str, at_s: float | None = None) -> None:
        self.averager.add_trigger(frame, label, at_s)
        self._last_flash.pop(label, None)
        self._last_flash[label] = frame
        if len(self._last_flash) > 1024:
            del self._last_flash[next(iter(self._last_flash))]

    def reset(self) -> None:
        self.averager.reset()
        self._shown, self._applied = None, {}

    def latest(self, shown: Sequence[int]) -> tuple[Response, ...]:
        changed = self.averager.sweeps != self._sweeps and time.monotonic() >= self._due
        if changed or shown != self._shown:
            self._shown, self._sweeps = shown, self.averager.sweeps
            self._due = time.monotonic() + _REFRESH_S
            self._correct_sweeps()
            labels = [self.averager.labels[c] for c in shown if c < len(self.averager.labels)]
            labels = [label for label in labels if label != "flashed-other"]  # It has no sweeps.
            chosen = [label for label in self._eyes if label in labels] or labels[:2]
            self._made = {label: self._response(label) for label in chosen}
            self._responses = tuple(response for _, response in self._made.values())
        return self._responses

    def _correct_sweeps(self) -> None:
        for gone in self._applied.keys() - {*self._corrections}:
            self.averager.choose(*self._applied.pop(gone), None)
        for one in self._corrections:
            if one.keep is None or one in self._applied:
                continue
            for average in self.averager.averages([one.channel]):
                number = (
                    average.single_at(one.at_s or 0) if average.condition == one.condition else None
                )
                if number is not None:  # Or else it is yet to be read.
                    with contextlib.suppress(SettingError):  # Its other eye lacks samples.
                        self.averager.choose(average, number, one.keep)
                    self._applied[one] = average, number

    def _response(self, label: str) -> tuple[Average | None, Response]:
        channel = self.averager.labels.index(label)
        averages = self.averager.averages([label])
        if eye := self._eyes.get(label):
            averages = [a for a in averages if self._rules.eye(a.marker) in (eye, None)]
        averages = [a for a in averages if self._chosen is None or a.marker in self._chosen]
        if not averages:
            times_ms = np.array([_FROM_MS, _TO_MS])
            return None, Response(channel, printable(label), times_ms, note="Waiting for a flash")
        plain = max(reversed(averages), key=lambda a: self._last_flash.get(a.marker, -1))
        if label in self._made and self._made[label][0] is plain:
            return self._made[label]
        differences = [name for name in self.averager.labels if eye and "-" in name]
        subtracted = [
            average
            for average in self.averager.averages(differences)
            if (average.unsubtracted, average.condition) == (label, plain.condition)
        ]
        difference = next(iter(subtracted), None)
        return plain, _describe(channel, plain, difference, self.triggers_locked, self._corrections)


def _describe(
    channel: int,
    plain: Average,
    subtracted: Average | None,
    locked: bool,
    corrections: Sequence[Correction],
) -> Response:
    average = subtracted or plain
    own = (
        c for c in corrections if (c.channel, c.condition) == (average.channel, average.condition)
    )
    marks = {one.mark: one.ms for one in own if one.keep is None}
    measures = measure(
        average, adaptation=Stimulus.from_words(average.marker).adaptation, marks=marks
    )
    waves = {key: wave for key, wave in measures.waves.items() if key in _NAMES}
    notes = list(measures.notes)
    if measures.noise_uv is not None:
        noise = f"Noise {measures.noise_uv:.1f} µV p-p"
        if subtracted and (without_uv := measure(plain).noise_uv) is not None:
            noise += f" with subtraction, {without_uv:.1f} without"
        notes.insert(0, noise)
    title = average.channel
    if average.condition != plain.channel:
        title += f" · {bare(average.condition)}"
    span = slice(*np.searchsorted(average.time_ms, [_FROM_MS, _TO_MS + 1e-6]))
    cycle_ms = 1000 / average.flicker_hz if average.flicker_hz else np.inf
    return Response(
        channel,
        printable(title),
        average.time_ms[span],
        last=None if average.last_uv is None else average.last_uv[span],
        last_rejected=average.last_rejection is not None,
        average=average.mean_uv[span] if average.kept else None,
        error=None if average.error_uv is None else average.error_uv[span],
        peaks=tuple(
            Peak(
                _NAMES[key],
                w.uv,
                w.ms,
                w.ms % cycle_ms if average.flicker_hz else w.ms,
                w.level_uv,
                key,
                w.doubtful,
                w.by_hand,
            )
            for key, w in waves.items()
            if w
        ),
        kept=average.kept,
        rejected={reason: count for reason, count in average.rejected.items() if count},
        time_axis="ms after the flash"
        if locked
        else "ms after the marker (its delay is not known)",
        note=printable(" · ".join(notes)),
        condition=average.condition,
        sources=tuple(dict.fromkeys([average.channel, plain.channel])),
        sweeps=tuple(
            Sweep(round(one.at_s, 3), one.uv[span], one.kept, _verdict(one))
            for one in average.singles
        ),
        missing=tuple(key for key, wave in waves.items() if wave is None and average.kept),
    )


def _verdict(single: Single) -> str:
    if single.by_hand:
        return "restored" if single.kept else "dropped"
    return single.rejection or "kept"
