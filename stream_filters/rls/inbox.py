"""Holds flashes and reference values, which come at any time, until learning reaches them."""

import heapq
import itertools

import numpy as np

from stream_filters.rls.loop import INBOX_FRAMES, State
from stream_filters.stage import Floats

REACH = INBOX_FRAMES // 2
"""How many frames may be processed after a `deliver`."""
MOST_WAITING = 1 << 22


class Inbox:
    """The kernel's ring spans the frames just ahead of learning. Later ones wait in a heap."""

    def __init__(self, state: State) -> None:
        self._references, self._flashes = state.inbox
        self._plan = state.plan
        self._order = itertools.count()
        self.waiting: list[tuple[int, int, Floats | int]] = []
        self.late_flashes = 0

    def add_flash(self, frame: int, kind: int, now: int) -> None:
        """`now` is the number of frames processed so far."""
        learnt = self._learnt(now)
        if frame < learnt:
            self.late_flashes += 1
            # What is left of the response can still be masked.
            if (
                learnt - frame < 0.1 * self._plan.rate_hz
                and not self._flashes[learnt % len(self._flashes)]
            ):
                self._flashes[learnt % len(self._flashes)] = 1 + kind
        elif frame < learnt + len(self._flashes):
            slot = frame % len(self._flashes)
            self._flashes[slot] = max(self._flashes[slot], 1 + kind)
        else:
            self._wait(frame, kind)

    def add_reference(self, first: int, values: Floats, now: int) -> None:
        learnt, size = self._learnt(now), len(self._references)
        if first < learnt:
            first, values = learnt, values[learnt - first :]
        room = max(learnt + size - first, 0)
        if len(values) > room:
            for start in range(room, len(values), REACH):
                self._wait(first + start, values[start : start + REACH].copy())
            values = values[:room]
        slot = first % size
        head = min(len(values), size - slot)
        self._references[slot : slot + head] = values[:head]
        if head < len(values):
            self._references[: len(values) - head] = values[head:]

    def deliver(self, now: int) -> None:
        """Move into the ring all that the next `REACH` frames need."""
        while self.waiting and self.waiting[0][0] < now + REACH:
            frame, _, item = heapq.heappop(self.waiting)
            if isinstance(item, int):
                self.add_flash(frame, item, now)
            else:
                self.add_reference(frame, item, now)

    def leap(self, now: int, frames: int) -> None:
        """Drop what lies in frames that learning will pass over."""
        first = self._learnt(now)
        slots = (first + np.arange(min(frames, len(self._flashes)))) % len(self._flashes)
        self._references[slots], self._flashes[slots] = np.nan, 0
        late = self.late_flashes
        self.deliver(now + frames)
        self.late_flashes = late

    def _wait(self, frame: int, item: Floats | int) -> None:
        if len(self.waiting) >= MOST_WAITING:
            raise ValueError(f"more than {MOST_WAITING} triggers lie far ahead; add them later")
        heapq.heappush(self.waiting, (frame, next(self._order), item))

    def _learnt(self, now: int) -> int:
        plan = self._plan
        return max((now - 1) // plan.block * plan.block - plan.delay, 0)
