"""Records a live run as XDF, without ever making the pipeline wait for the disk.

The file is only appended to, in whole chunks, so it can be opened whenever the process dies.
"""

import contextlib
import os
import threading
from pathlib import Path

from acquisition.formats.xdf.writer import EVENTS, RAW, Declaration, Encoder, Item, XdfSink
from acquisition.model.errors import UserError
from acquisition.model.signals import Block, Gap, Layout, Marker

WRITE_EVERY_S = 0.1
SYNC_EVERY_S = 0.5
QUEUE_BYTES = 128 << 20

_ITEM_BYTES = 400  # Python's own cost of a queued item, which for one frame is most of it.
_CLOSE_PATIENCE_S = 1.2


class Recorder(XdfSink):
    """`problem` says why the file is incomplete; `dropped` counts the raw frames not in it.

    After a failed write the file is cut back to its last whole chunk. Recording resumes, with
    the gap marked, if the disk takes data again.
    """

    def __init__(self, path: Path | str, layout: Layout) -> None:
        self.path = Path(path)
        self.problem: str | None = None
        self.dropped = 0
        self._encoder = Encoder(layout)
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
            threading.Thread(target=work, name=f"recorder {work.__name__}", daemon=True)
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
                self.problem = self.problem or (
                    f"The disk is too slow for {self.path}, so part of the run is not recorded."
                )

    def close(self) -> None:
        """Write the rest and the footers. A disk that hangs is not waited for."""
        self._closing.set()
        writer, syncer = self._threads
        size = -1
        while writer.is_alive() and size != self._size:
            size = self._size
            writer.join(_CLOSE_PATIENCE_S)
        if writer.is_alive():
            self.problem = f"The disk does not answer, so the end of {self.path} may be missing."
        else:
            syncer.join(_CLOSE_PATIENCE_S / 2)

    def _drop(self, stream: int, item: Item) -> None:
        if stream == RAW and isinstance(item, Block) and len(item.stamps):
            self.dropped += len(item.stamps)
            hole = self._hole or Gap(0, float(item.stamps[0]), 0)
            self._hole = hole._replace(lost=(hole.lost or 0) + len(item.stamps))

    def _write(self) -> None:
        try:
            while not self._closing.wait(WRITE_EVERY_S):
                self._write_queue()
            self._write_queue()
            self._append(self._encoder.closing())
        except OSError as error:
            self._fail(error)
        except Exception as error:
            self.problem = f"Recording to {self.path} has stopped: {error!r}."
            raise
        finally:
            self._written.set()

    def _write_queue(self) -> None:
        with self._lock:
            items, self._queue = self._queue, []
            size, hole = self._queued_bytes, None
            if any(stream == RAW for stream, _ in items):
                hole, self._hole = self._hole, None
        marks = [(EVENTS, Marker(hole.stamp, hole.label))] if hole else []
        tallies, again = self._encoder.tallies, []
        try:
            self._append(b"".join(self._encoder.encode([*marks, *items])))
        except OSError as error:
            self._fail(error)
            self._encoder.tallies = tallies
            again = [each for each in items if isinstance(each[1], Declaration)]
            with self._lock:
                self._hole = hole or self._hole
                for stream, item in items:
                    self._drop(stream, item)
        with self._lock:
            self._queue[:0] = again  # without its header, a stream's later samples are unreadable
            self._queued_bytes -= size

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
                        self._fail(error)
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.problem = (
            f"Cannot write {self.path}: {error.strerror or error}. The recording is incomplete; "
            "it goes on if the disk takes data again."
        )
