"""A thread for each stream, so that finding or rejoining one never holds up its reader."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Generic, NamedTuple, TypeVar

from acquisition import lsl
from acquisition.lsl import pylsl
from acquisition.lsl.inlet import Inlet
from acquisition.lsl.sources import LslSource, MarkerInlet
from acquisition.model.address import Address, parse_address
from acquisition.model.errors import SourceChangedError, UserError
from acquisition.model.signals import Block, Marker, SignalInfo

Item = TypeVar("Item")
Reader = TypeVar("Reader", bound=Inlet)
Haul = tuple[list[Item], bool]
"""What one read gave, and whether more is likely to be waiting."""

_WAIT_S = 0.2
# Waking for every sample would take a core from the pipeline, and a frame lasts longer anyway.
_REST_S = 0.015
_BACKLOG_VALUES = 1 << 15
_MOST_BLOCKS = 256
_MOST_MARKERS = 20_000


class Piece(NamedTuple):
    """Samples with the sender's own stamps, which are the same to the bit on its other streams.

    `offset_s` would put them on this computer's clock.
    """

    block: Block
    offset_s: float
    info: SignalInfo
    description: Mapping[str, str]
    host: str


class _Signal(LslSource):
    def _described(self, stream: pylsl.StreamInfo) -> None:
        if stream.channel_format() == pylsl.cf_string or not stream.nominal_srate():
            raise UserError(
                f"The LSL stream {stream.name()!r} has markers or no fixed rate, so there is no "
                "trace to draw. Name a signal instead: `ergline streams` lists them."
            )
        super()._described(stream)


class Feed(Generic[Item]):
    """What a stream has sent. When nobody takes it, the oldest goes, and the sender never waits."""

    def __init__(
        self, address: Address, kind: type[Reader], read: Callable[[Reader], Haul[Item]], most: int
    ) -> None:
        self._items: deque[Item] = deque(maxlen=most)
        self._error: Exception | None = None
        self._stop = threading.Event()
        threading.Thread(target=self._run, args=(address, kind, read), daemon=True).start()

    def take(self) -> Iterator[Item]:
        """All that has come since the last call. Raises whatever ended the thread."""
        if self._error is not None:
            raise self._error
        for _ in range(len(self._items)):
            yield self._items.popleft()

    def close(self) -> None:
        self._stop.set()

    def _run(
        self, address: Address, kind: type[Reader], read: Callable[[Reader], Haul[Item]]
    ) -> None:
        try:
            inlet = kind(address, lsl.find(address, stop=self._stop), recovers=False)
            inlet.start()
            while not self._stop.is_set():
                items, behind = read(inlet)
                self._items.extend(items)
                if not behind:
                    time.sleep(_REST_S)
            inlet.close()
        except Exception as error:
            self._error = error


def parse_stream(word: str) -> Address:
    """A stream's name, which may begin with `lsl:` and end in `,source_id=ID` or `,host=HOST`."""
    try:
        return parse_address(f"lsl:{word.removeprefix('lsl:')}", "--source")
    except UserError:
        raise UserError(
            f"{word!r} names no stream. Write NAME, and perhaps ,source_id=ID ,host=H or ,type=T."
        ) from None


def signal_feed(address: Address) -> Feed[Piece]:
    return Feed(address, _Signal, _read_signal, _MOST_BLOCKS)


def marker_feed(address: Address, *, local_stamps: bool = False) -> Feed[Marker]:
    """Markers with the sender's own stamps, or with stamps on this computer's clock."""

    def read(inlet: MarkerInlet) -> Haul[Marker]:
        markers = inlet.read(_WAIT_S)
        shift_s = 0.0 if local_stamps else inlet.offset_s
        return [Marker(stamp - shift_s, label) for stamp, label in markers], False

    return Feed(address, MarkerInlet, read, _MOST_MARKERS)


def _read_signal(source: LslSource) -> Haul[Piece]:
    try:
        block = source.read(_WAIT_S)
    except SourceChangedError:
        return [], True  # The next piece carries the new description.
    if block is None:
        return [], False
    block = Block(block.samples, block.stamps - source.offset_s)
    piece = Piece(block, source.offset_s, source.info, source.description, source.stream.hostname())
    return [piece], block.samples.size >= _BACKLOG_VALUES
