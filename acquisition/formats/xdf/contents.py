"""What an XDF file holds: one quick pass over its chunks lists the streams and their clocks."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.formats.recording import Warnings, reading
from acquisition.formats.xdf import chunks
from acquisition.formats.xdf.chunks import Chunk, Tag
from acquisition.formats.xdf.header import Header, from_xml
from acquisition.formats.xdf.offsets import ClockMap, Offset
from acquisition.model.limits import MAX_CHANNELS, MAX_MARKER_CHARS
from acquisition.model.signals import Floats


@dataclass
class Stream:
    """`name` is the header's, with the id added where two streams share it."""

    id: int
    name: str
    header: Header
    samples: int = 0
    offsets: list[Offset] = field(default_factory=list)

    def __str__(self) -> str:
        header = self.header
        rate = f"{header.rate_hz:g} Hz" if header.rate_hz else "irregular"
        values = f"{header.channel_count} channels" if header.dtype else "text"
        return f"{self.name!r} ({values}, {rate}, {self.samples} samples)"


class Contents:
    """Keeps no index of the samples, so that its size does not grow with the file's."""

    def __init__(self, path: Path, warn: Warnings) -> None:
        self.path, self.warn = path, warn
        found: dict[int, Stream] = {}
        closed = set()
        with reading(path) as file:
            self.size = file.seek(0, 2)  # fixed here, because a recording may still be growing
            for chunk in chunks.walk(file, self.size, warn):
                stream = found.get(chunk.stream)
                if chunk.tag == Tag.STREAM_HEADER and stream is None:
                    file.seek(chunk.start)
                    header, is_sound = from_xml(file.read(chunk.end - chunk.start))
                    if not is_sound:
                        lost = "its details are" if header else "the stream is"
                        warn(
                            "file-damaged",
                            f"the header of stream {chunk.stream} is damaged, and {lost} lost.",
                        )
                    if header is not None:
                        found[chunk.stream] = Stream(chunk.stream, header.name, header)
                elif stream is None:
                    if chunk.tag == Tag.SAMPLES:
                        warn(
                            "file-damaged",
                            f"samples of stream {chunk.stream}, which has no header, are lost.",
                        )
                elif chunk.tag == Tag.SAMPLES:
                    stream.samples += chunk.samples
                elif chunk.tag == Tag.CLOCK_OFFSET:
                    file.seek(chunk.start)
                    time_s, value_s = struct.unpack("<dd", file.read(16).ljust(16))
                    place = chunk.start if stream.samples else math.inf  # there it tells nothing
                    stream.offsets.append(Offset(time_s, value_s, place))
                elif chunk.tag == Tag.STREAM_FOOTER:
                    closed.add(stream.id)
        self.streams = list(found.values())
        names = [stream.name for stream in self.streams]
        for stream in self.streams:
            if not stream.name or names.count(stream.name) > 1:
                stream.name = f"{stream.name}#{stream.id}"
        if any(stream.samples and stream.id not in closed for stream in self.streams):
            warn("file-cut-short", "the recording was never closed, so its end may be missing.")

    def numbers(self, stream: Stream) -> Iterator[tuple[NDArray[Any], Floats, float]]:
        """A numeric stream's values and corrected stamps, and the share of the file read."""
        header, stamper = stream.header, _Stamper(stream)
        assert header.dtype is not None
        with reading(self.path) as file:
            for chunk in chunks.walk(file, self.size, self.warn):
                if chunk.tag != Tag.SAMPLES or chunk.stream != stream.id:
                    continue
                try:
                    for values, stamps in chunks.numbers(
                        file, chunk, header.dtype, header.channel_count
                    ):
                        yield values, stamper(stamps, chunk), chunk.end / self.size
                except chunks.DamagedChunkError:
                    self._lose(stream, chunk)

    def texts(
        self, stream: Stream, most_bytes: int = 4 * MAX_MARKER_CHARS + 4
    ) -> Iterator[tuple[list[str], float]]:
        """A text stream's samples and corrected stamps. One past the limit is cut just past it."""
        stamper = _Stamper(stream)
        channels = min(stream.header.channel_count, MAX_CHANNELS)
        with reading(self.path) as file:
            for chunk in chunks.walk(file, self.size, self.warn):
                if chunk.tag != Tag.SAMPLES or chunk.stream != stream.id:
                    continue
                try:
                    for values, stamp in chunks.strings(file, chunk, channels, most_bytes):
                        yield values, float(stamper(np.array([stamp]), chunk)[0])
                except chunks.DamagedChunkError:
                    self._lose(stream, chunk)

    def _lose(self, stream: Stream, chunk: Chunk) -> None:
        self.warn(
            "file-damaged",
            f"samples of {stream.name!r} are damaged near byte {chunk.start}, and are lost.",
        )


class _Stamper:
    """Fills in the stamps that were left out, and applies the clock offsets."""

    def __init__(self, stream: Stream) -> None:
        self._period_s = 1 / stream.header.rate_hz if stream.header.rate_hz else 0.0
        self._clock = ClockMap(stream.offsets)
        self._last_s = 0.0

    def __call__(self, stamps: Floats, chunk: Chunk) -> Floats:
        given = np.abs(stamps) < 1e15
        if not given.all():
            rows = np.arange(len(stamps))
            anchors = np.maximum.accumulate(np.where(given, rows, -1))
            stamps = np.append(stamps, self._last_s)[anchors] + (rows - anchors) * self._period_s
        self._last_s = float(stamps[-1])
        return self._clock(stamps, chunk.start)
