"""Reads ergline's own recording while it grows."""

from collections.abc import Iterator
from pathlib import Path

from acquisition.formats.recording import reading
from acquisition.formats.xdf import chunks
from acquisition.formats.xdf.chunks import Tag
from acquisition.formats.xdf.header import Header, from_xml
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_MARKER_CHARS
from acquisition.model.signals import Block, Marker


class Tail:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._place = len(chunks.MAGIC)
        self._headers: dict[int, Header] = {}

    def read(self) -> Iterator[tuple[Header, list[Block] | list[Marker]]]:
        """Each whole chunk of samples that has not been given yet. It may be left early."""
        with reading(self.path) as file:
            size = file.seek(0, 2)
            while (chunk := chunks.chunk_at(file, self._place)) and chunk.end <= size:
                self._place, header = chunk.end, self._headers.get(chunk.stream)
                if chunk.tag == Tag.STREAM_HEADER:
                    file.seek(chunk.start)
                    if (header := from_xml(file.read(chunk.end - chunk.start))[0]) and header.role:
                        self._headers[chunk.stream] = header
                elif chunk.tag == Tag.SAMPLES and header:
                    try:
                        if header.dtype:
                            parts = chunks.numbers(file, chunk, header.dtype, header.channel_count)
                            yield header, [Block(*part) for part in parts]
                        else:
                            texts = chunks.strings(file, chunk, 1, 4 * MAX_MARKER_CHARS)
                            yield header, [Marker(stamp, text) for (text,), stamp in texts]
                    except chunks.DamagedChunkError:
                        raise UserError(
                            f"{self.path} is damaged near byte {chunk.start}."
                        ) from None
