"""The chunks of an XDF file, and the samples in them.

A chunk is a length, a tag, for most tags a stream's id, and the content. All is little-endian.
"""

import re
import struct
from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import cache
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.formats.recording import PIECE_BYTES
from acquisition.model.signals import Floats

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
STAMPED = 8  # A sample's first byte is the size of its stamp: 8, or 0 for "one period later".

_MAX_XML_BYTES = 1 << 24
_LENGTH = rb"(?:\x01.|\x04.{4}|\x08.{8})"
_RESUME = re.compile(
    _LENGTH + rb"(?:\x05\x00" + re.escape(BOUNDARY) + rb"|\x03\x00.{4}[\x01\x04\x08])", re.DOTALL
)


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


class Chunk(NamedTuple):
    """Its content lies from `start` to `end`: after the stream's id and the `count` of samples."""

    tag: int
    stream: int
    samples: int
    start: int
    end: int


class DamagedChunkError(Exception):
    """The content of a chunk does not fit its length."""


def pack_length(number: int) -> bytes:
    size = 1 if number < 1 << 8 else 4 if number < 1 << 32 else 8
    return bytes([size]) + number.to_bytes(size, "little")


def pack(tag: Tag, stream: int | None, *content: bytes) -> bytes:
    """One whole chunk."""
    head = struct.pack("<H", tag) if stream is None else struct.pack("<HI", tag, stream)
    return b"".join([pack_length(len(head) + sum(map(len, content))), head, *content])


@cache
def sample_type(dtype: str, channels: int) -> np.dtype[np.void]:
    """A numeric sample with its stamp."""
    values = np.dtype(dtype).newbyteorder("<")
    return np.dtype([("size", "u1"), ("stamp", "<f8"), ("values", values, (channels,))])


def walk(file: BinaryIO, size: int, warn: Callable[[str, str], None]) -> Iterator[Chunk]:
    """Every whole chunk. After damage it goes on from the next boundary or sound chunk."""
    place = before = len(MAGIC)
    while place < size:
        chunk = chunk_at(file, place)
        if chunk is not None and chunk.end <= size:
            yield chunk
            before, place = place, chunk.end
            continue
        # The length of the chunk before may be what is wrong, so the search starts inside it.
        resumed = _resume(file, before + 1, size)
        if resumed is None:
            warn(
                "file-cut-short",
                f"the file is cut short or damaged at byte {place}; "
                "all whole chunks before that are read.",
            )
            return
        warn(
            "file-damaged",
            f"the file is damaged near byte {place}; reading goes on at byte {resumed}.",
        )
        before = place = resumed


def _length_at(data: bytes, place: int) -> tuple[int, int]:
    """A length and the place after it, which is past the data's end if there is no length."""
    size = data[place] if place < len(data) else 0
    if size not in (1, 4, 8):
        return 0, len(data) + 1
    return int.from_bytes(data[place + 1 : place + 1 + size], "little"), place + 1 + size


def chunk_at(file: BinaryIO, place: int) -> Chunk | None:
    file.seek(place)
    head = file.read(27)
    length, at = _length_at(head, 0)
    if at + 2 > len(head) or length < 2:
        return None
    tag, end = head[at] | head[at + 1] << 8, place + at + length
    if tag == Tag.BOUNDARY and head[at + 2 : at + length] != BOUNDARY:
        return None
    if tag != Tag.SAMPLES and not (0 < tag < 32 and length < _MAX_XML_BYTES):
        return None
    if tag not in (Tag.STREAM_HEADER, Tag.SAMPLES, Tag.CLOCK_OFFSET, Tag.STREAM_FOOTER):
        return Chunk(tag, 0, 0, place + at + 2, end)
    stream, count, at = int.from_bytes(head[at + 2 : at + 6], "little"), 0, at + 6
    if tag == Tag.SAMPLES:
        count, at = _length_at(head, at)
    if at > len(head) or place + at + count > end or (tag == Tag.CLOCK_OFFSET and length != 22):
        return None
    return Chunk(tag, stream, count, place + at, end)


