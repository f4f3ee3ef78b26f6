"""Triggers that wait for their frame."""

import heapq
import itertools
import math
from typing import Generic, TypeVar

from stream_filters.model.findings import Finding

T = TypeVar("T")

MOST_WAITING = 1 << 20


class Waiting(Generic[T]):
    """A bounded queue in the order of frames, and of arrival within a frame."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, T]] = []
        self._arrivals = itertools.count()
        self.next_frame: float = math.inf
        self.findings: tuple[Finding, ...] = ()

    def add(self, frame: int, item: T) -> None:
        if len(self._heap) >= MOST_WAITING:
            text = f"Over {MOST_WAITING} triggers lay ahead, and some were dropped."
            self.findings = (Finding.of("markers-left-out", text),)
            return
        heapq.heappush(self._heap, (frame, next(self._arrivals), item))
        self.next_frame = self._heap[0][0]

    def take_before(self, end: int) -> list[tuple[int, T]]:
        due = []
        while self._heap and self._heap[0][0] < end:
            frame, _, item = heapq.heappop(self._heap)
            due.append((frame, item))
        self.next_frame = self._heap[0][0] if self._heap else math.inf
        return due
