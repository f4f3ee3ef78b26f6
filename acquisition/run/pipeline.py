"""The one path from samples to sinks, for live streams and files alike."""

import contextlib
import logging
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

import numpy as np

from acquisition.model.address import Address
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.signals import (
    SHORT_GAP_S,
    Block,
    Channel,
    Floats,
    Gap,
    Layout,
    Marker,
    SignalInfo,
    Sink,
    Trigger,
)
from acquisition.model.units import MICROVOLTS
from acquisition.run.routing import Routing
from acquisition.settings.definitions import CleaningSettings
from acquisition.timing.align import MarkerQueue, ReferenceAligner
from acquisition.timing.clock import Run, SampleClock
from acquisition.triggers.lines import Edge, TriggerLine
from acquisition.triggers.naming import Naming
from stream_filters import Graph
from stream_filters.markers import MarkerRules
from stream_filters.rls import lowest_rate_hz
from stream_filters.stage import LATENESS_S, Filter, SettingError
from stream_filters.two_sided import TwoSidedGraph, split_at_rls
from stream_filters.words import parse_filter

log = logging.getLogger(__name__)
G = TypeVar("G")
_SAMPLES_A_THREAD = 4e6  # A second's.


def build_graph(
    settings: CleaningSettings,
    rate_hz: float,
    labels: Sequence[str],
    triggers: Address | None,
    kind: Callable[..., G],
) -> G:
    """The graph that the settings ask for."""
    try:
        return kind(
            settings.filters,
            rate_hz,
            labels,
            "auto" if settings.mains == "auto" else int(settings.mains),
            eyes=settings.eyes,
            eye_codes=settings.eye_codes,
            flashes=settings.flashes,
            triggered=bool(triggers),
            late_ms=_lateness_ms(triggers, settings.reference_address),
            helpers=_helpers(rate_hz * len(labels)),
        )
    except SettingError as error:
        raise UserError(str(error)) from error


def _helpers(samples_per_s: float) -> list[ThreadPoolExecutor]:
    """Threads beside the loop's own, for a stream that is wide enough to repay the handovers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = min(cores or 1, int(samples_per_s / _SAMPLES_A_THREAD))
    return [ThreadPoolExecutor(1, "rls") for _ in range(threads - 1)]


def _lateness_ms(triggers: Address | None, reference: Address | None) -> float:
    """How long after its frame a trigger or the reference may come. A channel's come with it."""
    if any(address and address.kind == "lsl" for address in (triggers, reference)):
        return 1000 * LATENESS_S
    return min(max(-triggers.delay_ms, 0), 1000) if triggers else 0


def parse_filters(settings: CleaningSettings) -> list[Filter]:
    """The filters that the settings name. A mistyped one is refused before anything is opened."""
    try:
        return [parse_filter(word) for word in settings.filters]
    except SettingError as error:
        raise UserError(str(error)) from error


def _for_rate(settings: CleaningSettings, name: str, rate_hz: float) -> CleaningSettings:
    """The default filter must not keep a slow signal from being read."""
    lowest_hz = lowest_rate_hz(None if settings.mains == "auto" else int(settings.mains))
    if settings.filters != CleaningSettings().filters or rate_hz >= lowest_hz:
        return settings
    emit(
        "unfiltered",
        f"{name} is NOT filtered: rls needs {lowest_hz:g} Hz or more to hold the mains, and its "
        f"rate is {rate_hz:g} Hz.",
    )
    return replace(settings, filters=("none",))


def warm_up(settings: CleaningSettings) -> None:
    """Load or compile the kernels while the source is still being sought."""
    with contextlib.suppress(UserError):  # Only the source's real rate can make a setting wrong.
        build_graph(settings, 2000.0, settings.eyes, Address(""), Graph)