def _resume(file: BinaryIO, place: int, size: int) -> int | None:
    """The next boundary, or the next chunk of samples that ends where another chunk begins."""
    while place < size:
        file.seek(place)
        data = file.read(PIECE_BYTES + 32)
        match = _RESUME.search(data)
        while match and match.start() < PIECE_BYTES:
            chunk = chunk_at(file, place + match.start())
            if chunk and chunk.end <= size:
                is_last = chunk.end == size
                if chunk.tag == Tag.BOUNDARY or is_last or chunk_at(file, chunk.end):
                    return place + match.start()
            match = _RESUME.search(data, match.start() + 1)
        place += PIECE_BYTES
    return None


def numbers(
    file: BinaryIO, chunk: Chunk, dtype: str, channels: int
) -> Iterator[tuple[NDArray[Any], Floats]]:
    """A numeric chunk's values and stamps, in bounded pieces. A stamp left out is NaN."""
    stamped = sample_type(dtype, channels)
    bare_size = stamped.itemsize - 8
    stamps, spare = divmod(chunk.end - chunk.start - chunk.samples * bare_size, 8)
    if spare or not 0 <= stamps <= chunk.samples:
        raise DamagedChunkError
    place, left = chunk.start, chunk.samples
    while left:
        count = min(left, PIECE_BYTES // stamped.itemsize)
        file.seek(place)
        data = file.read(min(count * stamped.itemsize, chunk.end - place))
        if stamps == chunk.samples and len(data) == count * stamped.itemsize:
            samples = np.frombuffer(data, stamped)
            if (samples["size"] != STAMPED).any():
                raise DamagedChunkError
            values, times, used = samples["values"], samples["stamp"], len(data)
        else:
            values, times, used = _partly_stamped(data, count, stamped)
        place, left = place + used, left - count
        if not left and place != chunk.end:
            raise DamagedChunkError
        yield values, times


def _partly_stamped(
    data: bytes, count: int, stamped: np.dtype[np.void]
) -> tuple[NDArray[Any], Floats, int]:
    bare_size = stamped.itemsize - 8
    places, used = [0] * count, 0
    try:
        for index in range(count):
            places[index] = used
            used += bare_size + data[used]
    except IndexError:
        raise DamagedChunkError from None
    octets, starts = np.frombuffer(data, np.uint8), np.array(places)
    sizes = octets[starts]
    if used > len(data) or (sizes & ~np.uint8(STAMPED)).any():
        raise DamagedChunkError
    windows = np.lib.stride_tricks.sliding_window_view
    values = windows(octets, bare_size - 1)[starts + 1 + sizes].view(stamped["values"].base)
    times = np.full(count, np.nan)
    if sizes.any():
        times[sizes > 0] = windows(octets, 8)[starts[sizes > 0] + 1].view("<f8")[:, 0]
    return values, times, used


def strings(
    file: BinaryIO, chunk: Chunk, channels: int, most_bytes: int
) -> Iterator[tuple[list[str], float]]:
    """A text chunk's samples, each value cut to `most_bytes`. A stamp left out is NaN."""
    place = chunk.start
    for _ in range(chunk.samples):
        file.seek(place)
        head = file.read(9).ljust(9)
        if head[0] not in (0, STAMPED):
            raise DamagedChunkError
        stamp = struct.unpack_from("<d", head, 1)[0] if head[0] else np.nan
        place += 1 + head[0]
        values = []
        for _ in range(channels):
            file.seek(place)
            length, at = _length_at(file.read(9).ljust(9), 0)
            if at > 9 or place + at + length > chunk.end:
                raise DamagedChunkError
            file.seek(place + at)
            values.append(file.read(min(length, most_bytes)).decode(errors="replace"))
            place += at + length
        yield values, stamp
    if place != chunk.end:
        raise DamagedChunkError
