"""A trigger signal that has its own stream, such as a photodiode on a second device."""

import numpy as np

from acquisition.model.address import Address
from acquisition.model.signals import Block, Marker, SignalInfo
from acquisition.timing.clock import SampleClock
from acquisition.triggers.lines import TriggerLine


class EdgeMarkers:
    """Turns the pulses of a one-channel stream into markers at their steady times.

    `coded` says that its levels are codes. Otherwise that is told from the pulses.
    """

    def __init__(self, info: SignalInfo, address: Address, coded: bool) -> None:
        self._clock = SampleClock(info.rate_hz, info.steady)
        self.line = TriggerLine(info.rate_hz, info.labels[0], address, coded)

    def process(self, block: Block) -> list[Marker]:
        markers = []
        for run in self._clock.take(block):
            if run.lost != 0:
                self.line.skip(run.lost or 0)
            for frame, label in self.line.process(run.block.samples[:, 0].astype(np.float64)):
                markers.append(Marker(self._clock.times_of(np.array([float(frame)])).item(), label))
        return markers
