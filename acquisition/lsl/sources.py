"""LSL streams as a signal, or as markers."""

import time
from typing import Any

import numpy as np

from acquisition import lsl
from acquisition.lsl import pylsl
from acquisition.lsl.inlet import Inlet
from acquisition.model.address import pick_channel
from acquisition.model.errors import SourceChangedError
from acquisition.model.signals import Block, Marker, SignalInfo
from acquisition.timing.epochs import UNIX_S
from acquisition.triggers.markers import MarkerNames

_VALUES_A_PULL = 1 << 18
_MOST_UNASKED = 16


class LslSource(Inlet):
    """Any numeric stream with a rate. Construction waits for it to appear."""

    info: SignalInfo
    _held: Block | None = None

    def _described(self, stream: pylsl.StreamInfo) -> None:
        self.info = lsl.read_signal_info(stream)
        self.description = lsl.read_description(stream)
        self._unasked, self._due_s = 0, (0.5 / self.info.rate_hz, 1.5 / self.info.rate_hz)
        self._most = max(1, _VALUES_A_PULL // len(self.info.channels))

    def read(self, timeout_s: float) -> Block | None:
        """What has arrived, as soon as there is one frame."""
        if self._held is not None:
            held, self._held = self._held, None
            return held
        before, block = self.info, None
        try:
            # Live chunks are often one frame, for which this is several times pull_chunk's speed.
            sample, stamp = self._inlet.pull_sample(timeout_s)
        except pylsl.util.LostError:
            sample, self._lost = None, True
            time.sleep(timeout_s)
        if sample is None:
            self._heard_nothing()
        else:
            # From a sender of lone frames, one that was waited for goes on without asking for more.
            is_due = self._due_s[0] < self._heard() < self._due_s[1]
            block = Block(sample[None], np.array((stamp + self.offset_s,)))
            self._unasked = self._unasked - 1 if is_due else 0
            if self._unasked <= 0:
                if waiting := self._inlet.samples_available():
                    block = self._with_more(block, min(waiting, self._most))
                else:
                    self._unasked = _MOST_UNASKED
            if stamp > UNIX_S:
                block = Block(block.samples, self._from_unix(block.stamps - self.offset_s))
        if self.info is not before and self.info != before:
            self._held = block
            raise SourceChangedError
        return block

    def _with_more(self, first: Block, count: int) -> Block:
        try:
            samples, stamps = self._inlet.pull_chunk(0.0, count)
        except pylsl.util.LostError:
            return first
        stamps += self.offset_s
        return Block(
            np.concatenate((first.samples, samples)), np.concatenate((first.stamps, stamps))
        )


class MarkerInlet(Inlet):
    """A stream of text or numbers, whose samples are markers."""

    def _described(self, stream: pylsl.StreamInfo) -> None:
        labels = [channel.label for channel in lsl.read_channels(stream)]
        column = pick_channel(self.address, labels) if self.address.channel else None
        self._names = MarkerNames(labels, stream.nominal_srate(), column, slice(1))

    def read(self, timeout_s: float = 0.0) -> list[Marker]:
        """The markers that have arrived, waiting at most `timeout_s` for the first."""
        pulled: list[tuple[float, list[Any]]] = []
        try:
            while len(pulled) < 1000:
                sample, stamp = self._inlet.pull_sample(0.0 if pulled else timeout_s)
                if sample is None:
                    break
                pulled.append((stamp, list(sample)))
        except pylsl.util.LostError:
            self._lost = True
            time.sleep(0.0 if pulled else timeout_s)
        if pulled:
            self._heard()
        else:
            self._heard_nothing()
        markers = []
        for stamp, values in pulled:
            if isinstance(values[0], bytes):
                values = [value.decode(errors="backslashreplace") for value in values]
            here_s = (
                self._from_unix(np.array([stamp]))[0] if stamp > UNIX_S else stamp + self.offset_s
            )
            if (name := self._names.name(values, here_s)) is not None:
                markers.append(Marker(float(here_s), name))
        return markers
