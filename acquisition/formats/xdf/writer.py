"""The layout of ergline's XDF files, and the writer that `clean` uses.

`XdfSink` sorts a pipeline's results into streams. `Encoder` turns them into whole chunks.
"""

import struct
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from acquisition.formats.output import FileWriter
from acquisition.formats.recording import PIECE_BYTES
from acquisition.formats.xdf import chunks, header, log
from acquisition.formats.xdf.chunks import Tag, pack, pack_length
from acquisition.model.signals import (
    Block,
    Floats,
    Gap,
    Layout,
    LogRecord,
    Marker,
    SignalInfo,
    Sink,
    Trigger,
)

RAW, CLEANED, MARKERS, EVENTS, FIRST_REFERENCE = range(1, 6)  # the streams' ids
LOG = 10_000  # clear of the references, which count on from the first

_OFFSET_EVERY_S = 5.0


class Declaration(NamedTuple):
    """A stream's header. Without `info` it is a stream of markers."""

    role: header.Role
    info: SignalInfo | None


Item = Block | Marker | Declaration


class XdfSink(Sink, ABC):
    """Hands everything to `put`, with the id of its stream. `begin` declares the streams."""

    def begin(self, layout: Layout) -> None:
        self._reference_id = FIRST_REFERENCE - 1
        self._reference_info: SignalInfo | None = None
        self.put(RAW, Declaration("raw", layout.raw))
        self.put(CLEANED, Declaration("cleaned", layout.cleaned))
        self.put(MARKERS, Declaration("markers", None))
        self.put(EVENTS, Declaration("events", None))
        if layout.reference is not None:
            self.reference_found(layout.reference)
        self._has_log = False

    @abstractmethod
    def put(self, stream: int, item: Item) -> None: ...

    def raw(self, block: Block) -> None:
        self.put(RAW, block)

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        self.put(CLEANED, block)

    def reference_found(self, info: SignalInfo) -> None:
        if info != self._reference_info:
            self._reference_id, self._reference_info = self._reference_id + 1, info
            self.put(self._reference_id, Declaration("reference", info))

    def reference(self, block: Block) -> None:
        self.put(self._reference_id, block)

    def marker(self, marker: Marker) -> None:
        self.put(MARKERS, marker)

    def trigger(self, trigger: Trigger) -> None:
        self.put(EVENTS, Marker(trigger.stamp, trigger.label))

    def gap(self, gap: Gap) -> None:
        self.put(EVENTS, Marker(gap.stamp, gap.label))

    def log(self, record: LogRecord) -> None:
        if not self._has_log:
            self._has_log = True
            self.put(LOG, Declaration("log", None))
        self.put(LOG, log.encode(record))


@dataclass(frozen=True)
class _Tally:
    info: SignalInfo | None
    samples: int = 0
    first_s: float = 0.0
    last_s: float = 0.0
    offset_s: float = -np.inf


class Encoder:
    """`tallies` is replaced, never changed, so a failed write is undone by putting it back."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.tallies: dict[int, _Tally] = {}

    def opening(self) -> bytes:
        now = datetime.now().astimezone().strftime("%Y-%m-%dT%H:%M:%S%z")
        xml = header.document(version="1.0", datetime=now)
        return chunks.MAGIC + pack(Tag.FILE_HEADER, None, xml)

    def encode(self, items: Iterable[tuple[int, Item]]) -> Iterator[bytes]:
        """Whole chunks: new headers, then one chunk or a few for each stream's samples."""
        self.tallies = dict(self.tallies)
        blocks: dict[int, list[Block]] = defaultdict(list)
        markers: dict[int, list[Marker]] = defaultdict(list)
        for stream, item in items:
            if isinstance(item, Block):
                blocks[stream].append(item)
            elif isinstance(item, Marker):
                markers[stream].append(item)
            else:
                yield self._declare(stream, item)
        # Markers go first: a file that is cut then has the triggers of all its samples.
        for stream, some in markers.items():
            yield pack(Tag.SAMPLES, stream, pack_length(len(some)), *map(_text_sample, some))
            yield from self._count(stream, len(some), some[0].stamp, some[-1].stamp)
        for stream in sorted(blocks, reverse=True):
            yield from self._numbers(stream, blocks[stream])

    def closing(self) -> bytes:
        return b"".join(
            pack(
                Tag.STREAM_FOOTER,
                stream,
                header.document(
                    first_timestamp=tally.first_s,
                    last_timestamp=tally.last_s,
                    sample_count=tally.samples,
                ),
            )
            for stream, tally in self.tallies.items()
        )

    def _declare(self, stream: int, item: Declaration) -> bytes:
        name = self._layout.name + ("" if item.role == "cleaned" else f"-{item.role}")
        if FIRST_REFERENCE < stream < LOG:
            name += f"-{stream - FIRST_REFERENCE + 1}"
        self.tallies[stream] = _Tally(item.info)
        xml = header.to_xml(name, item.role, item.info, self._layout)
        return pack(Tag.STREAM_HEADER, stream, xml)

    def _numbers(self, stream: int, blocks: Sequence[Block]) -> Iterator[bytes]:
        info = self.tallies[stream].info
        assert info is not None
        dtype = chunks.sample_type(header.stored_dtype(info), len(info.channels))
        values, stamps = blocks[0]
        if len(blocks) > 1:
            values, stamps = map(np.concatenate, zip(*blocks, strict=True))
        # A chunk that is torn is lost whole, so none holds more than a second.
        most = max(1, min(round(info.rate_hz), PIECE_BYTES // dtype.itemsize))
        samples = np.empty(len(stamps), dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            samples["size"], samples["stamp"], samples["values"] = chunks.STAMPED, stamps, values
        for start in range(0, len(stamps), most):
            part = samples[start : start + most]
            yield pack(Tag.SAMPLES, stream, pack_length(len(part)), part.tobytes())
            yield from self._count(stream, len(part), stamps[start], stamps[start + len(part) - 1])

    def _count(self, stream: int, samples: int, first_s: float, last_s: float) -> Iterator[bytes]:
        tally = self.tallies[stream]
        offset_s = tally.offset_s
        if abs(last_s - offset_s) >= _OFFSET_EVERY_S:
            offset_s = last_s
            # The stamps are on this computer's clock already, so the offset is zero.
            yield pack(Tag.CLOCK_OFFSET, stream, struct.pack("<dd", last_s, 0.0))
            if stream == RAW:
                yield pack(Tag.BOUNDARY, None, chunks.BOUNDARY)
        first_s = tally.first_s if tally.samples else float(first_s)
        self.tallies[stream] = _Tally(
            tally.info, tally.samples + samples, first_s, float(last_s), offset_s
        )


def _text_sample(marker: Marker) -> bytes:
    text = marker.label.encode(errors="replace")
    return struct.pack("<Bd", chunks.STAMPED, marker.stamp) + pack_length(len(text)) + text


class XdfWriter(FileWriter, XdfSink):
    """The same streams as a live recording, so the result can be cleaned again."""

    def __init__(self, path: Path, layout: Layout) -> None:
        super().__init__(path)
        self._encoder = Encoder(layout)
        self.write(self._encoder.opening())
        self.begin(layout)

    def put(self, stream: int, item: Item) -> None:
        for chunk in self._encoder.encode([(stream, item)]):
            self.write(chunk)

    def finish(self) -> None:
        self.write(self._encoder.closing())
