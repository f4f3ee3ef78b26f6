"""Recorded samples through the pipeline, with the markers and reference fed in as if live."""

import heapq
import itertools
from collections.abc import Callable, Iterable, Sequence

from acquisition.model.findings import emit, emit_all
from acquisition.model.signals import Block, Marker, SignalInfo, Sink
from acquisition.run.hum_check import HumCheck
from acquisition.run.pipeline import Pipeline
from acquisition.run.two_sided import TwoSided
from acquisition.settings.definitions import CleaningSettings
from acquisition.timing.clock import SampleClock
from acquisition.timing.epochs import UNIX_S
from stream_filters import Status
from stream_filters.markers import MarkerRules
from stream_filters.model.findings import counted

PIECE_S = 8.0
"""The longest block to feed: well within what the clock and the reference remember."""

_LEAD_S = 1.0  # How far side streams run ahead of the signal, besides any delay_ms.
_PROBE_S = 30.0


class RateProbe:
    """Finds a signal's true rate from its first stamps, however they are cut into blocks."""

    def __init__(self, info: SignalInfo) -> None:
        self._clock = SampleClock(info.rate_hz, info.steady)
        self._left = round(_PROBE_S * info.rate_hz)

    @property
    def rate_hz(self) -> float:
        return self._clock.rate_hz

    @property
    def is_done(self) -> bool:
        return self._left <= 0

    def add(self, block: Block) -> None:
        if not self.is_done:
            self._clock.take(Block(block.samples[: self._left, :1], block.stamps[: self._left]))
            self._left -= len(block.stamps)


class Playback:
    """One signal, from a whole file or from one that still grows. Making it may compile.

    Give the markers and the reference before the samples that they belong to, or ahead of them.
    """

    def __init__(self, info: SignalInfo, settings: CleaningSettings, two_sided: bool) -> None:
        self.settings = settings
        self.pipeline = pipeline = Pipeline(info, settings, two_sided)
        address = pipeline.routing.triggers
        self._lead_s = _LEAD_S + (abs(address.delay_ms) / 1000 if address else 0)
        self._markers: list[tuple[float, int, Marker]] = []
        self._arrivals = itertools.count()
        self._next_reference: Callable[[], Block | None] = lambda: None
        self._two_sided: TwoSided | None = None
        self._hum: HumCheck | None = None

    def start(self, sinks: Sequence[Sink], check_hum: bool = True) -> None:
        pipeline = self.pipeline
        if check_hum and pipeline.removes_hum:
            self._hum = HumCheck(pipeline)
            sinks = [*sinks, self._hum]
        if pipeline.later:
            fills = pipeline.layout.raw.skips_frames
            self._two_sided = TwoSided(pipeline.later, pipeline.routing, sinks, fills)
            sinks = [self._two_sided]
        pipeline.sinks = sinks

    def add_markers(self, markers: Iterable[Marker]) -> None:
        for marker in markers:
            heapq.heappush(self._markers, (marker.stamp, next(self._arrivals), marker))

    def add_reference(self, info: SignalInfo, next_block: Callable[[], Block | None]) -> None:
        """`next_block` gives the stream's next samples, or None if there are none for now."""
        self.pipeline.begin_reference(info)
        self._next_reference = next_block

    def status(self) -> Status:
        graphs = self.pipeline.later, self.pipeline.graph
        parts = [graph.status() for graph in graphs if graph]
        findings = tuple(finding for part in parts for finding in part.findings)
        return Status(parts[0].mains_hz, parts[0].mask_s, parts[0].late_triggers, findings=findings)

    def feed(self, block: Block) -> None:
        pipeline, markers, end_s = self.pipeline, self._markers, float(block.stamps[-1])
        if markers and (markers[0][0] > UNIX_S) != (end_s > UNIX_S):
            emit(
                "unix-time",
                f"Only the {'signal is' if end_s > UNIX_S else 'markers are'} stamped in Unix "
                "time, and the file does not say how the two clocks relate, so its "
                f"{len(markers)} markers cannot be placed. Record with `ergline run`, which "
                "relates them.",
            )
            markers.clear()
        self._pass_markers(end_s)
        while pipeline.reference and not pipeline.reference.reach_s > end_s + _LEAD_S:
            if (ahead := self._next_reference()) is None:
                break
            pipeline.add_reference(ahead)
        pipeline.feed(block)
        emit_all(self.status().findings)

    def place_markers(self) -> None:
        """Pass on those that came after their samples, without waiting for the next block."""
        self._pass_markers(self.pipeline.clock.next_s)
        self.pipeline.place_markers()

    def _pass_markers(self, end_s: float) -> None:
        while self._markers and self._markers[0][0] < end_s + self._lead_s:
            self.pipeline.add_marker(heapq.heappop(self._markers)[2])

    def finish(self) -> list[Marker]:
        """Pass on all that is held. Gives the markers that lie after the signal's end."""
        pipeline = self.pipeline
        self._pass_markers(pipeline.clock.next_s)
        pipeline.finish()
        if self._two_sided:
            self._two_sided.finish()
        if self._hum:
            emit_all(self._hum.findings(self.status().mains_hz))
        for reason, count in pipeline.markers.refused.items():
            emit(
                "markers-left-out",
                f"{counted(count, 'marker was', 'markers were')} left out: {reason}.",
            )
        return [*pipeline.markers.unplaced(), *(marker for _, _, marker in sorted(self._markers))]


def warn_of_late_markers(markers: Sequence[Marker], rules: MarkerRules) -> None:
    """For those that `Playback.finish` gave, where no later part can take them."""
    if markers:
        flashes = sum(rules.is_flash(marker.label) for marker in markers)
        emit(
            "markers-left-out",
            f"{counted(len(markers), 'marker lies', 'markers lie')} after the signal's end, "
            f"and so in no sweep. Flashes among them: {flashes}.",
        )
