"""The trigger and reference streams, each read by a thread so that the signal never waits."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator

from acquisition import lsl
from acquisition.lsl.sources import LslSource, MarkerInlet
from acquisition.model.address import Address, pick_channel
from acquisition.model.errors import SourceChangedError, UserError
from acquisition.model.findings import collecting_thread
from acquisition.model.signals import Block, Marker, SignalInfo
from acquisition.model.units import is_voltage_type
from acquisition.run.edge_markers import EdgeMarkers
from acquisition.triggers.markers import is_marker_type, is_trigger_signal
from stream_filters.model.findings import Finding

log = logging.getLogger(__name__)

Item = Marker | Block | SignalInfo
_MOST_ITEMS = 100_000
_POLL_S = 0.2
_SILENT_S = 1.5


class SideStream:
    """Puts what it reads into `items`. A stream that is not there yet is joined when it comes."""

    def __init__(self, address: Address, role: str, coded: bool) -> None:
        self.items: deque[Item] = deque()
        self.error: Exception | None = None
        self._info: SignalInfo | None = None  # The reference as last announced.
        self._address, self._role, self._coded = address, role, coded
        self._has_overflowed = False
        self._heard_at: float | None = None
        self._found, self._looked = False, threading.Event()
        self._started, self._stop = threading.Event(), threading.Event()
        collecting_thread(self._run, role).start()

    def start(self, again: bool) -> None:
        """Begin to read, or `again` for a new pipeline. A stream that is there is joined first."""
        if again:
            self.items.extendleft(filter(None, [self._info]))
            return
        self._started.set()
        self._looked.wait(10)
        if self.error is not None:
            raise self.error

    def close(self) -> None:
        self._stop.set()
        self._started.set()

    def findings(self) -> list[Finding]:
        """What is wrong now."""
        what, found = f"The {self._role} stream {self._address.name!r}", []
        if self.error is not None:
            found.append(f"{what} is not read: {self.error}")
        elif not self._found:
            found.append(f"{what} is not there yet; going on without it.")
        elif self._heard_at is not None and time.monotonic() - self._heard_at > _SILENT_S:
            found.append(f"{what} is silent; going on without it.")
        if self._has_overflowed:
            found.append(f"{what} overflowed, and some of its samples were dropped.")
        code = "no-reference" if self._role == "reference" else "no-triggers"
        return [Finding.of(code, text) for text in found]

    def _run(self) -> None:
        try:
            for item in self._read():
                if len(self.items) < _MOST_ITEMS:
                    self.items.append(item)
                else:
                    self._has_overflowed = True
        except Exception as error:
            self.error = error
            if not isinstance(error, UserError):
                raise
        finally:
            self._looked.set()

    def _read(self) -> Iterator[Item]:
        suits = is_voltage_type if self._role == "reference" else is_marker_type
        found = lsl.find(self._address, absent=self._looked, stop=self._stop, suits=suits)
        numeric = found.channel_format() != lsl.pylsl.cf_string
        if self._role == "reference":
            for item in self._read_signal(found):
                self._info = item if isinstance(item, SignalInfo) else self._info
                yield item
        elif numeric and is_trigger_signal(self._address, found.nominal_srate(), found.type()):
            for item in self._read_signal(found):
                if isinstance(item, SignalInfo):
                    edges = EdgeMarkers(item, self._address, self._coded)
                else:
                    yield from edges.process(item)
        else:
            inlet = MarkerInlet(self._address, found=found)
            self._subscribe(inlet)
            while not self._stop.is_set():
                yield from inlet.read(_POLL_S)
            inlet.close()

    def _read_signal(self, found: lsl.pylsl.StreamInfo) -> Iterator[SignalInfo | Block]:
        source = LslSource(self._address, found=found)
        column = pick_channel(self._address, source.info.labels)
        self._subscribe(source)
        yield source.info.only(column)
        self._heard_at = time.monotonic()
        while not self._stop.is_set():
            try:
                block = source.read(_POLL_S)
            except SourceChangedError:
                column = pick_channel(self._address, source.info.labels)
                yield source.info.only(column)
                continue
            if block is not None:
                self._heard_at = time.monotonic()
                yield block.only(column)
        source.close()

    def _subscribe(self, inlet: LslSource | MarkerInlet) -> None:
        self._started.wait()
        inlet.start()
        log.info("The %s stream %r is connected.", self._role, self._address.name)
        self._found = True
        self._looked.set()
