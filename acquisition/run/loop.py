"""A live source as long as it keeps its channels and rate: the loop, its outlets and recording."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

import msgspec

from acquisition.lsl.outlets import Outlets
from acquisition.model.findings import FindingLog, collecting_thread
from acquisition.model.signals import Block, Marker, Source
from acquisition.run.monitor import Monitor
from acquisition.run.parts import RecordingParts
from acquisition.run.pipeline import Pipeline
from acquisition.run.recorder import Recorder
from acquisition.run.side_streams import SideStream
from acquisition.run.status import Figures
from acquisition.timing.clock import HOLD_S
from stream_filters.model.findings import Finding

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 0.5
_POLL_S = 0.05
_STALL_S = 1.0  # A radio's bursts come up to half a second apart.
_REFERENCE_WAIT_S = 0.25


class Loop:
    """Runs the loop and the figures, each in a thread, until `stop` is set."""

    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        sides: Sequence[SideStream],
        origin: str,
        findings: FindingLog,
        parts: RecordingParts | None,
    ) -> None:
        self.stop = threading.Event()
        self.error: Exception | None = None
        self.figures = Figures()
        self._source, self._pipeline, self._sides = source, pipeline, sides
        self._findings, self._parts = findings, parts
        recorder = parts.open_part(pipeline.layout) if parts else None
        self._joining: Recorder | None = None
        self._outlets = Outlets(pipeline.layout, origin)
        self._monitor = Monitor(pipeline)
        pipeline.sinks = [self._outlets, self._monitor, *filter(None, [recorder])]
        self._began = time.monotonic()
        self._heard_at: float | None = None
        self._stalled = self._reference_behind = False
        self._threads: list[threading.Thread] = []

    def start(self, ends_at: float) -> None:
        """Run until `ends_at`, by `time.monotonic`, at the latest."""
        self._ends_at = ends_at
        for work in (self._loop, self._measure):
            thread = collecting_thread(partial(self._guard, work), work.__name__)
            thread.start()
            self._threads.append(thread)

    def record(self, parts: RecordingParts) -> None:
        """Record from now on."""
        self._joining = parts.open_part(self._pipeline.layout)
        self._parts = parts

    def unplaced_markers(self) -> list[Marker]:
        """After `close`, those that came ahead of the last sample."""
        return self._pipeline.markers.unplaced()

    def close(self) -> None:
        """End the threads, then the recording and the outlets."""
        self.stop.set()
        for thread in self._threads:
            thread.join(0.6)  # A source in the middle of rejoining is left behind.
        self._pipeline.sinks = ()
        if self._parts is not None:
            self._figures()  # What has gone wrong since the last status can still be recorded.
            self._parts.close_part()
        self.figures = self._figures()
        self._outlets.close()

    def _guard(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:  # The main thread raises it, once the recording is safe.
            self.error = error
        finally:
            self.stop.set()

    def _loop(self) -> None:
        source, pipeline, monitor, stop = self._source, self._pipeline, self._monitor, self.stop
        waits = pipeline.graph.needs_reference
        try:
            while not stop.is_set():
                if self._joining is not None:
                    self._join(self._joining)
                block = source.read(_POLL_S)
                if pipeline.clock.held is None:
                    monitor.arrived_at = time.perf_counter()
                if self._sides:
                    self._drain()
                if block is None:
                    self._idle()
                    continue
                if waits:
                    self._await_reference(block)
                pipeline.feed(block)
                self._heard_at = time.monotonic()
                if self._stalled:
                    self._stalled = False
                    log.info("Data from %s has resumed.", source.info.name)
            if (block := source.read(0.0)) is not None:  # What came while the last was cleaned.
                pipeline.feed(block)
        finally:
            self._drain()
            pipeline.finish()

    def _join(self, recorder: Recorder) -> None:
        """In the loop's thread, and so between two blocks."""
        self._joining = None
        if self._pipeline.reference:
            recorder.reference_found(self._pipeline.reference.info)
        self._pipeline.sinks = [*self._pipeline.sinks, recorder]

    def _drain(self) -> None:
        for side in self._sides:
            while side.items:
                item = side.items.popleft()
                if isinstance(item, Marker):
                    self._pipeline.add_marker(item)
                elif isinstance(item, Block):
                    self._pipeline.add_reference(item)
                else:
                    self._pipeline.begin_reference(item)

    def _idle(self) -> None:
        self._outlets.flush()
        self._pipeline.place_markers()
        if self._heard_at is None:
            return
        quiet_s = time.monotonic() - self._heard_at
        if quiet_s > 2 * HOLD_S:
            self._pipeline.release()
        if quiet_s > _STALL_S + 2 / self._pipeline.rate_hz and not self._stalled:
            self._stalled = True

    def _await_reference(self, block: Block) -> None:
        """Toda's form cannot go on without the reference. Once it has been too late, don't wait."""
        if (reference := self._pipeline.reference) is None:
            return
        if self._reference_behind:
            self._reference_behind = (
                not reference.reach_s > block.stamps[-1] - _REFERENCE_WAIT_S / 2
            )
        deadline = time.monotonic() + _REFERENCE_WAIT_S
        while not (self._reference_behind or reference.reach_s > block.stamps[-1]):
            time.sleep(0.001)
            self._drain()
            self._reference_behind = time.monotonic() > deadline

    def _measure(self) -> None:
        while not self.stop.wait(min(_STATUS_EVERY_S, max(0, self._ends_at - time.monotonic()))):
            if time.monotonic() >= self._ends_at:
                return
            self.figures = self._figures()
            self._outlets.status(msgspec.json.encode(self.figures.public()))

    def _figures(self) -> Figures:
        figures, parts = self._monitor.figures(self._stalled), self._parts
        recorder = parts.recorder if parts else None
        holding = [recorder.failure] if recorder and recorder.failure else []
        if self._stalled:
            text = f"No data from {self._source.info.name}. The outlet stays open until it is back."
            holding.append(Finding.of("no-data", text))
        holding += [finding for side in self._sides for finding in side.findings()]
        self._findings.hold([*holding, *figures.findings])
        return figures.with_findings(
            self._findings.current(),
            seconds=time.monotonic() - self._began,
            recording=str(recorder.path) if recorder else None,
            recording_path=str(recorder.path.absolute()) if recorder else None,
            recording_id=parts.id if parts else None,
        )
