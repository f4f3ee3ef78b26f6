"""Picks the averages that the window shows, and puts their measures into words."""

import time
from collections.abc import Sequence

import numpy as np

from acquisition.model.text import printable
from stream_filters.erg import Average, Averager, measure
from stream_filters.markers import Eye, MarkerRules
from viewers.snapshot import Peak, Response

_FROM_MS = -25.0
_TO_MS = 200.0
# Flicker gives dozens of sweeps a second, and measuring each would take the frames' time.
_REFRESH_S = 0.25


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

    def add_trigger(self, frame: int, label: str) -> None:
        self.averager.add_trigger(frame, label)
        self._last_flash.pop(label, None)
        self._last_flash[label] = frame
        if len(self._last_flash) > 1024:
            del self._last_flash[next(iter(self._last_flash))]

    def reset(self) -> None:
        self.averager.reset()
        self._shown = None

    def latest(self, shown: Sequence[int]) -> tuple[Response, ...]:
        changed = self.averager.sweeps != self._sweeps and time.monotonic() >= self._due
        if changed or shown != self._shown:
            self._shown, self._sweeps = shown, self.averager.sweeps
            self._due = time.monotonic() + _REFRESH_S
            labels = [self.averager.labels[c] for c in shown if c < len(self.averager.labels)]
            labels = [label for label in labels if label != "flashed-other"]  # It has no sweeps.
            chosen = [label for label in self._eyes if label in labels] or labels[:2]
            self._made = {label: self._response(label) for label in chosen}
            self._responses = tuple(response for _, response in self._made.values())
        return self._responses

    def _response(self, label: str) -> tuple[Average | None, Response]:
        channel = self.averager.labels.index(label)
        averages = self.averager.averages([label])
        if eye := self._eyes.get(label):
            averages = [a for a in averages if self._rules.eye(a.marker) in (eye, None)]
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
        return plain, _describe(channel, plain, next(iter(subtracted), None), self.triggers_locked)


def _describe(channel: int, plain: Average, subtracted: Average | None, locked: bool) -> Response:
    average = subtracted or plain
    measures = measure(average)
    waves = {"a": measures.a, "b": measures.b, "peak": measures.flicker}
    notes = list(measures.notes)
    if measures.noise_uv is not None:
        noise = f"Noise {measures.noise_uv:.1f} µV p-p"
        if subtracted and (without_uv := measure(plain).noise_uv) is not None:
            noise += f" with subtraction, {without_uv:.1f} without"
        notes.insert(0, noise)
    title = average.channel
    if average.condition != plain.channel:
        title += f" · {average.condition}"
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
            Peak(name, w.uv, w.ms, w.ms % cycle_ms, w.level_uv) for name, w in waves.items() if w
        ),
        kept=average.kept,
        rejected={reason: count for reason, count in average.rejected.items() if count},
        time_axis="ms after the flash"
        if locked
        else "ms after the marker (its delay is not known)",
        note=printable(" · ".join(notes)),
    )
