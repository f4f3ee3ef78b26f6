"""Records a live run as XDF, without ever making the pipeline wait for the disk.

The file is only appended to, in whole chunks, so it can be opened whenever the process dies.
"""

import contextlib
import os
import threading
from collections import deque
from pathlib import Path
from typing import NamedTuple

from acquisition.formats.xdf import log
from acquisition.formats.xdf.writer import EVENTS, LOG, RAW, Declaration, Encoder, Item, XdfSink
from acquisition.model.errors import UserError
from acquisition.model.findings import collecting_thread, emit
from acquisition.model.signals import Block, Gap, Layout, LogRecord, Marker, Trigger
from stream_filters.markers import MarkerRules
from stream_filters.model.events import SWEEP_AFTER_MS, SWEEP_BEFORE_MS
from stream_filters.model.findings import Finding, counted

WRITE_EVERY_S = 0.1
SYNC_EVERY_S = 0.5
QUEUE_BYTES = 128 << 20

_ITEM_BYTES = 400  # Python's own cost of a queued item, which for one frame is most of it.
_CLOSE_PATIENCE_S = 1.2
_MOST_MARKERS_RETRIED = 10_000
_MOST_FLASHES = 200_000
_LOSS_SETTLES_S = 1.0  # By then the triggers within it have all been told.


class _Loss(NamedTuple):
    """Raw frames that are not in the file, with the stamps of the first and the last."""

    first_s: float
    last_s: float
    frames: int


