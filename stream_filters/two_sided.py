"""A chain of filters for a finished recording, whose `rls` also learns from what comes after."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_filters.graph import Graph, as_filters
from stream_filters.markers import label_text
from stream_filters.rls import Rls
from stream_filters.stage import Filter, Floats, SettingError, Status


def split_at_rls(filters: Sequence[Filter]) -> tuple[Sequence[Filter], Sequence[Filter]]:
    """The filters before the first plain `rls`, and the rest."""
    at = next((i for i, one in enumerate(filters) if isinstance(one, Rls)), len(filters))
    return filters[:at], filters[at:]


class TwoSidedGraph:
    """A `Graph` that holds frames back, for up to 40 s. `finish` gives the last ones.

    The first plain `rls` among the filters is two-sided, and the others stay causal. Give a trigger
    no later than with the call that follows its frame.
    """

    def __init__(
        self,
        filters: Iterable[str | Filter] | str | Filter,
        rate: float,
        labels: Iterable[str],
        mains: str | float | None = "auto",
        **options: Any,
    ) -> None:
        before, rest = split_at_rls(as_filters(filters))
        if not rest:
            raise SettingError(
                "Only plain rls has a two-sided form, and it is not among the filters."
            )
        self._before = Graph(before, rate, labels, mains, **options)
        self._after = Graph(rest[1:], rate, self._before.labels, mains, **options)
        if self._after.needs_reference:
            raise SettingError("Toda's form cannot follow a two-sided rls. Put it first.")
        assert isinstance(rest[0], Rls)
        self._smoother = rest[0].smoother(replace(self._before.context, labels=self._before.labels))
        self.labels = self._after.labels
        self._gaps: deque[tuple[int, int]] = deque()  # where NaN stands in for lost frames
        self._taken = self._given = 0

    def process(
        self,
        samples: ArrayLike,
        reference: ArrayLike | None = None,
        triggers: Iterable[tuple[int, str | int]] = (),
    ) -> Floats:
        """Take frames as `Graph.process` does, and give those that are finished: maybe none."""
        triggers = list(triggers)
        frames = self._before.process(samples, reference, triggers)
        self._after.process(frames[:0], None, triggers)
        for frame, label in triggers:
            self._smoother.add_trigger(int(frame), label_text(label))
        self._taken += len(frames)
        return self._pass_on(self._smoother.process(frames))

    def skip(self, frames: int | None) -> Floats:
        """Pass over lost frames as `Graph.skip` does, and give the frames that this finishes."""
        self._before.skip(frames)
        if frames is not None and self._smoother.bridges(frames):
            self._gaps.append((self._taken, frames))
            self._taken += frames
            lost = np.full((frames, len(self._before.labels)), np.nan)
            return self._pass_on(self._smoother.process(lost))
        done = self._pass_on(self._smoother.finish(frames or 0))
        self._after.skip(frames)
        return done

    def finish(self) -> Floats:
        """The frames that are still held."""
        return self.skip(None)

    def status(self) -> Status:
        """The mains frequency at the latest frames given, and the other filters' findings."""
        findings = self._before.status().findings + self._after.status().findings
        return Status(self._smoother.mains_hz, findings=tuple(dict.fromkeys(findings)))

    def _pass_on(self, frames: Floats) -> Floats:
        first, self._given, done = self._given, self._given + len(frames), []
        at = 0
        while self._gaps and self._gaps[0][0] < self._given:
            start, lost = self._gaps.popleft()
            done.append(self._after.process(frames[at : start - first]))
            at = min(start + lost - first, len(frames))
            self._after.skip(at - (start - first))
            if start + lost > self._given:
                self._gaps.appendleft((self._given, start + lost - self._given))
        return np.concatenate([*done, self._after.process(frames[at:])])


def clean_two_sided(
    samples: ArrayLike,
    rate: float,
    triggers: Iterable[tuple[int, str | int]] = (),
    *,
    mains: str | float | None = "auto",
    rls: Rls | None = None,
) -> Floats:
    """A whole recording of (frames, channels) in µV, without its hum."""
    shape = np.shape(samples)
    labels = map(str, range(shape[1] if len(shape) > 1 else 1))
    graph = TwoSidedGraph(rls or Rls(), rate, labels, mains)
    return np.concatenate([graph.process(samples, None, triggers), graph.finish()])
