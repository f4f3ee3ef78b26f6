"""A trigger signal that has its own stream, such as a photodiode on a second device."""

import numpy as np

from acquisition.model.address import Address
from acquisition.model.signals import Block, Marker, SignalInfo
from acquisition.timing.clock import SampleClock
from stream_filters.edges import EdgeDetector


class EdgeMarkers:
    """Turns the rising edges of a one-channel stream into markers at their steady times.

    `coded` says that its levels are codes. Otherwise that is told from the pulses.
    """

    def __init__(self, info: SignalInfo, address: Address, coded: bool) -> None:
        self._clock = SampleClock(info.rate_hz, info.steady)
        self._edges = EdgeDetector(info.rate_hz, address.threshold, info.labels[0], coded or None)

    def process(self, block: Block) -> list[Marker]:
        markers = []
        for run in self._clock.take(block):
            if run.lost != 0:
                self._edges.skip(run.lost or 0)
            for frame, label in self._edges.process(run.block.samples[:, 0].astype(np.float64)):
                markers.append(Marker(self._clock.times_of(np.array([float(frame)])).item(), label))
        return markers