class Pipeline:
    """Feed it blocks, markers and the reference from one thread; it tells its `sinks`.

    With `two_sided`, it runs only the filters before `rls`, and leaves the rest in `later`.
    `name` is that of the cleaned signal.
    """

    def __init__(
        self,
        info: SignalInfo,
        settings: CleaningSettings,
        two_sided: bool = False,
        name: str = "ergline",
    ) -> None:
        self.sinks: Sequence[Sink] = ()
        self.routing = routing = Routing(info, settings)
        self.clock = SampleClock(info.rate_hz, info.steady)
        self.rate_hz = info.rate_hz
        self.reference: ReferenceAligner | None = None
        self._settings, settings = settings, _for_rate(settings, info.name, info.rate_hz)
        self._labels = [info.labels[column] for column in routing.filtered]
        self.later: TwoSidedGraph | None = None
        self.filters = parse_filters(settings)
        before, rest = split_at_rls(self.filters)
        first = settings
        if two_sided and rest:
            first = self._settings = replace(settings, filters=settings.filters[: len(before)])
        self.graph = build_graph(first, info.rate_hz, self._labels, routing.triggers, Graph)
        self._width = len(routing.channels) + len(self.graph.labels) - len(self._labels)
        if first is not settings:
            last = replace(settings, filters=settings.filters[len(before) :])
            labels = self.graph.labels
            self.later = build_graph(last, info.rate_hz, labels, routing.triggers, TwoSidedGraph)
        self.removes_hum = any(one.removes_hum for one in self.filters)
        if self.graph.needs_reference and settings.reference_address is None:
            raise UserError(
                "Toda's form (rls:taps=...) needs a mains reference. Add --reference, "
                "or use plain rls, which needs none."
            )
        self._delay_s = routing.triggers.delay_ms / 1000 if routing.triggers else 0.0
        self._untold: list[Edge] = []
        self._last = Block(np.empty((0, self._width)), np.empty(0)), np.empty((0, 0))
        self._line: TriggerLine | None = None
        self._naming: Naming | None = None
        self.rules = MarkerRules(settings.eye_codes, settings.flashes)
        if routing.triggers and routing.trigger_column is not None:
            label, coded = info.labels[routing.trigger_column], bool(settings.eye_codes)
            self._line = TriggerLine(info.rate_hz, label, routing.triggers, coded)
            self._naming = Naming(info.rate_hz) if routing.triggers.names else None
        self.markers = MarkerQueue(0.0 if self._naming else self._delay_s)
        self._opening: list[Floats] | None = []

        labels = (self.later or self.graph).labels
        added = [Channel(label, MICROVOLTS) for label in labels[len(self._labels) :]]
        channels = (*routing.channels, *added)
        cleaned = replace(info, name=name, channels=channels, dtype="float32")
        self.layout = Layout(name, info, cleaned, settings=settings.cleaning())

    @property
    def triggers_locked(self) -> bool:
        """Whether the triggers were sampled with the signal, so that their delay is known."""
        return self._line is not None

    def triggers_read(self) -> str | None:
        """What was understood of a trigger channel, and of the markers that name its flashes."""
        return "; ".join(one.understood() for one in (self._line, self._naming) if one) or None

    def feed(self, block: Block) -> None:
        """Take the source's next samples."""
        for run in self.clock.take(block):
            self._pass(run)
        for sink in self.sinks:
            sink.raw(block)

    def release(self) -> None:
        """Pass on the frames that the clock holds, because the source has gone quiet."""
        for run in self.clock.release():
            self._pass(run)

    def place_markers(self) -> None:
        """Pass on the markers of past frames, without waiting for the next frame."""
        if markers := self.markers.due(self.clock, self.clock.frames, self.clock.frames):
            self.graph.process(np.empty((0, len(self._labels))), None, self._take([], markers))
            self._tell_triggers(self.clock.frames)

    def finish(self) -> None:
        """Pass on all that is held, at the end."""
        self.release()
        self.place_markers()
        if self._line is not None:
            self._take(self._line.flush(), [])
            self._untold += self._naming.settled(math.inf) if self._naming else []
            self._tell_triggers(self.clock.frames)
            assert self.routing.triggers is not None
            text = f"{self.routing.triggers.name}: {self.triggers_read()}."
            if self._naming and self._naming.has_strays:
                emit("unmatched-flashes", text, channel=self.routing.triggers.name)
            else:
                log.info("%s", text)

    def add_marker(self, marker: Marker) -> None:
        """Take a marker of the trigger stream."""
        if self.markers.add(marker):
            for sink in self.sinks:
                sink.marker(marker)

    def begin_reference(self, info: SignalInfo) -> None:
        """Expect a reference stream of one channel."""
        self.reference = ReferenceAligner(info)
        for sink in self.sinks:
            sink.reference_found(info)

    def add_reference(self, block: Block) -> None:
        """Take the reference stream's next samples."""
        assert self.reference is not None
        self.reference.add(block)
        for sink in self.sinks:
            sink.reference(block)

    def _pass(self, run: Run) -> None:
        if run.lost != 0:
            self._mark_gap(run)
        routing, (samples, stamps) = self.routing, run.block
        uncleaned = routing.convert(samples)
        end = run.first_frame + len(stamps)
        triggers: Sequence[tuple[int, str]] = ()  # The graph is quickest with an empty tuple.
        if self.markers.waiting or self._line is not None:
            flashes = self._line.process(uncleaned[:, routing.trigger_column]) if self._line else []
            triggers = self._take(flashes, self.markers.due(self.clock, run.first_frame, end)) or ()
            self._untold += self._naming.settled(end) if self._naming else []
        if self._opening is not None:
            self._check_unit(self._opening, uncleaned)
        reference = None
        if routing.reference_column is not None:
            reference = uncleaned[:, routing.reference_column]
        elif self.reference and (known := self.reference.due(self.clock, run)):
            self.graph.add_reference(*known)
        if routing.filters_all:
            cleaned = self.graph.process(uncleaned, reference, triggers)
        else:
            voltages = uncleaned.take(routing.filtered, axis=1)
            cleaned = routing.merge(uncleaned, self.graph.process(voltages, reference, triggers))
        block = Block(cleaned, stamps)
        self._last = block, uncleaned
        for sink in self.sinks:
            sink.cleaned(run.first_frame, block, uncleaned)
        if self._untold:
            self._tell_triggers(end)
        if self.clock.rate_hz != self.rate_hz:
            self._change_rate(end)

    def _take(self, flashes: list[Edge], markers: list[Edge]) -> list[Edge]:
        """Note a line's flashes and a stream's markers, and give those that the graph must know."""
        if flashes:
            delay = round(self._delay_s * self.rate_hz)
            flashes = [(max(0, frame + delay), label) for frame, label in flashes]
        if self._naming is None:
            self._untold += flashes + markers
            return flashes + markers
        others = [one for one in markers if not self.rules.is_flash(one[1])]
        self._untold += others
        return others + self._naming.add(flashes, [one for one in markers if one not in others])

    def _check_unit(self, opening: list[Floats], uncleaned: Floats) -> None:
        """Judge the first second, or the first thousand frames."""
        opening.append(uncleaned[: round(self.rate_hz)])
        if sum(map(len, opening)) >= min(self.rate_hz, 1000):
            self._opening = None
            self.routing.check_unit(np.concatenate(opening))

    def _tell_triggers(self, end: int) -> None:
        due = sorted((entry for entry in self._untold if entry[0] < end), key=lambda e: e[0])
        self._untold = [entry for entry in self._untold if entry[0] >= end]
        stamps = self.clock.times_of(np.array([frame for frame, _ in due], float)).tolist()
        for (frame, label), stamp in zip(due, stamps, strict=True):
            for sink in self.sinks:
                sink.trigger(Trigger(frame, stamp, label))

    def _mark_gap(self, run: Run) -> None:
        lost, period = run.lost or 0, 1 / self.rate_hz
        first, resumed_s = run.first_frame - lost, float(run.block.stamps[0])
        began_s = float(self.clock.times_of(np.array([float(first)]))[0]) if lost else resumed_s
        is_unsent = lost == 1 and self.layout.raw.skips_frames
        for sink in () if is_unsent else self.sinks:
            sink.gap(Gap(first, began_s, run.lost))
        if self._line is not None:
            self._line.skip(lost)
        self.graph.skip(run.lost)
        if 0 < lost * period <= SHORT_GAP_S:
            (last, last_stamps), last_uncleaned = self._last
            hole = np.full((lost, self._width), np.nan)
            uncleaned = hole[:, : len(self.routing.channels)]
            if is_unsent:  # With its hum gone, the signal changes little in one frame.
                hole, uncleaned = hole if self.later else last[-1:], last_uncleaned[-1:]
            stamps = np.linspace(min(last_stamps[-1], resumed_s), resumed_s, lost + 2)[1:-1]
            for sink in self.sinks:
                sink.cleaned(first, Block(hole, stamps), uncleaned)

    def _change_rate(self, end: int) -> None:
        declared, self.rate_hz = self.layout.raw.rate_hz, self.clock.rate_hz
        emit(
            "wrong-rate",
            f"{self.layout.raw.name} says {declared:g} Hz but sends {self.rate_hz:g} Hz. "
            f"The filters start again at {self.rate_hz:g} Hz.",
        )
        for sink in self.sinks:
            sink.rate_changed(self.rate_hz)
        settings = _for_rate(self._settings, self.layout.raw.name, self.rate_hz)
        try:
            graph = build_graph(settings, self.rate_hz, self._labels, self.routing.triggers, Graph)
        except UserError as error:
            emit("filter-setting", f"The filters stay as they were, and may be wrong: {error}")
        else:
            graph.skip(end)
            self.graph = graph