class Recorder(XdfSink):
    """`failure` is set while the disk does not take the data. `dropped` counts the raw frames lost.

    After a failed write the file is cut back to its last whole chunk. Samples are then given up,
    while markers and the log wait. Recording resumes, with the gap marked, if the disk takes data
    again. Each loss is raised as a finding once its size is known.
    """

    def __init__(self, path: Path | str, layout: Layout) -> None:
        self.path = Path(path)
        self.failure: Finding | None = None
        self.dropped = 0
        self._encoder, self._rate_hz = Encoder(layout), layout.raw.rate_hz
        self._rules = MarkerRules(flashes=layout.settings.get("flashes"))
        self._flashes_s: deque[float] = deque(maxlen=_MOST_FLASHES)
        self._loss: _Loss | None = None
        self._lock = threading.Lock()
        self._queue: list[tuple[int, Item]] = []
        self._queued_bytes = 0
        self._hole: Gap | None = None  # the raw frames dropped since the last that was written
        self._size = 0
        self._closing, self._written = threading.Event(), threading.Event()
        self.begin(layout)
        try:
            self._file = self.path.open("wb", buffering=0)
            try:
                self._append(self._encoder.opening() + b"".join(self._encoder.encode(self._queue)))
            except OSError:
                self._file.close()
                raise
        except OSError as error:
            raise UserError(
                f"Cannot record to {self.path}: {error.strerror or error}. "
                "Choose a folder that exists, is writable and has room."
            ) from error
        self._queue = []
        # Syncing has a thread of its own: it can take seconds, and what has been written
        # meanwhile survives all but a power cut.
        self._threads = [
            collecting_thread(work, f"recorder {work.__name__}")
            for work in (self._write, self._sync)
        ]
        for thread in self._threads:
            thread.start()

    def put(self, stream: int, item: Item) -> None:
        size, room = _ITEM_BYTES, QUEUE_BYTES
        if isinstance(item, Block):
            size += item.samples.nbytes + item.stamps.nbytes
        elif isinstance(item, Marker):
            size, room = size + len(item.label), room + room // 8  # the last to be given up
        with self._lock:
            if self._queued_bytes + size <= room or isinstance(item, Declaration):
                self._queued_bytes += size
                self._queue.append((stream, item))
            else:
                self._drop(stream, item)
                if self.failure is None:
                    self._fail("The disk is too slow, so part of the run is not recorded.")

    def rate_changed(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz

    def trigger(self, trigger: Trigger) -> None:
        super().trigger(trigger)
        if self._rules.is_flash(trigger.label):
            self._flashes_s.append(trigger.stamp)

    def unwritten(self) -> list[LogRecord]:
        """After `close`, the records of the log that the disk did not take."""
        with self._lock:
            left = [item for stream, item in self._queue if stream == LOG]
        return [one for item in left if isinstance(item, Marker) and (one := log.decode(item))]

    def close(self) -> None:
        """Write the rest and the footers. A disk that hangs is not waited for."""
        self._closing.set()
        writer, syncer = self._threads
        size = -1
        while writer.is_alive() and size != self._size:
            size = self._size
            writer.join(_CLOSE_PATIENCE_S)
        if writer.is_alive():
            self._fail("The disk does not answer, so the end of the recording may be missing.")
        else:
            syncer.join(_CLOSE_PATIENCE_S / 2)

    def _drop(self, stream: int, item: Item) -> None:
        if stream == RAW and isinstance(item, Block) and len(item.stamps):
            self.dropped += len(item.stamps)
            hole = self._hole or Gap(0, float(item.stamps[0]), 0)
            self._hole = hole._replace(lost=(hole.lost or 0) + len(item.stamps))
            loss = self._loss or _Loss(float(item.stamps[0]), float(item.stamps[-1]), 0)
            self._loss = _Loss(
                min(loss.first_s, float(item.stamps[0])),
                max(loss.last_s, float(item.stamps[-1])),
                loss.frames + len(item.stamps),
            )

    def _write(self) -> None:
        try:
            while not self._closing.wait(WRITE_EVERY_S):
                self._write_queue()
            self._write_queue()
            self._report_loss()
            self._write_queue()
            self._append(self._encoder.closing())
        except OSError as error:
            self._fail_to_write(error)
        except Exception as error:
            self._fail(f"The recording has stopped, by a fault of ergline: {type(error).__name__}.")
            raise
        finally:
            self._written.set()

    def _write_queue(self) -> None:
        with self._lock:
            items, self._queue = self._queue, []
            size, hole = self._queued_bytes, None
            raw = [item for stream, item in items if stream == RAW and isinstance(item, Block)]
            if raw:
                hole, self._hole = self._hole, None
        marks = [(EVENTS, Marker(hole.stamp, hole.label))] if hole else []
        if self._try_to_write([*marks, *items]):
            again = []
        else:
            with self._lock:
                self._hole = hole or self._hole
                for stream, item in items:
                    self._drop(stream, item)
            raw, again = [], _worth_retrying(items)
            # Where a little room is left, the file can still say what it lacks.
            again = [] if self._try_to_write(again) else again
        with self._lock:
            self._queue[:0] = again
            self._queued_bytes -= size
        loss = self._loss
        if loss and raw and (raw[-1].stamps > loss.last_s + _LOSS_SETTLES_S).any():
            self._report_loss()

    def _try_to_write(self, items: list[tuple[int, Item]]) -> bool:
        tallies = self._encoder.tallies
        try:
            self._append(b"".join(self._encoder.encode(items)))
        except OSError as error:
            self._fail_to_write(error)
            self._encoder.tallies = tallies
            return False
        return True

    def _report_loss(self) -> None:
        with self._lock:
            loss, self._loss = self._loss, None
        if loss is None:
            return
        first_s, last_s = loss.first_s - SWEEP_AFTER_MS / 1000, loss.last_s + SWEEP_BEFORE_MS / 1000
        flashes = sum(first_s <= stamp <= last_s for stamp in self._flashes_s.copy())
        emit(
            "recording-incomplete",
            f"The recording is incomplete: {counted(flashes, 'flash', 'flashes')} and "
            f"{loss.frames / self._rate_hz:.1f} s of signal ({loss.frames} samples) were lost, "
            "because the disk did not take them.",
            at_s=loss.first_s,
            file=str(self.path),
        )
        if not self._closing.is_set():
            self.failure = None

    def _append(self, data: bytes) -> None:
        """All of `data`, or none of it."""
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            with contextlib.suppress(OSError):
                self._file.seek(self._size)
                self._file.truncate()
            raise
        self._size += len(data)

    def _sync(self) -> None:
        with contextlib.suppress(OSError):  # Windows cannot sync a folder, and has no need to
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        is_last = False
        try:
            with self._file:
                while not is_last:
                    is_last = self._written.wait(SYNC_EVERY_S)
                    try:
                        os.fsync(self._file.fileno())
                    except OSError as error:
                        self._fail_to_write(error)
        except OSError as error:
            self._fail_to_write(error)

    def _fail_to_write(self, error: OSError) -> None:
        self._fail(
            f"Cannot write the recording: {error.strerror or type(error).__name__}. It is "
            "incomplete, and goes on if the disk takes data again."
        )

    def _fail(self, text: str) -> None:
        self.failure = Finding.of("recording-incomplete", text, file=str(self.path))


def _worth_retrying(items: list[tuple[int, Item]]) -> list[tuple[int, Item]]:
    """The headers, without which later samples are unreadable, and the latest markers."""
    headers = [each for each in items if isinstance(each[1], Declaration)]
    markers = [each for each in items if isinstance(each[1], Marker)]
    return headers + markers[-_MOST_MARKERS_RETRIED:]
