"""Picks the averages that the window shows, and puts their measures into words."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from acquisition.model.text import printable
from acquisition.session import checks
from acquisition.session.corrections import Corrections
from acquisition.session.measurer import Measurer
from acquisition.session.sweeps import SessionSweeps
from stream_filters.erg import Average
from stream_filters.erg.average import Single
from stream_filters.erg.results import Entry
from stream_filters.markers import bare
from stream_filters.model.corrections import Correction
from stream_filters.model.findings import Finding
from stream_filters.model.snapshot import Peak, Response, Sweep

_FROM_MS = -25.0
_TO_MS = 200.0
# Flicker gives dozens of sweeps a second, and measuring each would take the frames' time.
_REFRESH_S = 0.25
_NAMES = {"a": "a", "b": "b", "flicker": "peak"}


class Selection(NamedTuple):
    """The channels on show by their columns, the markers to choose among, and the corrections."""

    channels: dict[str, int]
    markers: Sequence[str] | None
    corrections: Sequence[Correction]


class _Panel(NamedTuple):
    plain: Average | None
    entry: Entry | None
    response: Response


class Responses:
    """Each eye's latest condition, or where the eyes are not on show, the first two channels'.

    `findings` are about those averages. `names` are what can be selected: each marker, and each
    condition that a change of the source's rate has split from it.
    """

    def __init__(self, sweeps: SessionSweeps) -> None:
        self.sweeps = sweeps
        self.findings: tuple[Finding, ...] = ()
        self.names: tuple[str, ...] = ()
        self._selection: Selection | None = None
        self._panels: dict[str, _Panel] = {}
        self._responses: tuple[Response, ...] = ()
        self._count, self._due = 0, 0.0

    def reset(self) -> None:
        if self.sweeps.averager:
            self.sweeps.averager.reset()
        self._selection = None

    def latest(self, selection: Selection) -> tuple[Response, ...]:
        averager = self.sweeps.averager
        count = averager.sweeps + averager.ignored if averager else -1
        if selection != self._selection:
            self._panels = {}
        elif count == self._count or time.monotonic() < self._due:
            return self._responses
        self._selection, self._count, self._due = selection, count, time.monotonic() + _REFRESH_S
        # The channel flashed-other has no sweeps, and nor has one that is no voltage.
        labels = [label for label in selection.channels if label != "flashed-other"]
        labels = [label for label in labels if not averager or label in averager.labels]
        eyes = {self.sweeps.eye_under(label): label for label in reversed(labels)}
        chosen = [eyes[eye] for eye in ("OD", "OS") if eye in eyes] or labels[:2]
        corrections = Corrections(selection.corrections)
        averages = self.sweeps.averages(corrections, [*chosen, "OD-OS", "OS-OD"])
        first_hz = {one.marker: one.rate_hz for one in reversed(averages)}
        names = {
            one: one.marker if math.isclose(one.rate_hz, first_hz[one.marker]) else one.condition
            for one in averages
        }
        self.names = tuple(sorted({*self.sweeps.last_flash, *names.values()}))
        if selection.markers is not None:
            averages = [one for one in averages if names[one] in selection.markers]
        self._panels = {one: self._panel(one, averages, selection, corrections) for one in chosen}
        self._responses = tuple(panel.response for panel in self._panels.values())
        entries = [panel.entry for panel in self._panels.values() if panel.entry]
        self.findings = (
            *checks.check_rate(entries),
            *checks.check_one_rate([*names]),
            *checks.check_sweeps(self.sweeps, [entry.average for entry in entries]),
        )
        return self._responses

    def _panel(
        self, label: str, averages: list[Average], selection: Selection, corrections: Corrections
    ) -> _Panel:
        sweeps, column = self.sweeps, selection.channels[label]
        eye = sweeps.eye_under(label)
        own = [
            one
            for one in averages
            if one.channel == label
            if eye is None or one.stimulus.eye in (eye, None)
        ]
        if not own:
            times_ms = np.array([_FROM_MS, _TO_MS])
            waiting = Response(column, printable(label), times_ms, note="Waiting for a flash")
            return _Panel(None, None, waiting)
        plain = max(reversed(own), key=lambda one: sweeps.last_flash.get(one.marker, -1))
        if label in self._panels and self._panels[label].plain is plain:
            return self._panels[label]
        shown = [plain]
        shown += [a for a in averages if (a.unsubtracted, a.condition) == (label, plain.condition)]
        entry = Measurer("", corrections).entries(shown, [sweeps.stated(a) for a in shown])[-1]
        return _Panel(plain, entry, _describe(column, entry, sweeps.triggers_locked))


def _describe(column: int, entry: Entry, locked: bool) -> Response:
    average, measures, alone = entry.average, entry.measures, entry.unsubtracted
    own_channel = average.unsubtracted or average.channel
    waves = {key: wave for key, wave in measures.waves.items() if key in _NAMES}
    notes = list(measures.notes)
    if measures.noise_uv is not None:
        noise = f"Noise {measures.noise_uv:.1f} µV p-p"
        if alone and (without_uv := alone.measures.noise_uv) is not None:
            noise += f" with subtraction, {without_uv:.1f} without"
        notes.insert(0, noise)
    title = average.channel
    if average.condition != own_channel:
        title += f" · {bare(average.marker)}{average.condition.removeprefix(average.marker)}"
    span = slice(*np.searchsorted(average.time_ms, [_FROM_MS, _TO_MS + 1e-6]))
    cycle_ms = 1000 / average.flicker_hz if average.flicker_hz else np.inf
    return Response(
        column,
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
        sources=tuple(dict.fromkeys([average.channel, own_channel])),
        sweeps=tuple(
            Sweep(round(one.at_s, 3), one.uv[span], one.kept, _verdict(one), one.is_whole)
            for one in average.singles
        ),
        missing=tuple(key for key, wave in waves.items() if wave is None and average.kept),
    )


def _verdict(single: Single) -> str:
    if single.by_hand:
        return "restored" if single.kept else "dropped"
    return single.rejection or "kept"
