"""Reads ergline's own recording from its start, also while it grows."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec

from acquisition.formats.recording import reading
from acquisition.formats.xdf import chunks, log
from acquisition.formats.xdf.chunks import Chunk, Tag
from acquisition.formats.xdf.header import Header, from_xml
from acquisition.model.errors import UserError
from acquisition.model.signals import Block, LogRecord, Marker

_CHECKED_BYTES = 64


class RewrittenError(UserError):
    """What has been read is no longer in the file, as after a write that failed half way."""


class Tail:
    """`is_closed` is set once the recorder's footers have been read."""

    def __init__(self, path: Path) -> None:
        self.path, self.is_closed = path, False
        self._place, self._last_bytes = len(chunks.MAGIC), chunks.MAGIC
        self._headers: dict[int, Header] = {}

    def read(self) -> Iterator[tuple[Header, list[Block] | list[Marker]]]:
        """The samples of each whole chunk that has not been given yet. It may be left early.

        The cleaned stream is passed over.
        """
        with reading(self.path) as file:
            size = file.seek(0, 2)
            if size and self._bytes_before(file, self._place) != self._last_bytes:
                raise RewrittenError(f"{self.path} has changed while it was read.")
            while (chunk := chunks.chunk_at(file, self._place)) and chunk.end <= size:
                header, items = self._headers.get(chunk.stream), self._items(file, chunk)
                self._place, self._last_bytes = chunk.end, self._bytes_before(file, chunk.end)
                if header and items:
                    yield header, items

    def _items(self, file: BinaryIO, chunk: Chunk) -> list[Block] | list[Marker]:
        header = self._headers.get(chunk.stream)
        self.is_closed |= chunk.tag == Tag.STREAM_FOOTER
        if chunk.tag == Tag.STREAM_HEADER:
            if (header := from_xml(_content(file, chunk))[0]) and header.role:
                self._headers[chunk.stream] = header
        elif chunk.tag == Tag.SAMPLES and header and header.role != "cleaned":
            try:
                if header.dtype:
                    parts = chunks.numbers(file, chunk, header.dtype, header.channel_count)
                    return [Block(*part) for part in parts]
                texts = chunks.strings(file, chunk, 1, log.MAX_RECORD_BYTES)
                return [Marker(stamp, text) for (text,), stamp in texts]
            except chunks.DamagedChunkError:
                raise UserError(f"{self.path} is damaged near byte {chunk.start}.") from None
        return []

    @staticmethod
    def _bytes_before(file: BinaryIO, place: int) -> bytes:
        start = file.seek(max(0, place - _CHECKED_BYTES))
        return file.read(place - start)


def read_opening(path: Path) -> tuple[Header, str | None] | None:
    """The raw stream's header and the file's date, if ergline wrote it. Reads only those."""
    with reading(path) as file:
        if file.read(len(chunks.MAGIC)) != chunks.MAGIC:
            return None
        first = chunks.chunk_at(file, len(chunks.MAGIC))
        second = first and chunks.chunk_at(file, first.end)
        if not (first and second and second.tag == Tag.STREAM_HEADER):
            return None
        header = from_xml(_content(file, second))[0]
        date = re.search(rb"<datetime>([ -~]*?)</", _content(file, first))
    if header is None or header.role != "raw" or header.exact is None:
        return None
    return header, date[1].decode() if date else None


def read_log(path: Path) -> list[LogRecord]:
    """A file's log as far as it can be read, for one that has no samples and so does not open."""
    records: list[LogRecord] = []
    with contextlib.suppress(UserError, msgspec.DecodeError):
        for header, items in Tail(path).read():
            if header.role == "log":
                markers = (item for item in items if isinstance(item, Marker))
                records += filter(None, map(log.decode, markers))
    return records


def _content(file: BinaryIO, chunk: Chunk) -> bytes:
    file.seek(chunk.start)
    return file.read(chunk.end - chunk.start)
