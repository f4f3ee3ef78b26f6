"""Stands between a pipeline and its sinks, and holds their news until its frames are cleaned."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from acquisition.model.signals import Block, Floats, Gap, Marker, SignalInfo, Sink, Trigger
from acquisition.run.routing import Routing
from stream_filters.two_sided import TwoSidedGraph


class TwoSided(Sink):
    """Takes frames that have passed the filters before `rls`, and runs the rest on them.

    With `fills`, a lone lost frame takes the values of the one before.
    """

    def __init__(
        self, graph: TwoSidedGraph, routing: Routing, sinks: Sequence[Sink], fills: bool
    ) -> None:
        self._graph, self._routing, self._sinks = graph, routing, sinks
        self._news: deque[tuple[int, Floats, Floats] | Trigger | Gap | float] = deque()
        self._ready = np.empty((0, len(graph.labels)))
        self._none = np.empty((0, len(routing.filtered)))
        self._next = 0
        self._fills, self._last = fills, np.full((1, len(graph.labels)), np.nan)

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        if first_frame > self._next:
            self._tell(self._graph.skip(first_frame - self._next))
        self._next = first_frame + len(uncleaned)
        self._news.append((first_frame, block.stamps, uncleaned))
        added = np.arange(len(self._routing.channels), block.samples.shape[1])
        samples = block.samples[:, np.concatenate([self._routing.filtered, added])]
        self._none = samples[:0]
        self._tell(self._graph.process(samples))

    def trigger(self, trigger: Trigger) -> None:
        self._news.append(trigger)
        self._tell(self._graph.process(self._none, None, [(trigger.frame, trigger.label)]))

    def gap(self, gap: Gap) -> None:
        self._news.append(gap)
        if gap.lost is None:
            self._tell(self._graph.skip(None))

    def rate_changed(self, rate_hz: float) -> None:
        self._news.append(float(rate_hz))

    def finish(self) -> None:
        self._tell(self._graph.finish())

    def raw(self, block: Block) -> None:
        for sink in self._sinks:
            sink.raw(block)

    def reference_found(self, info: SignalInfo) -> None:
        for sink in self._sinks:
            sink.reference_found(info)

    def reference(self, block: Block) -> None:
        for sink in self._sinks:
            sink.reference(block)

    def marker(self, marker: Marker) -> None:
        for sink in self._sinks:
            sink.marker(marker)

    def _tell(self, finished: Floats) -> None:
        if len(finished):
            self._ready = np.concatenate([self._ready, finished])
        while self._news:
            news = self._news[0]
            if isinstance(news, Trigger):
                for sink in self._sinks:
                    sink.trigger(news)
            elif isinstance(news, Gap):
                for sink in self._sinks:
                    sink.gap(news)
            elif isinstance(news, float):
                for sink in self._sinks:
                    sink.rate_changed(news)
            else:
                first_frame, stamps, uncleaned = news
                if len(stamps) > len(self._ready):
                    return
                cleaned, self._ready = np.split(self._ready, [len(stamps)])
                if self._fills and len(cleaned) == 1 and np.isnan(cleaned).all():
                    cleaned = self._last
                self._last = cleaned[-1:]
                block = Block(self._routing.merge(uncleaned, cleaned), stamps)
                for sink in self._sinks:
                    sink.cleaned(first_frame, block, uncleaned)
            self._news.popleft()
