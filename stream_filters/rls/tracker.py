"""Follows hum whose frequency is known: a thin path from `process` to the kernels."""

import bisect
import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, cast

import numba
import numpy as np

from stream_filters.rls import kernels, model, state
from stream_filters.rls.lanes import table
from stream_filters.stage import LARGEST_UV, Floats
from stream_filters.waiting import MOST_WAITING

MOST_KINDS, MOST_RESPONSE_VALUES = 16, 1 << 24


def _entry(kernel: Any, *arguments: Any) -> Callable[..., Any]:
    """The compiled function itself: working out the arguments' types would cost more than it."""
    if hasattr(kernel, "compile"):  # It is plain Python if NUMBA_DISABLE_JIT is set.
        kernel = kernel.compile(tuple(numba.typeof(value) for value in arguments))
    return cast(Callable[..., Any], kernel)


class Tracker:
    """Subtracts nothing until `restart` gives it a frequency.

    Learning lags `delay` frames, and stops for `pause` frames after a flash. `prior` is the
    variance of a response not seen yet, at each frame. `history_s` of the input is kept. Each of
    the `helpers` takes a share of the channels, with no change to the result.
    """

    def __init__(
        self,
        rate_hz: float,
        channels: int,
        harmonics: int | None,
        prior: Floats,
        *,
        delay: int = 0,
        pause: int = 0,
        history_s: float = 0.1,
        helpers: Sequence[Executor] = (),
    ) -> None:
        self.rate_hz, self.channels, self.delay, self.pause = rate_hz, channels, delay, pause
        self._harmonics, self._prior, self._helpers = harmonics, prior, helpers
        kinds = min(max(MOST_RESPONSE_VALUES // (len(prior) * (channels + 8)), 1), MOST_KINDS)
        self.signal = signal = state.make_signal(
            rate_hz, channels, delay, history_s, kinds, len(prior)
        )
        self.frame = 0
        self.flashes: list[tuple[int, int]] = []  # frame and kind, in order
        self.log = np.empty((0, 0, 0, 0))
        self._kinds: dict[str, int] = {}
        self._reach = len(signal.reference) // 4
        self._references: list[tuple[int, int, Floats]] = []  # a heap of those far ahead
        self._order = itertools.count()
        self._cleared = 0  # The reference's ring holds nothing stale before this frame.
        self._table = np.empty((0, 3), np.int64)  # the flashes that the kernel needs
        self._table_until: float = math.inf
        self.locked = True  # So that the ring of hum is written once, before samples flow.
        self.restart(50.0)
        self.locked = False

        empty, self._rings = np.empty((0, channels)), signal[:3]
        self._run = _entry(kernels.run, signal, self.lock, self._table, self.log, 0, empty, empty)
        self._subtract = _entry(kernels.subtract, *self._rings, 0, empty, empty)

    @property
    def mains_hz(self) -> float:
        """0 until it is known."""
        step = float(self.lock.clock.step[0]) * self.locked
        return step * self.rate_hz / (2 * math.pi * self._block)

    def restart(self, mains_hz: float) -> None:
        """Forget the hum, but not the responses, and follow it from the next frame on."""
        design = model.design(self.rate_hz, mains_hz, self._harmonics)
        lock = state.make_lock(design, self.rate_hz, mains_hz, self.channels, self.frame)
        lock.clock.delay, lock.clock.pause = self.delay, self.pause
        if self.locked:
            self.signal.hum[:] = 0
        edges = np.linspace(0, len(lock.lines), len(self._helpers) + 2).astype(np.int64)
        self._shares = [
            lock._replace(
                scratch=table(*lock.scratch.shape),
                folds=table(*lock.folds.shape),
                task=np.array([0, *span], np.int64),
            )
            for span in itertools.pairwise(edges)
        ]
        self.lock, self._block, self._start, self.locked = lock, design.block, self.frame, True

    def process(self, samples: Floats, out: Floats) -> None:
        """The kernels are entered unchecked: both must be C-contiguous (frames, channels)."""
        count = len(samples)
        if count <= (self._start - self.frame) % self._block:
            self._subtract(*self._rings, self.frame, samples, out)
            self.frame += count
            return
        for start in range(0, count, self._reach):
            part = samples[start : start + self._reach], out[start : start + self._reach]
            end = self.frame + len(part[0])
            if self._cleared:
                self._deliver_references()
            if end > self._table_until:
                self._list_flashes(end)
            if self.locked and self._helpers:
                self._spread(*part)
            elif self.locked:
                self._run(self.signal, self.lock, self._table, self.log, self.frame, *part)
            else:
                self._subtract(*self._rings, self.frame, *part)
            self.frame = end

    def _spread(self, samples: Floats, out: Floats) -> None:
        """As the kernel `run` does, but with the tiles of a stage side by side."""
        own, *others = self._shares
        done = 0
        while done < len(samples):
            frame = self.frame + done
            row = (frame - self._start) % self._block
            rest = self._table, self.log, frame, samples, out
            for stage in range(0 if row else kernels.STAGES):
                for share in self._shares:
                    share.task[0] = stage
                pairs = zip(self._helpers, others, strict=True) if stage % 2 else ()
                jobs = [
                    helper.submit(self._run, self.signal, share, *rest) for helper, share in pairs
                ]
                self._run(self.signal, own, *rest)
                for job in jobs:
                    job.result()
            end = min(len(samples), done + self._block - row)
            self._subtract(*self._rings, frame, samples[done:end], out[done:end])
            done = end

    def add_flash(self, frame: int, label: str) -> None:
        """Each label has a response of its own, while there is room."""
        if len(self.flashes) >= MOST_WAITING:
            raise ValueError(f"more than {MOST_WAITING} triggers lie far ahead; add them later")
        responses = self.signal.responses
        if label not in self._kinds and len(self._kinds) < len(responses):
            kind = self._kinds[label] = len(self._kinds)
            signals = self.lock.channels[:, state.IS_SIGNAL]
            responses[kind, :, :, 1] = self._prior[:, None] * signals[:, None]
        flash = frame, self._kinds.get(label, len(responses) - 1)
        at = bisect.bisect_left(self.flashes, (frame, 0))
        if [known for known, _ in self.flashes[at : at + 1]] != [frame]:
            self.flashes.insert(at, flash)
        self._table_until = min(self._table_until, frame)

    def flashes_in(self, first: int, end: int) -> list[tuple[int, int]]:
        flashes = self.flashes
        return flashes[bisect.bisect(flashes, (first,)) : bisect.bisect(flashes, (end,))]

    def add_reference(self, first: int, values: Floats) -> None:
        for start in range(0, len(values), self._reach):
            piece = values[start : start + self._reach]
            piece = np.where(np.abs(piece) < LARGEST_UV, piece, np.nan)
            heapq.heappush(self._references, (first + start, next(self._order), piece))
        self._deliver_references()

    def _deliver_references(self) -> None:
        ring, end = self.signal.reference, self.frame + 2 * self._reach
        if self._cleared < end:
            np.put(ring, np.arange(max(self._cleared, end - len(ring)), end), np.nan, mode="wrap")
            self._cleared = end
        while self._references and self._references[0][0] < end - self._reach:
            first, _, values = heapq.heappop(self._references)
            frames = np.arange(max(first, end - len(ring), 0), first + len(values))
            ring[frames % len(ring)] = values[frames - first]

    def _list_flashes(self, end: int) -> None:
        oldest = self.frame - len(self.signal.history) - max(len(self._prior), 2 * self.pause)
        del self.flashes[: bisect.bisect(self.flashes, (oldest,))]
        near = self.flashes_in(oldest, end)
        before = [oldest - self.pause, *(frame for frame, _ in near)]
        rows = [(*flash, frame) for flash, frame in zip(near, before, strict=False)]
        self._table = np.array(rows, np.int64).reshape(-1, 3)
        self._table_until = (
            self.flashes[len(near)][0] if len(near) < len(self.flashes) else math.inf
        )
